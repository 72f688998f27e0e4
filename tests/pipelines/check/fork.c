/* The elements in a child that has forked without exec. */
#include <sys/wait.h>

#include "support.h"

static const gchar *const pipelines[] = {
  "audiotestsrc ! opusenc ! locmafpay locmaf-version=0.3 ! fakesink",
  "filesrc location=/dev/zero ! locmafdepay ! fakesink",
  "audiotestsrc ! opusenc ! moq.sink_1 moqsink name=moq mode=listener uri=moqt://127.0.0.1:0 sink_1::lang=en",
  "moqsrc mode=listener uri=moqt://127.0.0.1:0 ! fakesink",
  "uridecodebin uri=moqt://127.0.0.1:9 ! fakesink",
};

static gboolean
says_to_spawn(GstElement *pipeline)
{
  g_autoptr(GstMessage) message = NULL;
  g_autoptr(GError) error = NULL;

  if (gst_element_set_state(pipeline, GST_STATE_PLAYING) != GST_STATE_CHANGE_FAILURE)
    return FALSE;
  message = gst_bus_pop_filtered(GST_ELEMENT_BUS(pipeline), GST_MESSAGE_ERROR);
  if (message != NULL)
    gst_message_parse_error(message, &error, NULL);
  gst_element_set_state(pipeline, GST_STATE_NULL);
  gst_object_unref(pipeline);
  return error != NULL && strstr(error->message, "use spawn") != NULL;
}

/* The child builds the pipeline, and adds any element that it inherits. */
static void
assert_child_says_to_spawn(const gchar *description, GstElement *inherited)
{
  pid_t child = fork();
  int status;

  if (child == 0) {
    g_autoptr(GError) error = NULL;
    GstElement *pipeline;

    signal(SIGALRM, SIG_DFL);
    alarm(PATIENCE / GST_SECOND);
    pipeline = gst_parse_launch(description, &error);
    if (inherited != NULL)
      gst_bin_add(GST_BIN(pipeline), inherited);
    _exit(error == NULL && says_to_spawn(pipeline) ? 0 : 1);
  }
  fail_unless_equals_int(waitpid(child, &status, 0), child);
  fail_unless(status == 0, "with %s, the child ends with the status %#x", description, status);
}

/* Making a class calls into Go, which hangs only if the parent was busy at the fork. */
GST_START_TEST(loading_leaves_no_class_for_a_child_to_make)
{
  const gchar *types[] = { "GstLocmafPay", "GstLocmafDepay", "GstLocmafMoqSink", "GstLocmafMoqSinkPad", "GstLocmafMoqSrc" };
  g_autoptr(GstPlugin) loaded = gst_plugin_load_by_name("locmaf");

  for (guint i = 0; i < G_N_ELEMENTS(types); i++)
    fail_unless(g_type_class_peek(g_type_from_name(types[i])) != NULL, "%s has no class yet", types[i]);
}
GST_END_TEST;

GST_START_TEST(pipeline_built_in_a_child_fails_at_once)
{
  g_autoptr(GstPlugin) loaded = gst_plugin_load_by_name("locmaf");

  fail_unless(loaded != NULL);
  assert_child_says_to_spawn(pipelines[__i__], NULL);
}
GST_END_TEST;

static const gchar *const elements[] = {
  "locmafpay",
  "locmafdepay",
  "moqsink mode=listener uri=moqt://127.0.0.1:0",
  "moqsrc mode=listener uri=moqt://127.0.0.1:0",
};

GST_START_TEST(inherited_element_fails_at_once_and_works_in_the_parent)
{
  g_autoptr(GstElement) element = gst_object_ref_sink(gst_parse_launch(elements[__i__], NULL));

  fail_unless_equals_int(gst_element_set_state(element, GST_STATE_READY), GST_STATE_CHANGE_SUCCESS);
  assert_child_says_to_spawn("fakesrc ! fakesink", element);
  fail_if(gst_element_set_state(element, GST_STATE_PAUSED) == GST_STATE_CHANGE_FAILURE);
  gst_element_set_state(element, GST_STATE_NULL);
}
GST_END_TEST;

static void
add(TCase *tests)
{
  tcase_add_test(tests, loading_leaves_no_class_for_a_child_to_make);
  tcase_add_loop_test(tests, pipeline_built_in_a_child_fails_at_once, 0, G_N_ELEMENTS(pipelines));
  tcase_add_loop_test(tests, inherited_element_fails_at_once_and_works_in_the_parent, 0, G_N_ELEMENTS(elements));
}

int
main(void)
{
  return run_suite("fork", add, FALSE);
}
