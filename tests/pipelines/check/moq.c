/* moqsink and moqsrc in one process, over QUIC on loopback. */
#include <gio/gio.h>

#include "support.h"

#define LISTENER " mode=listener uri=moqt://127.0.0.1:0#live--catalog"
#define LIVE "videotestsrc is-live=true ! " ENCODER(64) "cmafmux" CHUNKED " ! locmafpay ! moqsink name=moq"
#define WHOLE CMAF " ! locmafpay ! moqsink name=moq wait-for-subscriber=true"
#define PLAYER "moqsrc name=moq tls-verify=false uri=moqt://127.0.0.1:%d#live--catalog "
#define COUNTER " ! fakesink name=end signal-handoffs=true"

typedef struct {
  GstElement *pipeline, *moq;
  GAsyncQueue *buffers; /* those that reached "end" */
} Run;

static void
on_handoff(GstElement *sink, GstBuffer *buffer, GstPad *pad, gpointer queue)
{
  g_async_queue_push(queue, gst_buffer_ref(buffer));
}

static Run *G_GNUC_PRINTF(1, 2)
play(const gchar *format, ...)
{
  g_autofree gchar *description = NULL;
  g_autoptr(GstElement) end = NULL;
  g_autoptr(GError) error = NULL;
  Run *run = g_new(Run, 1);
  va_list args;

  va_start(args, format);
  description = g_strdup_vprintf(format, args);
  va_end(args);
  run->pipeline = gst_parse_launch(description, &error);
  fail_if(error != NULL, "%s", error ? error->message : "");
  run->moq = gst_bin_get_by_name(GST_BIN(run->pipeline), "moq");
  run->buffers = g_async_queue_new_full((GDestroyNotify) gst_buffer_unref);
  if ((end = gst_bin_get_by_name(GST_BIN(run->pipeline), "end")) != NULL)
    g_signal_connect(end, "handoff", G_CALLBACK(on_handoff), run->buffers);
  fail_if(gst_element_set_state(run->pipeline, GST_STATE_PLAYING) == GST_STATE_CHANGE_FAILURE);
  return run;
}

static gpointer
set_null(gpointer data)
{
  Run *run = data;

  gst_element_set_state(run->pipeline, GST_STATE_NULL);
  g_async_queue_push(run->buffers, gst_buffer_new());
  return NULL;
}

/* Fails if the pipeline does not stop. */
static void
stop(Run *run)
{
  Run stopping = { run->pipeline, NULL, g_async_queue_new() };
  GThread *thread = g_thread_new("stop", set_null, &stopping);
  GstBuffer *done = g_async_queue_timeout_pop(stopping.buffers, PATIENCE / GST_USECOND);

  fail_unless(done != NULL, "the change to NULL hangs");
  g_thread_join(thread);
  gst_buffer_unref(done);
  g_async_queue_unref(stopping.buffers);
  g_async_queue_unref(run->buffers);
  gst_object_unref(run->moq);
  gst_object_unref(run->pipeline);
  g_free(run);
}

G_DEFINE_AUTOPTR_CLEANUP_FUNC(Run, stop)

/* Waits for an element message of that name, or with no name for EOS. */
static GstMessage *
await_message(Run *run, const gchar *name)
{
  for (;;) {
    GstMessage *message = gst_bus_timed_pop_filtered(GST_ELEMENT_BUS(run->pipeline), PATIENCE,
        GST_MESSAGE_ERROR | (name ? GST_MESSAGE_ELEMENT : GST_MESSAGE_EOS));

    fail_unless(message != NULL, "%s never came", name ? name : "EOS");
    fail_if(GST_MESSAGE_TYPE(message) == GST_MESSAGE_ERROR, "%s", gst_info_strdup_printf("%" GST_PTR_FORMAT, message));
    if (name == NULL || gst_message_has_name(message, name))
      return message;
    gst_message_unref(message);
  }
}

static void
await(Run *run, const gchar *name)
{
  gst_message_unref(await_message(run, name));
}

static gint
port_of(Run *run)
{
  g_autoptr(GstMessage) message = await_message(run, "moq-listening");
  gint port;

  fail_unless(gst_structure_get_int(gst_message_get_structure(message), "port", &port));
  return port;
}

