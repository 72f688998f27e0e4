/* What locmafdepay's neighbours see. */
#include "support.h"

#define LOCMAF CMAF " ! locmafpay"
#define FILE_FORM LOCMAF " locmaf-version=0.3 framing=length-prefixed"

static const gchar *const payloaders[] = {
  LOCMAF, LOCMAF " varint=quic", LOCMAF " locmaf-version=0.3", VIDEO(64) "isofmp4mux" CHUNKED " ! locmafpay",
};

static void
assert_header(GstHarness *h, GstBuffer *want)
{
  g_autoptr(GstCaps) caps = gst_pad_get_current_caps(h->sinkpad);
  g_autoptr(GstBuffer) header = pull(h);

  fail_unless(gst_structure_has_name(gst_caps_get_structure(caps, 0), "video/quicktime"));
  assert_same_bytes(streamheader(caps), want);
  assert_same_bytes(header, want);
  fail_unless(HAS(header, HEADER));
}

static void
assert_chunk(GstHarness *h, Track *cmaf, guint index, gboolean discont)
{
  g_autoptr(GstBuffer) chunk = pull(h);

  assert_payload(chunk, cmaf, index);
  fail_unless_equals_uint64(running_time(h, GST_BUFFER_PTS(chunk)), index * FRAME);
  fail_unless_equals_uint64(GST_BUFFER_DURATION(chunk), FRAME);
  fail_unless_equals_int(HAS(chunk, DELTA_UNIT), IS_DELTA(index));
  fail_unless_equals_int(HAS(chunk, DISCONT), discont);
}

GST_START_TEST(header_comes_first_and_then_a_chunk_for_each_object)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) locmaf = record(payloaders[__i__]);
  g_autoptr(GstHarness) h = harness("locmafdepay");

  begin(h, locmaf);
  for (guint i = 0; i < FRAMES; i++) {
    feed(h, locmaf, i, i + 1);
    if (i == 0)
      assert_header(h, streamheader(locmaf->caps));
    assert_chunk(h, cmaf, i, i == 0);
  }
  fail_unless(gst_harness_push_event(h, gst_event_new_eos()));
  gst_event_unref(pull_event(h, GST_EVENT_EOS));
  fail_unless_equals_int(gst_harness_buffers_in_queue(h), 0);
  fail_unless_equals_uint64(stat_of(h->element, "objects"), FRAMES);
  fail_unless_equals_uint64(stat_of(h->element, "groups"), FRAMES / GROUP);
}
GST_END_TEST;

static void
link_demuxer(GstElement *demuxer, GstPad *pad, gpointer next)
{
  gst_element_link(demuxer, next);
}

/* It joins at the second group, as a late subscriber does. */
GST_START_TEST(qtdemux_plays_each_chunk_at_once_and_on_time)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) locmaf = record(payloaders[__i__]);
  g_autoptr(GstElement) bin = gst_object_ref_sink(gst_parse_bin_from_description("locmafdepay ! qtdemux name=d", TRUE, NULL));
  g_autoptr(GstElement) demuxer = gst_bin_get_by_name(GST_BIN(bin), "d");
  g_autoptr(GstHarness) h = gst_harness_new_with_element(bin, "sink", NULL);
  g_autoptr(GstElement) identity = gst_object_ref(gst_element_factory_make("identity", NULL));
  g_autoptr(GstHarness) out = NULL;

  gst_bin_add(GST_BIN(bin), identity);
  out = gst_harness_new_with_element(identity, NULL, "src");
  g_signal_connect(demuxer, "pad-added", G_CALLBACK(link_demuxer), identity);
  begin(h, locmaf);
  for (guint i = GROUP; i < FRAMES; i++) {
    g_autoptr(GstBuffer) frame = NULL;

    feed(h, locmaf, i, i + 1);
    frame = pull(out);
    assert_same_bytes(frame, gst_buffer_list_get(cmaf->lists->pdata[i], 1));
    fail_unless_equals_uint64(running_time(out, GST_BUFFER_PTS(frame)), i * FRAME);
    fail_unless_equals_int(HAS(frame, DELTA_UNIT), IS_DELTA(i));
  }
}
GST_END_TEST;

