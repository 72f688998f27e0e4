/* The commands that drive.c takes:
 *
 *   set ELEMENT PROPERTY VALUE     get ELEMENT PROPERTY
 *   add NAME TARGET DESCRIPTION    remove NAME
 *   pause      play                seek MILLISECONDS
 *   eos [ELEMENT]
 *   push APPSRC TEXT               select STREAM,STREAM
 *   stray ELEMENT MILLISECONDS     moves the timestamps of its next buffer
 *   jump ELEMENT MILLISECONDS      and of all from now on
 *   stop       graph
 *   base-time      seeking      latency ELEMENT */
#include <stdlib.h>
#include <string.h>

#include "commands.h"

/* A property may be a pad's, as in sink_0::lang. */
static GObject *
owner_of(GstElement *element, const gchar **property)
{
  g_auto(GStrv) names = g_strsplit(*property, "::", 2);

  if (names[1] == NULL)
    return g_object_ref(G_OBJECT(element));
  *property += strlen(names[0]) + 2;
  return G_OBJECT(gst_element_get_static_pad(element, names[0]));
}

static void
set(GstElement *element, const gchar *property, const gchar *value)
{
  g_autoptr(GObject) owner = owner_of(element, &property);

  gst_util_set_object_arg(owner, property, value);
}

static void
get(GstElement *element, const gchar *property)
{
  g_autoptr(GObject) owner = owner_of(element, &property);
  GValue value = G_VALUE_INIT;
  g_autofree gchar *text = NULL;

  g_object_get_property(owner, property, &value);
  if (GST_VALUE_HOLDS_STRUCTURE(&value))
    text = gst_structure_to_string(gst_value_get_structure(&value));
  else
    text = G_VALUE_HOLDS_STRING(&value) ? g_value_dup_string(&value) : gst_value_serialize(&value);
  g_print("value %s\n", text);
  g_value_unset(&value);
}

static void
add(const gchar *name, const gchar *target_name, const gchar *description)
{
  g_autoptr(GstElement) target = gst_bin_get_by_name(GST_BIN(pipeline), target_name);
  GstElement *bin = gst_parse_bin_from_description(description, TRUE, NULL);

  gst_object_set_name(GST_OBJECT(bin), name);
  gst_bin_add(GST_BIN(pipeline), bin);
  gst_element_link(bin, target);
  gst_element_sync_state_with_parent(bin);
}

static void
remove_bin(GstElement *bin)
{
  g_autoptr(GstPad) requested = gst_pad_get_peer(bin->srcpads->data);

  gst_element_send_event(bin, gst_event_new_flush_start());
  gst_element_set_state(bin, GST_STATE_NULL);
  gst_element_release_request_pad(GST_PAD_PARENT(requested), requested);
  gst_bin_remove(GST_BIN(pipeline), bin);
}

static void
push(GstElement *source, const gchar *text)
{
  g_autoptr(GstBuffer) buffer = gst_buffer_new_memdup(text, strlen(text));
  GstFlowReturn flow;

  g_signal_emit_by_name(source, "push-buffer", buffer, &flow);
}

typedef struct {
  GstClockTimeDiff by;
  gboolean once;
} Shift;

static GstPadProbeReturn
shift_buffer(GstPad *pad, GstPadProbeInfo *info, gpointer data)
{
  Shift *shift = data;
  GstBuffer *buffer = gst_buffer_make_writable(info->data);

  GST_BUFFER_PTS(buffer) += shift->by;
  if (GST_BUFFER_DTS_IS_VALID(buffer))
    GST_BUFFER_DTS(buffer) += shift->by;
  info->data = buffer;
  return shift->once ? GST_PAD_PROBE_REMOVE : GST_PAD_PROBE_OK;
}

static void
shift_times(GstElement *element, const gchar *milliseconds, gboolean once)
{
  Shift *shift = g_new(Shift, 1);

  *shift = (Shift) { atoi(milliseconds) * GST_MSECOND, once };
  gst_pad_add_probe(element->srcpads->data, GST_PAD_PROBE_TYPE_BUFFER, shift_buffer, shift, g_free);
}