static GstBuffer *
next_buffer(Run *run)
{
  GstBuffer *buffer = g_async_queue_timeout_pop(run->buffers, PATIENCE / GST_USECOND);

  fail_unless(buffer != NULL, "no buffer came");
  return buffer;
}

/* Plays a broadcast of CMAF from its start to its end. */
static void
assert_whole_broadcast(gint port)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Run) player = play(PLAYER "latency=5000 ! locmafdepay" COUNTER, port);

  await(player, NULL);
  fail_unless_equals_int(g_async_queue_length(player->buffers), 1 + FRAMES);
  gst_buffer_unref(next_buffer(player));
  for (guint i = 0; i < FRAMES; i++) {
    g_autoptr(GstBuffer) chunk = next_buffer(player);

    assert_payload(chunk, cmaf, i);
  }
}

GST_START_TEST(eos_reaches_both_ends_after_every_object)
{
  g_autoptr(Run) publisher = play(WHOLE LISTENER);

  assert_whole_broadcast(port_of(publisher));
  await(publisher, NULL);
}
GST_END_TEST;

/* A pipeline forgets its sinks' EOS when it pauses. */
GST_START_TEST(eos_is_posted_again_after_a_pause)
{
  g_autoptr(Run) publisher = play(CMAF " ! locmafpay ! moqsink name=moq sync=false" LISTENER);

  await(publisher, NULL);
  gst_element_set_state(publisher->pipeline, GST_STATE_PAUSED);
  gst_element_set_state(publisher->pipeline, GST_STATE_PLAYING);
  await(publisher, NULL);
}
GST_END_TEST;

GST_START_TEST(publishes_again_after_null)
{
  g_autoptr(Run) publisher = play(WHOLE LISTENER);

  for (guint i = 0; i < 2; i++) {
    assert_whole_broadcast(port_of(publisher));
    await(publisher, NULL);
    gst_element_set_state(publisher->pipeline, GST_STATE_NULL);
    gst_element_set_state(publisher->pipeline, GST_STATE_PLAYING);
  }
}
GST_END_TEST;

static gboolean
on_seek(GstElement *source, guint64 position, gpointer data)
{
  return TRUE;
}

/* The muxers refuse seeks, so appsrc stands before locmafpay. */
GST_START_TEST(flushing_seek_after_eos_resumes_publishing)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Run) publisher = play("appsrc name=source format=time ! locmafpay ! "
      "moqsink name=moq wait-for-subscriber=true" LISTENER);
  g_autoptr(GstElement) source = gst_bin_get_by_name(GST_BIN(publisher->pipeline), "source");
  gint port;

  gst_element_set_state(publisher->pipeline, GST_STATE_NULL);
  g_object_set(source, "caps", cmaf->caps, NULL);
  gst_util_set_object_arg(G_OBJECT(source), "stream-type", "seekable");
  g_signal_connect(source, "seek-data", G_CALLBACK(on_seek), NULL);
  gst_element_set_state(publisher->pipeline, GST_STATE_PLAYING);
  port = port_of(publisher);
  for (guint round = 0; round < 2; round++) {
    GstFlowReturn flow;

    for (guint i = 0; i < FRAMES; i++) {
      g_autoptr(GstBuffer) chunk = joined(cmaf, i);

      GST_BUFFER_PTS(chunk) = GST_BUFFER_DTS(chunk) = i * FRAME;
      g_signal_emit_by_name(source, "push-buffer", chunk, &flow);
    }
    g_signal_emit_by_name(source, "end-of-stream", &flow);
    assert_whole_broadcast(port);
    await(publisher, NULL);
    fail_unless(gst_element_seek_simple(publisher->pipeline, GST_FORMAT_TIME, GST_SEEK_FLAG_FLUSH, 0));
  }
}
GST_END_TEST;