static const gsize cuts[] = { 1, 7, 188, 1 << 20 };

GST_START_TEST(file_form_cut_anywhere_leaves_with_the_last_byte_of_each_object)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) framed = record(FILE_FORM);
  g_autoptr(GstHarness) h = harness("locmafdepay");
  g_autoptr(GstBuffer) file = joined(framed, 0);
  g_autoptr(GstBuffer) header = gst_buffer_copy_region(file, GST_BUFFER_COPY_MEMORY, find_box(file, "ftyp") - 8, -1);
  gsize ends[GROUP + 2];
  guint count = G_N_ELEMENTS(ends), done = 0;
  GstSegment segment;

  for (guint i = 0; i < count; i++) {
    file = gst_buffer_append(file, joined(framed, i + 1));
    ends[i] = gst_buffer_get_size(file);
  }
  gst_segment_init(&segment, GST_FORMAT_BYTES);
  gst_harness_push_event(h, gst_event_new_segment(&segment));
  for (gsize at = 0, size; done < count; at += size) {
    size = MIN(cuts[__i__], ends[count - 1] - at);
    fail_unless(gst_harness_push(h, gst_buffer_copy_region(file, GST_BUFFER_COPY_MEMORY, at, size)) == GST_FLOW_OK);
    for (; done < count && ends[done] <= at + size; done++) {
      if (done == 0)
        assert_header(h, header);
      assert_chunk(h, cmaf, done, done == 0);
    }
    fail_unless(gst_harness_buffers_received(h) <= done + 1);
  }
}
GST_END_TEST;

GST_START_TEST(loss_resumes_at_the_next_full_header_with_discont)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) locmaf = record(payloaders[__i__]);
  g_autoptr(GstHarness) h = harness("locmafdepay");
  GstBuffer *after_loss = joined(locmaf, 4);

  begin(h, locmaf);
  feed(h, locmaf, 0, 3);
  drop_output(h);
  GST_BUFFER_FLAG_SET(after_loss, GST_BUFFER_FLAG_DISCONT);
  fail_unless_equals_int(gst_harness_push(h, after_loss), GST_FLOW_OK);
  feed(h, locmaf, 5, GROUP + 2);
  assert_chunk(h, cmaf, GROUP, TRUE);
  assert_chunk(h, cmaf, GROUP + 1, FALSE);
  assert_message(h, GST_MESSAGE_WARNING, "until the next full header");
  fail_unless_equals_uint64(stat_of(h->element, "objects-dropped"), GROUP - 4);
}
GST_END_TEST;

GST_START_TEST(flush_waits_for_a_full_header)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) locmaf = record(LOCMAF);
  g_autoptr(GstHarness) h = harness("locmafdepay");

  begin(h, locmaf);
  feed(h, locmaf, 0, 2 * GROUP + 3);
  drop_output(h);
  flush(h, &locmaf->segment);
  feed(h, locmaf, 7, GROUP + 1);
  assert_chunk(h, cmaf, GROUP, TRUE);
}
GST_END_TEST;

/* A muxer's segment begins at 1000 h and its media times at 0. */
GST_START_TEST(gap_keeps_its_running_time)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) locmaf = record(LOCMAF);
  g_autoptr(GstHarness) h = harness("locmafdepay");
  g_autoptr(GstEvent) gap = NULL;
  guint before = __i__;
  GstClockTime start, duration;

  begin(h, locmaf);
  feed(h, locmaf, 0, before);
  fail_unless(gst_harness_push_event(h, gst_event_new_gap(GST_BUFFER_PTS(first_of(locmaf, 1)), 9 * FRAME)));
  gap = pull_event(h, GST_EVENT_GAP);
  gst_event_parse_gap(gap, &start, &duration);
  fail_unless_equals_uint64(running_time(h, start), FRAME);
  fail_unless_equals_uint64(duration, 9 * FRAME);
  assert_header(h, streamheader(locmaf->caps));
  drop_output(h);
  feed(h, locmaf, GROUP, GROUP + 1);
  assert_chunk(h, cmaf, GROUP, before == 0);
}
GST_END_TEST;

