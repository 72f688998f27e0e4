#define _GNU_SOURCE
#include "support.h"

static GstPadProbeReturn
collect(GstPad *pad, GstPadProbeInfo *info, gpointer data)
{
  Track *track = data;
  GstBufferList *list;

  if (info->type & GST_PAD_PROBE_TYPE_BUFFER_LIST) {
    list = gst_buffer_list_copy(info->data);
  } else {
    list = gst_buffer_list_new();
    gst_buffer_list_add(list, gst_buffer_ref(info->data));
  }
  if (track->caps == NULL) {
    g_autoptr(GstEvent) event = gst_pad_get_sticky_event(pad, GST_EVENT_SEGMENT, 0);

    gst_event_copy_segment(event, &track->segment);
    track->caps = gst_pad_get_current_caps(pad);
    if (gst_buffer_memcmp(gst_buffer_list_get(list, 0), 4, "ftyp", 4) == 0) {
      track->header = gst_buffer_ref(gst_buffer_list_get(list, 0));
      gst_buffer_list_remove(list, 0, 1);
    }
  }
  if (gst_buffer_list_length(list) > 0)
    g_ptr_array_add(track->lists, list);
  else
    gst_buffer_list_unref(list);
  return GST_PAD_PROBE_DROP;
}

Track *
record(const gchar *description)
{
  g_autofree gchar *text = g_strconcat(description, " ! fakesink name=end async=false", NULL);
  g_autoptr(GError) error = NULL;
  g_autoptr(GstElement) pipeline = gst_parse_launch(text, &error);
  g_autoptr(GstElement) end = NULL;
  g_autoptr(GstMessage) message = NULL;
  Track *track = g_new0(Track, 1);

  fail_if(error != NULL, "%s; scripts/test installs what the suite needs", error ? error->message : "");
  track->lists = g_ptr_array_new_with_free_func((GDestroyNotify) gst_buffer_list_unref);
  end = gst_bin_get_by_name(GST_BIN(pipeline), "end");
  gst_pad_add_probe(end->sinkpads->data, GST_PAD_PROBE_TYPE_BUFFER | GST_PAD_PROBE_TYPE_BUFFER_LIST, collect, track, NULL);
  gst_element_set_state(pipeline, GST_STATE_PLAYING);
  message = gst_bus_timed_pop_filtered(GST_ELEMENT_BUS(pipeline), PATIENCE, GST_MESSAGE_EOS | GST_MESSAGE_ERROR);
  gst_element_set_state(pipeline, GST_STATE_NULL);
  fail_unless(message != NULL && GST_MESSAGE_TYPE(message) == GST_MESSAGE_EOS, "%s does not reach EOS", description);
  return track;
}

void
track_free(Track *track)
{
  gst_clear_caps(&track->caps);
  gst_clear_buffer(&track->header);
  g_ptr_array_unref(track->lists);
  g_free(track);
}

GstBuffer *
first_of(Track *track, guint index)
{
  fail_unless(index < track->lists->len, "the track has only %u chunks", track->lists->len);
  return gst_buffer_list_get(track->lists->pdata[index], 0);
}

GstBuffer *
joined(Track *track, guint index)
{
  GstBuffer *all = gst_buffer_copy_deep(first_of(track, index));
  GstBufferList *list = track->lists->pdata[index];

  for (guint i = 1; i < gst_buffer_list_length(list); i++)
    all = gst_buffer_append(all, gst_buffer_copy_deep(gst_buffer_list_get(list, i)));
  gst_buffer_replace_all_memory(all, gst_buffer_get_all_memory(all));
  return all;
}

void
harness_free(GstHarness *h)
{
  /* A message that nobody reads would keep the element alive. */
  if (GST_ELEMENT_BUS(h->element) != NULL && GST_OBJECT_PARENT(h->element) == NULL)
    gst_bus_set_flushing(GST_ELEMENT_BUS(h->element), TRUE);
  gst_harness_teardown(h);
}

GstHarness *
harness(const gchar *description)
{
  GstHarness *h = strchr(description, '!') ? gst_harness_new_parse(description) : NULL;
  g_autoptr(GstBus) bus = gst_bus_new();

  if (h == NULL) {
    g_autoptr(GstElement) element = gst_object_ref_sink(gst_parse_launch(description, NULL));

    h = gst_harness_new_with_element(element, "sink", "src");
  }
  gst_element_set_bus(h->element, bus);
  return h;
}

void
begin(GstHarness *h, Track *track)
{
  fail_unless(gst_harness_push_event(h, gst_event_new_caps(track->caps)));
  fail_unless(gst_harness_push_event(h, gst_event_new_segment(&track->segment)));
  if (track->header != NULL)
    fail_unless_equals_int(gst_harness_push(h, gst_buffer_ref(track->header)), GST_FLOW_OK);
}

void
feed(GstHarness *h, Track *track, guint from, guint to)
{
  fail_unless(to <= track->lists->len, "the track has only %u chunks", track->lists->len);
  for (guint i = from; i < to; i++)
    fail_unless_equals_int(gst_pad_push_list(h->srcpad, gst_buffer_list_ref(track->lists->pdata[i])), GST_FLOW_OK);
}

void
flush(GstHarness *h, const GstSegment *segment)
{
  fail_unless(gst_harness_push_event(h, gst_event_new_flush_start()));
  fail_unless(GST_PAD_IS_FLUSHING(h->sinkpad));
  fail_unless(gst_harness_push_event(h, gst_event_new_flush_stop(TRUE)));
  fail_if(GST_PAD_IS_FLUSHING(h->sinkpad));
  fail_unless(gst_harness_push_event(h, gst_event_new_segment(segment)));
}