GST_START_TEST(moqsrc_is_live_and_reports_its_latency)
{
  g_autoptr(Run) publisher = play(LIVE LISTENER);
  g_autoptr(Run) player = play(PLAYER "latency=345 ! locmafdepay ! qtdemux" COUNTER " sync=true processing-deadline=0",
      port_of(publisher));
  g_autoptr(GstQuery) query = gst_query_new_latency();
  GstClockTime min;
  gboolean live;

  gst_buffer_unref(next_buffer(player));
  fail_unless(gst_element_query(player->pipeline, query));
  gst_query_parse_latency(query, &live, &min, NULL);
  fail_unless(live);
  fail_unless_equals_uint64(min, 345 * GST_MSECOND);
  fail_unless_equals_int(gst_element_set_state(player->pipeline, GST_STATE_PAUSED), GST_STATE_CHANGE_NO_PREROLL);
  /* The source stops first. If qtdemux 1.22 is stopped in the middle of a chunk, whatever feeds it,
   * it may go on to push on a pad that has lost its stream-start, and GStreamer warns of that. */
  fail_unless_equals_int(gst_element_set_state(player->moq, GST_STATE_NULL), GST_STATE_CHANGE_SUCCESS);
}
GST_END_TEST;

static const gchar *const callers[] = {
  "moqsrc name=moq timeout=0 uri=%s://127.0.0.1:%d#live--catalog ! fakesink",
  LIVE " timeout=0 uri=%s://127.0.0.1:%d#live--catalog",
};

GST_START_TEST(null_interrupts_a_call_that_is_never_answered)
{
  g_autoptr(GSocket) silent = g_socket_new(G_SOCKET_FAMILY_IPV4, G_SOCKET_TYPE_DATAGRAM, 0, NULL);
  g_autoptr(GSocketAddress) any = g_inet_socket_address_new_from_string("127.0.0.1", 0);
  g_autoptr(GSocketAddress) bound = NULL;
  g_autoptr(Run) caller = NULL;

  fail_unless(g_socket_bind(silent, any, FALSE, NULL));
  bound = g_socket_get_local_address(silent, NULL);
  caller = play(callers[__i__ % 2], __i__ / 2 ? "moqt+wt" : "moqt", g_inet_socket_address_get_port(G_INET_SOCKET_ADDRESS(bound)));
  fail_unless(g_socket_condition_timed_wait(silent, G_IO_IN, PATIENCE / GST_USECOND, NULL, NULL));
}
GST_END_TEST;

GST_START_TEST(null_interrupts_the_wait_for_a_peer_or_a_catalog)
{
  g_autoptr(Run) listener = play("moqsrc name=moq timeout=0" LISTENER " ! fakesink");
  g_autoptr(Run) idle = play("appsrc ! moqsink name=moq" LISTENER);
  g_autoptr(Run) player = play(PLAYER "timeout=0 ! fakesink", port_of(idle));

  port_of(listener);
  await(player, "moq-connected");
}
GST_END_TEST;

typedef struct {
  GstHarness *h;
  Track *track;
} Pushing;

static gpointer
push_all(gpointer data)
{
  Pushing *p = data;
  GstFlowReturn flow = GST_FLOW_OK;

  for (guint i = 0; i < FRAMES && flow == GST_FLOW_OK; i++)
    flow = gst_harness_push(p->h, joined(p->track, i));
  return GINT_TO_POINTER(flow);
}

/* The harness's clock stands still, so only an interruption ends the wait. */
GST_START_TEST(flush_and_null_interrupt_the_wait_for_the_clock)
{
  g_autoptr(Track) locmaf = record(CMAF " ! locmafpay");
  g_autoptr(GstElement) sink = gst_object_ref_sink(gst_parse_launch("moqsink" LISTENER, NULL));
  g_autoptr(GstHarness) h = gst_harness_new_with_element(sink, "sink_%u", NULL);
  Pushing pushing = { h, locmaf };
  GThread *thread;

  g_object_set(sink, "sync", TRUE, NULL); /* the harness turns it off */
  gst_harness_set_live(h, FALSE);
  begin(h, locmaf);
  thread = g_thread_new("push", push_all, &pushing);
  fail_unless(gst_harness_wait_for_clock_id_waits(h, 1, PATIENCE / GST_SECOND));
  if (__i__ == 0)
    gst_harness_push_event(h, gst_event_new_flush_start());
  else
    gst_element_set_state(sink, GST_STATE_NULL);
  fail_unless_equals_int(GPOINTER_TO_INT(g_thread_join(thread)), GST_FLOW_FLUSHING);
  gst_harness_play(h);
}
GST_END_TEST;