static void
select_streams(const gchar *indexes)
{
  g_auto(GStrv) words = g_strsplit(indexes, ",", -1);
  g_autoptr(GList) ids = NULL;

  for (gchar **word = words; *word != NULL; word++)
    ids = g_list_append(ids, (gpointer) gst_stream_get_stream_id(gst_stream_collection_get_stream(collection, atoi(*word))));
  gst_element_send_event(pipeline, gst_event_new_select_streams(ids));
}

static void
query_seeking(void)
{
  g_autoptr(GstQuery) query = gst_query_new_seeking(GST_FORMAT_TIME);
  gboolean seekable = FALSE;
  gint64 start = -1, end = -1, duration = -1;

  if (gst_element_query(pipeline, query))
    gst_query_parse_seeking(query, NULL, &seekable, &start, &end);
  gst_element_query_duration(pipeline, GST_FORMAT_TIME, &duration);
  g_print("value %d %" G_GINT64_FORMAT " %" G_GINT64_FORMAT " %" G_GINT64_FORMAT "\n", seekable, start, end, duration);
}

static void
query_latency(GstElement *element)
{
  g_autoptr(GstQuery) query = gst_query_new_latency();
  gboolean live = FALSE;
  GstClockTime least = 0;

  if (gst_element_query(element, query))
    gst_query_parse_latency(query, &live, &least, NULL);
  g_print("value %d %" G_GUINT64_FORMAT "\n", live, least);
}

static void
print_graph(void)
{
  g_autofree gchar *text = gst_debug_bin_to_dot_data(GST_BIN(pipeline), GST_DEBUG_GRAPH_SHOW_VERBOSE);

  g_print("%s\ngraph done\n", text);
}

gboolean
on_command(GIOChannel *input, GIOCondition condition, gpointer data)
{
  g_autofree gchar *line = NULL;
  g_auto(GStrv) words = NULL;
  g_autoptr(GstElement) element = NULL;

  if (g_io_channel_read_line(input, &line, NULL, NULL, NULL) != G_IO_STATUS_NORMAL)
    return FALSE;
  words = g_strsplit(g_strchomp(line), " ", 4);
  if (words[1] != NULL)
    element = gst_bin_get_by_name(GST_BIN(pipeline), words[1]);
  if (g_str_equal(words[0], "set"))
    set(element, words[2], words[3]);
  else if (g_str_equal(words[0], "get"))
    get(element, words[2]);
  else if (g_str_equal(words[0], "seek"))
    g_print("sought %d\n", gst_element_seek_simple(pipeline, GST_FORMAT_TIME, GST_SEEK_FLAG_FLUSH, atoi(words[1]) * GST_MSECOND));
  else if (g_str_equal(words[0], "push"))
    push(element, words[2]);
  else if (g_str_equal(words[0], "base-time"))
    g_print("value %" G_GUINT64_FORMAT "\n", gst_element_get_base_time(pipeline));
  else if (g_str_equal(words[0], "eos"))
    gst_element_send_event(element ?: pipeline, gst_event_new_eos());
  else if (g_str_equal(words[0], "pause"))
    g_print("paused %d\n", gst_element_set_state(pipeline, GST_STATE_PAUSED));
  else if (g_str_equal(words[0], "stop"))
    g_print("stopped %d\n", gst_element_set_state(pipeline, GST_STATE_READY));
  else if (g_str_equal(words[0], "graph"))
    print_graph();
  else if (g_str_equal(words[0], "play"))
    g_print("playing %d\n", gst_element_set_state(pipeline, GST_STATE_PLAYING));
  else if (g_str_equal(words[0], "stray") || g_str_equal(words[0], "jump"))
    shift_times(element, words[2], g_str_equal(words[0], "stray"));
  else if (g_str_equal(words[0], "select"))
    select_streams(words[1]);
  else if (g_str_equal(words[0], "seeking"))
    query_seeking();
  else if (g_str_equal(words[0], "latency"))
    query_latency(element);
  else if (g_str_equal(words[0], "add"))
    add(words[1], words[2], words[3]);
  else if (g_str_equal(words[0], "remove"))
    remove_bin(element);
  return TRUE;
}