void
restart(GstHarness *h)
{
  fail_unless_equals_int(gst_element_set_state(h->element, GST_STATE_NULL), GST_STATE_CHANGE_SUCCESS);
  drop_output(h);
  gst_harness_play(h);
  fail_unless(gst_harness_push_event(h, gst_event_new_stream_start("again")));
}

GstBuffer *
pull(GstHarness *h)
{
  GstBuffer *buffer = gst_harness_try_pull(h);

  fail_unless(buffer != NULL, "no buffer came out");
  return buffer;
}

GstEvent *
pull_event(GstHarness *h, GstEventType type)
{
  GstEvent *event;

  while ((event = gst_harness_try_pull_event(h)) != NULL && GST_EVENT_TYPE(event) != type)
    gst_event_unref(event);
  fail_unless(event != NULL, "no %s event came out", gst_event_type_get_name(type));
  return event;
}

void
assert_message(GstHarness *h, GstMessageType type, const gchar *words)
{
  g_autoptr(GstMessage) message = gst_bus_pop_filtered(GST_ELEMENT_BUS(h->element), GST_MESSAGE_ERROR | GST_MESSAGE_WARNING);
  g_autoptr(GError) error = NULL;

  fail_unless(message != NULL, "no message says \"%s\"", words);
  gst_structure_get(gst_message_get_structure(message), "gerror", G_TYPE_ERROR, &error, NULL);
  fail_unless(GST_MESSAGE_TYPE(message) == type && strstr(error->message, words), "got the %s \"%s\", want \"%s\"",
      GST_MESSAGE_TYPE_NAME(message), error->message, words);
}

void
drop_output(GstHarness *h)
{
  while (gst_harness_buffers_in_queue(h) > 0)
    gst_buffer_unref(gst_harness_pull(h));
  while (gst_harness_events_in_queue(h) > 0)
    gst_event_unref(gst_harness_pull_event(h));
}

GstClockTime
running_time(GstHarness *h, GstClockTime timestamp)
{
  g_autoptr(GstEvent) event = gst_pad_get_sticky_event(h->sinkpad, GST_EVENT_SEGMENT, 0);
  const GstSegment *segment;

  fail_unless(event != NULL, "no segment came out");
  gst_event_parse_segment(event, &segment);
  return gst_segment_to_running_time(segment, GST_FORMAT_TIME, timestamp);
}

GstBuffer *
streamheader(GstCaps *caps)
{
  const GValue *array = gst_structure_get_value(gst_caps_get_structure(caps, 0), "streamheader");

  fail_unless(array != NULL && GST_VALUE_HOLDS_ARRAY(array) && gst_value_array_get_size(array) == 1);
  return gst_value_get_buffer(gst_value_array_get_value(array, 0));
}

guint64
stat_of(GstElement *element, const gchar *field)
{
  g_autoptr(GstStructure) stats = NULL;
  guint64 value;

  g_object_get(element, "stats", &stats, NULL);
  fail_unless(gst_structure_get_uint64(stats, field, &value), "stats has no %s", field);
  return value;
}

static void
assert_ends_with(GstBuffer *got, GstBuffer *want, gsize from)
{
  g_autofree gpointer data = NULL;
  gsize size;

  gst_buffer_extract_dup(want, from, -1, &data, &size);
  fail_unless(size > 0 && gst_buffer_get_size(got) >= size);
  fail_unless(gst_buffer_memcmp(got, gst_buffer_get_size(got) - size, data, size) == 0, "the bytes differ");
}

void
assert_same_bytes(GstBuffer *got, GstBuffer *want)
{
  fail_unless_equals_uint64(gst_buffer_get_size(got), gst_buffer_get_size(want));
  assert_ends_with(got, want, 0);
}

gsize
find_box(GstBuffer *buffer, const gchar *type)
{
  g_autofree gpointer data = NULL;
  gchar *found;
  gsize size;

  gst_buffer_extract_dup(buffer, 0, -1, &data, &size);
  found = memmem(data, size, type, 4);
  fail_unless(found != NULL, "there is no %s box", type);
  return found - (gchar *) data + 4;
}

void
assert_payload(GstBuffer *got, Track *cmaf, guint index)
{
  g_autoptr(GstBuffer) chunk = joined(cmaf, index);

  assert_ends_with(got, chunk, find_box(chunk, "mdat"));
}

void
assert_latency_passes(const gchar *element)
{
  g_autoptr(GstHarness) h = harness(element);

  gst_harness_set_upstream_latency(h, 123 * GST_MSECOND);
  fail_unless_equals_uint64(gst_harness_query_latency(h), 123 * GST_MSECOND);
}

int
run_suite(const gchar *name, void (*add)(TCase *), gboolean trace_leaks)
{
  Suite *suite;
  TCase *tests;

  if (trace_leaks) {
    g_setenv("GST_TRACERS", "leaks", TRUE);
    g_setenv("GST_DEBUG", "GST_TRACER:7", FALSE);
  }
  g_setenv("CK_LOG_FILE_NAME", "-", FALSE); /* each result at once, since a failure can hang the next test */
  gst_check_init(NULL, NULL);
  suite = suite_create(name);
  tests = tcase_create(name);
  suite_add_tcase(suite, tests);
  add(tests);
  if (gst_check_run_suite(suite, name, name) > 0) {
    fflush(NULL);
    _exit(1); /* a failed test leaves threads running, for which gst_deinit would wait */
  }
  /* The tracer lists what is still alive at exit, and then warns. */
  g_log_set_always_fatal(G_LOG_LEVEL_WARNING | G_LOG_LEVEL_CRITICAL);
  return 0;
}
