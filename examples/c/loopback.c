/* Publishes two seconds of video and plays them back, over QUIC on loopback.
 *
 *   cc loopback.c -o loopback $(pkg-config --cflags --libs gstreamer-1.0)
 *   GST_PLUGIN_PATH=../../build ./loopback
 */
#include <gst/gst.h>
#include <stdlib.h>

static GstElement *
parse(const gchar *description)
{
  GError *error = NULL;
  GstElement *pipeline = gst_parse_launch(description, &error);

  if (error != NULL) {
    g_printerr("error: %s\n", error->message);
    exit(1);
  }
  return pipeline;
}

/* Returns the next message of a type, and exits on an error. */
static GstMessage *
await(GstElement *pipeline, GstMessageType type)
{
  GstMessage *message = gst_bus_timed_pop_filtered(GST_ELEMENT_BUS(pipeline), GST_CLOCK_TIME_NONE, type | GST_MESSAGE_ERROR);
  GError *error;

  if (GST_MESSAGE_TYPE(message) == GST_MESSAGE_ERROR) {
    gst_message_parse_error(message, &error, NULL);
    g_printerr("error: %s\n", error->message);
    exit(1);
  }
  return message;
}

static guint64
stat_of(GstElement *pipeline, const gchar *property, const gchar *field)
{
  g_autoptr(GstStructure) stats = NULL;
  guint64 value = 0;

  gst_child_proxy_get(GST_CHILD_PROXY(pipeline), property, &stats, NULL);
  gst_structure_get_uint64(stats, field, &value);
  return value;
}

int
main(int argc, char **argv)
{
  g_autoptr(GstElement) publisher = NULL;
  g_autoptr(GstElement) player = NULL;
  g_autoptr(GstMessage) listening = NULL;
  g_autofree gchar *uri = NULL;
  const GstStructure *details;
  gint port;

  gst_init(&argc, &argv);
  publisher = parse("videotestsrc num-buffers=60 ! video/x-raw,format=I420,width=320,height=180 ! "
      "x264enc tune=zerolatency key-int-max=30 ! locmafpay name=pay ! "
      "moqsink name=sink mode=listener uri=moqt://127.0.0.1:0#example--catalog wait-for-subscriber=true");
  player = parse("moqsrc name=source latency=2000 ! locmafdepay ! qtdemux ! avdec_h264 ! fakesink name=display");

  /* Each track is a pad of moqsink, with properties of its own. */
  gst_child_proxy_set(GST_CHILD_PROXY(publisher), "sink::sink_0::track-name", "camera", NULL);
  gst_element_set_state(publisher, GST_STATE_PLAYING);

  /* The listener says which port it got, and which certificate it made. */
  listening = await(publisher, GST_MESSAGE_ELEMENT);
  details = gst_message_get_structure(listening);
  gst_structure_get_int(details, "port", &port);
  uri = g_strdup_printf("moqt://127.0.0.1:%d#example--catalog", port);
  gst_child_proxy_set(GST_CHILD_PROXY(player), "source::uri", uri, "source::tracks", "camera",
      "source::cert-hash", gst_structure_get_string(details, "cert-hash"), NULL);
  gst_element_set_state(player, GST_STATE_PLAYING);

  gst_message_unref(await(player, GST_MESSAGE_EOS));
  gst_message_unref(await(publisher, GST_MESSAGE_EOS));
  g_print("decoded %" G_GUINT64_FORMAT " frames; %" G_GUINT64_FORMAT " bytes of CMAF boxes became %" G_GUINT64_FORMAT "\n",
      stat_of(player, "display::stats", "rendered"),
      stat_of(publisher, "pay::stats", "header-bytes-in"), stat_of(publisher, "pay::stats", "header-bytes-out"));
  gst_element_set_state(player, GST_STATE_NULL);
  gst_element_set_state(publisher, GST_STATE_NULL);
  return 0;
}
