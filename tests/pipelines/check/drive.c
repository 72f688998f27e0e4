/* Runs a pipeline as gst-launch-1.0 does, for tests that need to see more or to
 * act while it plays. It prints a line for each message, and for each buffer and
 * event that reaches a fakesink. It reads the commands of commands.c from standard input.
 *
 * A pad of an element named "auto" that nothing links gets a fakesink that is
 * named after it. With DRIVE_TAIL set, a digest covers only a buffer's last bytes,
 * which no container or parser changes.
 *
 * With DRIVE_ADMIT set, it prints the peer signals, and lets in only callers whose path
 * and token, with a space between, are that text. With DRIVE_STOP_ON set to an element
 * and one of its signals, the first handler of that stops the pipeline. */
#include <gst/gst.h>
#include <locale.h>
#include <stdio.h>
#include <string.h>

#include "commands.h"

GstElement *pipeline;
GstStreamCollection *collection;
static GMainLoop *loop;
static int status;
static gsize digest_limit = G_MAXSIZE;

static GstPadProbeReturn
report(GstPad *pad, GstPadProbeInfo *info, gpointer data)
{
  const gchar *name = GST_OBJECT_NAME(GST_PAD_PARENT(pad));

  if (info->type & GST_PAD_PROBE_TYPE_BUFFER) {
    GstBuffer *buffer = info->data;
    g_autoptr(GstEvent) event = gst_pad_get_sticky_event(pad, GST_EVENT_SEGMENT, 0);
    g_autofree gchar *digest = NULL;
    const GstSegment *segment;
    gint64 running = -1;
    GstMapInfo map;

    gst_event_parse_segment(event, &segment);
    if (segment->format == GST_FORMAT_TIME)
      running = gst_segment_to_running_time(segment, GST_FORMAT_TIME, GST_BUFFER_PTS(buffer));
    gst_buffer_map(buffer, &map, GST_MAP_READ);
    digest = g_compute_checksum_for_data(G_CHECKSUM_MD5, map.data + map.size - MIN(map.size, digest_limit),
        MIN(map.size, digest_limit));
    g_print("buffer %s %" G_GINT64_FORMAT " %" G_GINT64_FORMAT " %" G_GINT64_FORMAT " %u %s %.*s\n",
        name, (gint64) GST_BUFFER_PTS(buffer), running, (gint64) gst_element_get_current_running_time(pipeline),
        GST_BUFFER_FLAGS(buffer), digest,
        map.size > 0 && map.data[0] == '[' && g_utf8_validate((gchar *) map.data, map.size, NULL) ? (int) map.size : 0, map.data);
    gst_buffer_unmap(buffer, &map);
  } else if (GST_EVENT_TYPE(info->data) == GST_EVENT_CAPS) {
    g_autofree gchar *text = NULL;
    GstCaps *caps;

    gst_event_parse_caps(info->data, &caps);
    text = gst_caps_to_string(caps);
    g_print("caps %s %s\n", name, text);
  } else {
    g_print("event %s %s\n", name, GST_EVENT_TYPE_NAME(info->data));
  }
  return GST_PAD_PROBE_OK;
}

static void
on_pad_added(GstElement *element, GstPad *pad, gpointer data)
{
  g_print("pad-added %s\n", GST_PAD_NAME(pad));
  if (!gst_pad_is_linked(pad)) {
    GstElement *sink = gst_element_factory_make("fakesink", GST_PAD_NAME(pad));

    g_object_set(sink, "async", FALSE, NULL);
    gst_bin_add(GST_BIN(pipeline), sink);
    gst_element_link_pads(element, GST_PAD_NAME(pad), sink, "sink");
    gst_element_sync_state_with_parent(sink);
  }
}

static void
on_pad_removed(GstElement *element, GstPad *pad, gpointer data)
{
  g_print("pad-removed %s\n", GST_PAD_NAME(pad));
}

static gboolean
on_peer_connecting(GstElement *element, const gchar *address, const gchar *path, const gchar *token, gpointer data)
{
  g_autofree gchar *offered = g_strjoin(" ", path, token, NULL);

  g_print("peer-connecting %s %s\n", address, offered);
  return g_str_equal(offered, data);
}

static void
on_peer(GstElement *element, const gchar *address, gpointer signal)
{
  g_print("%s %s\n", (gchar *) signal, address);
}

/* It serves as peer-connecting's handler too, and then lets the caller in. */
static gboolean
stop_once(void)
{
  static gint calls;

  if (g_atomic_int_add(&calls, 1) == 0)
    g_print("stopped by a handler %d\n", gst_element_set_state(pipeline, GST_STATE_READY));
  return TRUE;
}