GST_START_TEST(latency_passes_unchanged)
{
  assert_latency_passes("locmafdepay");
}
GST_END_TEST;

GST_START_TEST(new_caps_send_the_new_header)
{
  g_autoptr(Track) wide = record(VIDEO(128) "cmafmux" CHUNKED);
  g_autoptr(Track) first = record(LOCMAF);
  g_autoptr(Track) second = record(VIDEO(128) "cmafmux" CHUNKED " ! locmafpay locmaf-version=0.3");
  g_autoptr(GstHarness) h = harness("locmafdepay");

  begin(h, first);
  feed(h, first, 0, GROUP);
  drop_output(h);
  fail_unless(gst_harness_push_event(h, gst_event_new_caps(second->caps)));
  feed(h, second, GROUP, GROUP + 1);
  assert_header(h, streamheader(second->caps));
  assert_chunk(h, wide, GROUP, FALSE);
}
GST_END_TEST;

GST_START_TEST(malformed_object_is_an_error_and_null_clears_it)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) locmaf = record(payloaders[__i__]);
  g_autoptr(GstHarness) h = harness("locmafdepay");
  GstBuffer *cut = joined(locmaf, GROUP);

  begin(h, locmaf);
  feed(h, locmaf, 0, GROUP);
  gst_buffer_set_size(cut, 4);
  fail_unless_equals_int(gst_harness_push(h, cut), GST_FLOW_ERROR);
  assert_message(h, GST_MESSAGE_ERROR, "malformed");
  restart(h);
  begin(h, locmaf);
  feed(h, locmaf, 0, 2);
  assert_header(h, streamheader(locmaf->caps));
  assert_chunk(h, cmaf, 0, TRUE);
  assert_chunk(h, cmaf, 1, FALSE);
  fail_unless_equals_uint64(stat_of(h->element, "objects"), 2);
}
GST_END_TEST;

GST_START_TEST(caps_without_a_header_are_an_error)
{
  g_autoptr(Track) locmaf = record(LOCMAF);
  g_autoptr(GstHarness) h = harness("locmafdepay");
  g_autoptr(GstCaps) caps = gst_caps_copy(locmaf->caps);

  gst_structure_remove_field(gst_caps_get_structure(caps, 0), "streamheader");
  gst_harness_push_event(h, gst_event_new_caps(caps));
  assert_message(h, GST_MESSAGE_ERROR, "streamheader");
}
GST_END_TEST;

static void
add(TCase *tests)
{
  tcase_add_loop_test(tests, header_comes_first_and_then_a_chunk_for_each_object, 0, G_N_ELEMENTS(payloaders));
  tcase_add_loop_test(tests, qtdemux_plays_each_chunk_at_once_and_on_time, 0, G_N_ELEMENTS(payloaders));
  tcase_add_loop_test(tests, file_form_cut_anywhere_leaves_with_the_last_byte_of_each_object, 0, G_N_ELEMENTS(cuts));
  tcase_add_loop_test(tests, loss_resumes_at_the_next_full_header_with_discont, 0, 3);
  tcase_add_test(tests, flush_waits_for_a_full_header);
  tcase_add_loop_test(tests, gap_keeps_its_running_time, 0, 2);
  tcase_add_test(tests, latency_passes_unchanged);
  tcase_add_test(tests, new_caps_send_the_new_header);
  tcase_add_loop_test(tests, malformed_object_is_an_error_and_null_clears_it, 0, 3);
  tcase_add_test(tests, caps_without_a_header_are_an_error);
}

int
main(void)
{
  return run_suite("depay", add, TRUE);
}