GST_START_TEST(null_interrupts_the_wait_for_a_subscriber)
{
  g_autoptr(Run) publisher = play(WHOLE LISTENER);
  /* The catalog shows that the first object is being held. */
  g_autoptr(Run) player = play(PLAYER "tracks=none ! fakesink", port_of(publisher));

  await(player, "moq-catalog");
}
GST_END_TEST;

GST_START_TEST(null_interrupts_serving_on_demand)
{
  g_autoptr(Run) publisher = play(WHOLE " ending=vod" LISTENER);

  assert_whole_broadcast(port_of(publisher));
}
GST_END_TEST;

GST_START_TEST(null_interrupts_reconnecting)
{
  Run *publisher = play(LIVE LISTENER);
  g_autoptr(Run) player = play(PLAYER COUNTER, port_of(publisher));

  gst_buffer_unref(next_buffer(player));
  stop(publisher);
  await(player, "moq-disconnected");
}
GST_END_TEST;

/* The sink holds its first buffer for an hour, and is left playing. */
GST_START_TEST(moqsrc_stops_alone_while_downstream_blocks)
{
  g_autoptr(Run) publisher = play(LIVE LISTENER);
  g_autoptr(Run) player = play(PLAYER "! fakesink sync=true ts-offset=3600000000000", port_of(publisher));

  await(player, "moq-catalog");
  fail_if(gst_element_get_state(player->pipeline, NULL, NULL, PATIENCE) != GST_STATE_CHANGE_SUCCESS);
  fail_unless_equals_int(gst_element_set_state(player->moq, GST_STATE_NULL), GST_STATE_CHANGE_SUCCESS);
  fail_unless_equals_int(player->moq->numsrcpads, 0);
}
GST_END_TEST;

GST_START_TEST(each_uri_handler_keeps_its_own_uri)
{
  const gchar *uris[] = { "moqt://127.0.0.1:1#a--catalog", "moqt+wt://127.0.0.1:2/moq#b--catalog", "moqt+q://127.0.0.1:3#c--catalog" };
  GstURIType type = __i__ ? GST_URI_SINK : GST_URI_SRC;
  GstElement *elements[G_N_ELEMENTS(uris)];

  for (guint i = 0; i < G_N_ELEMENTS(uris); i++)
    elements[i] = gst_element_make_from_uri(type, uris[i], NULL, NULL);
  for (guint i = 0; i < G_N_ELEMENTS(uris); i++) {
    g_autoptr(GError) error = NULL;
    g_autofree gchar *uri = NULL;

    fail_unless_equals_string(G_OBJECT_TYPE_NAME(elements[i]), __i__ ? "GstLocmafMoqSink" : "GstLocmafMoqSrc");
    fail_if(gst_uri_handler_set_uri(GST_URI_HANDLER(elements[i]), "moqt://127.0.0.1:port", &error));
    fail_unless(g_error_matches(error, GST_URI_ERROR, GST_URI_ERROR_BAD_URI));
    uri = gst_uri_handler_get_uri(GST_URI_HANDLER(elements[i]));
    fail_unless_equals_string(uri, uris[i]);
    gst_object_unref(elements[i]);
  }
}
GST_END_TEST;

static void
add(TCase *tests)
{
  tcase_add_test(tests, eos_reaches_both_ends_after_every_object);
  tcase_add_test(tests, eos_is_posted_again_after_a_pause);
  tcase_add_test(tests, publishes_again_after_null);
  tcase_add_test(tests, flushing_seek_after_eos_resumes_publishing);
  tcase_add_test(tests, moqsrc_is_live_and_reports_its_latency);
  tcase_add_loop_test(tests, null_interrupts_a_call_that_is_never_answered, 0, 4);
  tcase_add_test(tests, null_interrupts_the_wait_for_a_peer_or_a_catalog);
  tcase_add_loop_test(tests, flush_and_null_interrupt_the_wait_for_the_clock, 0, 2);
  tcase_add_test(tests, null_interrupts_the_wait_for_a_subscriber);
  tcase_add_test(tests, null_interrupts_serving_on_demand);
  tcase_add_test(tests, null_interrupts_reconnecting);
  tcase_add_test(tests, moqsrc_stops_alone_while_downstream_blocks);
  tcase_add_loop_test(tests, each_uri_handler_keeps_its_own_uri, 0, 2);
}

int
main(void)
{
  return run_suite("moq", add, TRUE);
}
