#include "host.h"

typedef GstTracer Census;
typedef GstTracerClass CensusClass;
G_DEFINE_TYPE(Census, census, GST_TYPE_TRACER)

static GHashTable *live;
G_LOCK_DEFINE_STATIC(live);

static void
note(gpointer object, gboolean alive)
{
  G_LOCK(live);
  if (alive)
    g_hash_table_add(live, object);
  else
    g_hash_table_remove(live, object);
  G_UNLOCK(live);
}

static void
on_object(GstTracer *tracer, GstClockTime now, GstObject *object)
{
  note(object, GST_IS_ELEMENT(object) || GST_IS_PAD(object));
}

static void
on_mini_object(GstTracer *tracer, GstClockTime now, GstMiniObject *object)
{
  note(object, GST_IS_BUFFER(object) || GST_IS_EVENT(object) || GST_IS_MESSAGE(object));
}

static void
on_destroyed(GstTracer *tracer, GstClockTime now, gpointer object)
{
  note(object, FALSE);
}

static void
census_class_init(CensusClass *klass)
{
}

static void
census_init(Census *census)
{
  gst_tracing_register_hook(census, "object-created", G_CALLBACK(on_object));
  gst_tracing_register_hook(census, "mini-object-created", G_CALLBACK(on_mini_object));
  gst_tracing_register_hook(census, "object-destroyed", G_CALLBACK(on_destroyed));
  gst_tracing_register_hook(census, "mini-object-destroyed", G_CALLBACK(on_destroyed));
}

void
host_init(void)
{
  gst_init(NULL, NULL);
  g_log_set_always_fatal(G_LOG_LEVEL_CRITICAL);
  live = g_hash_table_new(NULL, NULL);
  g_object_new(census_get_type(), NULL);
}

gint
host_live_objects(void)
{
  gint count;

  G_LOCK(live);
  count = g_hash_table_size(live);
  G_UNLOCK(live);
  return count;
}

gchar *
host_next_message(GstElement *pipeline, GstClockTime timeout)
{
  g_autoptr(GstMessage) message =
      gst_bus_timed_pop_filtered(GST_ELEMENT_BUS(pipeline), timeout, GST_MESSAGE_ERROR | GST_MESSAGE_EOS | GST_MESSAGE_ELEMENT);
  g_autoptr(GError) error = NULL;

  if (message == NULL)
    return NULL;
  if (GST_MESSAGE_TYPE(message) == GST_MESSAGE_EOS)
    return g_strdup("EOS");
  if (GST_MESSAGE_TYPE(message) == GST_MESSAGE_ELEMENT)
    return gst_structure_to_string(gst_message_get_structure(message));
  gst_message_parse_error(message, &error, NULL);
  return g_strconcat("ERROR: ", error->message, NULL);
}

gchar *
host_get(GstElement *pipeline, const char *path)
{
  GValue value = G_VALUE_INIT;
  gchar *text;

  g_value_init(&value, GST_TYPE_STRUCTURE);
  gst_child_proxy_get_property(GST_CHILD_PROXY(pipeline), path, &value);
  text = gst_structure_to_string(gst_value_get_structure(&value));
  g_value_unset(&value);
  return text;
}

void
host_set(GstElement *pipeline, const char *path, const char *value)
{
  gst_child_proxy_set(GST_CHILD_PROXY(pipeline), path, value, NULL);
}

void
host_exercise(GstElement *pipeline)
{
  g_autoptr(GstElement) it = gst_bin_get_by_name(GST_BIN(pipeline), "it");
  g_autoptr(GstPad) pad = gst_element_request_pad_simple(it, "extra_0");
  gboolean probe;

  if (pad != NULL)
    gst_element_release_request_pad(it, pad);
  g_object_get(it, "probe", &probe, NULL);
  gst_element_send_event(it, gst_event_new_reconfigure());
  gst_uri_handler_set_uri(GST_URI_HANDLER(it), "moqt://host", NULL);
}

void
host_keep_messages(GstElement *pipeline)
{
  gst_pipeline_set_auto_flush_bus(GST_PIPELINE(pipeline), FALSE);
}

static void
link_pad(GstElement *moq, GstPad *pad, GstElement *depay)
{
  gst_pad_link(pad, depay->sinkpads->data);
}

void
host_keep_linking(GstElement *pipeline)
{
  g_autoptr(GstElement) moq = gst_bin_get_by_name(GST_BIN(pipeline), "moq");
  g_autoptr(GstElement) depay = gst_bin_get_by_name(GST_BIN(pipeline), "depay");

  g_signal_connect(moq, "pad-added", G_CALLBACK(link_pad), depay);
}

static gboolean
flush_pad(GstElement *element, GstPad *pad, gpointer data)
{
  g_autoptr(GstPad) sink = GST_PAD_IS_SINK(pad) ? gst_object_ref(pad) : gst_pad_get_peer(pad);
  g_autoptr(GstEvent) segment = sink ? gst_pad_get_sticky_event(sink, GST_EVENT_SEGMENT, 0) : NULL;

  if (segment != NULL) {
    gst_pad_send_event(sink, gst_event_new_flush_start());
    /* No buffer may slip in before the segment is back. */
    GST_PAD_STREAM_LOCK(sink);
    gst_pad_send_event(sink, gst_event_new_flush_stop(FALSE));
    gst_pad_send_event(sink, gst_event_ref(segment));
    GST_PAD_STREAM_UNLOCK(sink);
  }
  return TRUE;
}

void
host_flush(GstElement *pipeline)
{
  g_autoptr(GstElement) moq = gst_bin_get_by_name(GST_BIN(pipeline), "moq");

  gst_element_foreach_pad(moq, flush_pad, NULL);
}

GstElement *
host_add_branch(GstElement *pipeline, const char *description)
{
  g_autoptr(GstElement) moq = gst_bin_get_by_name(GST_BIN(pipeline), "moq");
  GstElement *branch = gst_parse_bin_from_description(description, TRUE, NULL);

  gst_bin_add(GST_BIN(pipeline), branch);
  if (!gst_element_link(branch, moq))
    g_error("moqsink gives no pad");
  gst_element_sync_state_with_parent(branch);
  return branch;
}

/* Releases the pad while the branch still pushes on it. */
void
host_remove_branch(GstElement *pipeline, GstElement *branch)
{
  g_autoptr(GstPad) requested = gst_pad_get_peer(branch->srcpads->data);

  gst_element_release_request_pad(GST_PAD_PARENT(requested), requested);
  gst_element_set_state(branch, GST_STATE_NULL);
  gst_bin_remove(GST_BIN(pipeline), branch);
}