static void
watch(GstBin *bin, GstBin *parent, GstElement *element, gpointer data)
{
  g_auto(GStrv) stop_on = g_strsplit(g_getenv("DRIVE_STOP_ON") ?: "", " ", 2);

  if (g_strcmp0(stop_on[0], GST_OBJECT_NAME(element)) == 0)
    g_signal_connect(element, stop_on[1], G_CALLBACK(stop_once), NULL);
  if (g_str_equal(G_OBJECT_TYPE_NAME(element), "GstFakeSink")) {
    gst_pad_add_probe(element->sinkpads->data,
        GST_PAD_PROBE_TYPE_BUFFER | GST_PAD_PROBE_TYPE_EVENT_DOWNSTREAM | GST_PAD_PROBE_TYPE_EVENT_FLUSH, report, NULL, NULL);
  } else if (g_getenv("DRIVE_ADMIT") != NULL && g_signal_lookup("peer-connecting", G_OBJECT_TYPE(element)) != 0) {
    g_signal_connect(element, "peer-connecting", G_CALLBACK(on_peer_connecting), (gpointer) g_getenv("DRIVE_ADMIT"));
    g_signal_connect(element, "peer-added", G_CALLBACK(on_peer), "peer-added");
    g_signal_connect(element, "peer-removed", G_CALLBACK(on_peer), "peer-removed");
  } else if (g_str_equal(GST_OBJECT_NAME(element), "auto")) {
    g_signal_connect_after(element, "pad-added", G_CALLBACK(on_pad_added), NULL);
    g_signal_connect(element, "pad-removed", G_CALLBACK(on_pad_removed), NULL);
  }
}

static void
watch_item(const GValue *item, gpointer data)
{
  watch(NULL, NULL, g_value_get_object(item), NULL);
}

static void
report_collection(GstMessage *message)
{
  gst_clear_object(&collection);
  gst_message_parse_stream_collection(message, &collection);
  for (guint i = 0; i < gst_stream_collection_get_size(collection); i++) {
    GstStream *stream = gst_stream_collection_get_stream(collection, i);
    g_autoptr(GstTagList) tags = gst_stream_get_tags(stream);
    g_autofree gchar *text = tags != NULL ? gst_tag_list_to_string(tags) : g_strdup("");

    g_print("stream %u %s %s\n", i, gst_stream_type_get_name(gst_stream_get_stream_type(stream)), text);
  }
}

static gboolean
on_message(GstBus *bus, GstMessage *message, gpointer data)
{
  g_autoptr(GError) error = NULL;
  g_autofree gchar *text = NULL;

  switch (GST_MESSAGE_TYPE(message)) {
    case GST_MESSAGE_ERROR:
      gst_message_parse_error(message, &error, NULL);
      g_print("ERROR: %s\n", error->message);
      status = 1;
      g_main_loop_quit(loop);
      break;
    case GST_MESSAGE_WARNING:
      gst_message_parse_warning(message, &error, NULL);
      g_print("WARNING: %s\n", error->message);
      break;
    case GST_MESSAGE_INFO:
      gst_message_parse_info(message, &error, NULL);
      g_print("INFO: %s\n", error->message);
      break;
    case GST_MESSAGE_ELEMENT:
      text = gst_structure_to_string(gst_message_get_structure(message));
      g_print("message %s\n", text);
      break;
    case GST_MESSAGE_STREAM_COLLECTION:
      report_collection(message);
      break;
    case GST_MESSAGE_STREAMS_SELECTED:
      g_print("selected %u\n", gst_message_streams_selected_get_size(message));
      break;
    case GST_MESSAGE_LATENCY:
      gst_bin_recalculate_latency(GST_BIN(pipeline));
      break;
    case GST_MESSAGE_EOS:
      g_print("Got EOS\n");
      g_main_loop_quit(loop);
      break;
    default:
      break;
  }
  return TRUE;
}

int
main(int argc, char **argv)
{
  GError *error = NULL;
  GstIterator *elements;

  setlocale(LC_ALL, "");
  gst_init(&argc, &argv);
  if (g_getenv("DRIVE_TAIL") != NULL)
    digest_limit = 64;
  pipeline = gst_parse_launchv((const gchar **) argv + 1, &error);
  if (error != NULL) {
    g_print("ERROR: %s\n", error->message);
    return 1;
  }
  if (!GST_IS_PIPELINE(pipeline)) {
    GstElement *only = pipeline;

    pipeline = gst_pipeline_new(NULL);
    gst_bin_add(GST_BIN(pipeline), only);
  }
  elements = gst_bin_iterate_recurse(GST_BIN(pipeline));
  gst_iterator_foreach(elements, watch_item, NULL);
  gst_iterator_free(elements);
  g_signal_connect(pipeline, "deep-element-added", G_CALLBACK(watch), NULL);

  loop = g_main_loop_new(NULL, FALSE);
  gst_bus_add_watch(GST_ELEMENT_BUS(pipeline), on_message, NULL);
  g_io_add_watch(g_io_channel_unix_new(0), G_IO_IN | G_IO_HUP, on_command, NULL);
  gst_element_set_state(pipeline, GST_STATE_PLAYING);
  g_main_loop_run(loop);
  gst_element_set_state(pipeline, GST_STATE_NULL);
  return status;
}
