/* What locmafpay's neighbours see. */
#include "support.h"

static const gchar *const versions[] = { "0.2", "0.3" };
static const gchar *const muxers[] = { CMAF, VIDEO(64) "isofmp4mux" CHUNKED };

GST_START_TEST(header_goes_in_caps_and_in_no_buffer)
{
  g_autofree gchar *description = g_strconcat("locmafpay locmaf-version=", versions[__i__], NULL);
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness(description);
  g_autoptr(GstCaps) caps = NULL;
  GstStructure *s;

  begin(h, cmaf);
  feed(h, cmaf, 0, 1);
  caps = gst_pad_get_current_caps(h->sinkpad);
  s = gst_caps_get_structure(caps, 0);
  fail_unless_equals_string(gst_structure_get_name(s), "application/x-locmaf");
  fail_unless_equals_string(gst_structure_get_string(s, "locmaf-version"), versions[__i__]);
  fail_unless_equals_string(gst_structure_get_string(s, "varint"), "vi64");
  assert_same_bytes(streamheader(caps), cmaf->header);
  fail_unless_equals_int(gst_harness_buffers_received(h), 1);
}
GST_END_TEST;

GST_START_TEST(each_list_is_one_object_with_its_times_and_group)
{
  g_autoptr(Track) cmaf = record(muxers[__i__]);
  g_autoptr(GstHarness) h = harness("locmafpay");

  fail_unless_equals_int(cmaf->lists->len, FRAMES);
  fail_unless(GST_BUFFER_PTS(first_of(cmaf, 0)) >= 1000 * 3600 * GST_SECOND);
  begin(h, cmaf);
  for (guint i = 0; i < FRAMES; i++) {
    g_autoptr(GstBuffer) object = NULL;

    feed(h, cmaf, i, i + 1);
    object = pull(h);
    assert_payload(object, cmaf, i);
    fail_unless_equals_uint64(GST_BUFFER_PTS(object), GST_BUFFER_PTS(first_of(cmaf, i)));
    fail_unless_equals_uint64(GST_BUFFER_DURATION(object), FRAME);
    fail_unless_equals_uint64(running_time(h, GST_BUFFER_PTS(object)), i * FRAME);
    fail_unless_equals_int(HAS(object, DELTA_UNIT), IS_DELTA(i));
    fail_unless_equals_int(HAS(object, DISCONT), i == 0);
  }
  fail_unless_equals_int(gst_harness_buffers_received(h), FRAMES);
}
GST_END_TEST;

static void
begin_bytes(GstHarness *h)
{
  GstSegment segment;

  gst_segment_init(&segment, GST_FORMAT_BYTES);
  fail_unless(gst_harness_push_event(h, gst_event_new_segment(&segment)));
}

static void
push_range(GstHarness *h, GstBuffer *from, gsize offset, gsize size)
{
  fail_unless_equals_int(gst_harness_push(h, gst_buffer_copy_region(from, GST_BUFFER_COPY_MEMORY, offset, size)), GST_FLOW_OK);
}

static const gsize cuts[] = { 1, 7, 188, 1000, 1 << 20 };

GST_START_TEST(bytes_cut_anywhere_leave_with_the_last_of_their_chunk)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) whole = record(CMAF " ! locmafpay");
  g_autoptr(GstHarness) h = harness("locmafpay");
  g_autoptr(GstBuffer) file = gst_buffer_copy(cmaf->header);
  gsize ends[GROUP + 2];
  guint count = G_N_ELEMENTS(ends), done = 0;

  for (guint i = 0; i < count; i++) {
    file = gst_buffer_append(file, joined(cmaf, i));
    ends[i] = gst_buffer_get_size(file);
  }
  begin_bytes(h);
  for (gsize at = 0, size; done < count; at += size) {
    size = MIN(cuts[__i__], ends[count - 1] - at);
    push_range(h, file, at, size);
    for (; done < count && ends[done] <= at + size; done++) {
      g_autoptr(GstBuffer) object = pull(h);

      assert_same_bytes(object, first_of(whole, done));
      fail_unless_equals_uint64(running_time(h, GST_BUFFER_PTS(object)), done * FRAME);
      fail_unless_equals_int(HAS(object, DELTA_UNIT), IS_DELTA(done));
    }
    fail_unless(gst_harness_buffers_received(h) == done);
  }
}
GST_END_TEST;

GST_START_TEST(new_segment_moves_running_time)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness("locmafpay");
  g_autoptr(GstEvent) out = NULL;
  GstEvent *in;
  guint32 seqnum;

  begin(h, cmaf);
  feed(h, cmaf, 0, 2);
  drop_output(h);
  cmaf->segment.base = 5 * GST_SECOND;
  in = gst_event_new_segment(&cmaf->segment);
  seqnum = gst_event_get_seqnum(in);
  gst_harness_push_event(h, in);
  feed(h, cmaf, 2, 3);
  out = pull_event(h, GST_EVENT_SEGMENT);
  fail_unless_equals_int(gst_event_get_seqnum(out), seqnum);
  fail_unless_equals_uint64(running_time(h, GST_BUFFER_PTS(first_of(cmaf, 2))), 5 * GST_SECOND + 2 * FRAME);
}
GST_END_TEST;

GST_START_TEST(flush_drops_half_a_chunk_and_begins_a_group)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness("locmafpay");
  g_autoptr(GstBuffer) chunk = joined(cmaf, 2);
  g_autoptr(GstBuffer) object = NULL;

  begin(h, cmaf);
  feed(h, cmaf, 0, 2);
  push_range(h, chunk, 0, gst_buffer_get_size(chunk) - 1);
  drop_output(h);
  flush(h, &cmaf->segment);
  feed(h, cmaf, 5, 6);
  object = pull(h);
  assert_payload(object, cmaf, 5);
  fail_unless(HAS(object, DISCONT) && !HAS(object, DELTA_UNIT));
  fail_unless_equals_uint64(running_time(h, GST_BUFFER_PTS(object)), 5 * FRAME);
  fail_unless_equals_uint64(stat_of(h->element, "full-headers"), 2);
  fail_unless_equals_int(gst_harness_buffers_received(h), 3);
}
GST_END_TEST;

GST_START_TEST(gap_follows_caps_and_segment)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness("locmafpay");
  g_autoptr(GstEvent) gap = NULL;
  GstClockTime start, duration;

  begin(h, cmaf);
  fail_unless(gst_harness_push_event(h, gst_event_new_gap(cmaf->segment.start + FRAME, 3 * FRAME)));
  gst_event_unref(pull_event(h, GST_EVENT_CAPS));
  gst_event_unref(pull_event(h, GST_EVENT_SEGMENT));
  gap = pull_event(h, GST_EVENT_GAP);
  gst_event_parse_gap(gap, &start, &duration);
  fail_unless_equals_uint64(running_time(h, start), FRAME);
  fail_unless_equals_uint64(duration, 3 * FRAME);
}
GST_END_TEST;

GST_START_TEST(eos_inside_a_chunk_warns_and_passes)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness("locmafpay");
  g_autoptr(GstBuffer) chunk = joined(cmaf, 1);

  begin(h, cmaf);
  feed(h, cmaf, 0, 1);
  push_range(h, chunk, 0, gst_buffer_get_size(chunk) - 1);
  fail_unless(gst_harness_push_event(h, gst_event_new_eos()));
  gst_event_unref(pull_event(h, GST_EVENT_EOS));
  assert_message(h, GST_MESSAGE_WARNING, "cut short");
  fail_unless_equals_int(gst_harness_buffers_received(h), 1);
  fail_unless_equals_uint64(stat_of(h->element, "objects-dropped"), 1);
}
GST_END_TEST;

GST_START_TEST(latency_passes_unchanged)
{
  assert_latency_passes("locmafpay");
}
GST_END_TEST;

/* First with new caps, and then with the header in band alone. */
GST_START_TEST(new_header_changes_caps_and_begins_a_group)
{
  g_autoptr(Track) small = record(CMAF);
  g_autoptr(Track) wide = record(VIDEO(128) "cmafmux" CHUNKED);
  g_autoptr(GstHarness) h = harness("locmafpay");
  g_autoptr(GstBuffer) object = NULL;
  g_autoptr(GstCaps) caps = NULL;

  begin(h, small);
  feed(h, small, 0, 3);
  drop_output(h);
  if (__i__ == 0)
    begin(h, wide);
  else
    push_range(h, wide->header, 0, -1);
  feed(h, wide, GROUP, GROUP + 1);
  caps = gst_pad_get_current_caps(h->sinkpad);
  assert_same_bytes(streamheader(caps), wide->header);
  object = pull(h);
  assert_payload(object, wide, GROUP);
  fail_if(HAS(object, DELTA_UNIT));
  fail_unless_equals_uint64(stat_of(h->element, "full-headers"), 2);
}
GST_END_TEST;

GST_START_TEST(works_as_new_after_an_error_and_null)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(Track) fresh = record(CMAF " ! locmafpay");
  g_autoptr(GstHarness) h = harness("locmafpay");

  begin(h, cmaf);
  feed(h, cmaf, 0, 3);
  fail_unless_equals_int(gst_harness_push(h, gst_buffer_new_memdup("\0\0\0\2 not a box", 14)), GST_FLOW_ERROR);
  assert_message(h, GST_MESSAGE_ERROR, "damaged");
  restart(h);
  begin(h, cmaf);
  feed(h, cmaf, 0, FRAMES);
  for (guint i = 0; i < FRAMES; i++) {
    g_autoptr(GstBuffer) object = pull(h);

    assert_same_bytes(object, first_of(fresh, i));
  }
  fail_unless_equals_uint64(stat_of(h->element, "objects"), FRAMES);
}
GST_END_TEST;

GST_START_TEST(stats_add_up_and_outlast_the_run)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness("locmafpay");
  guint64 in = 0, out = 0;

  begin(h, cmaf);
  feed(h, cmaf, 0, FRAMES);
  for (guint i = 0; i < FRAMES; i++) {
    g_autoptr(GstBuffer) chunk = joined(cmaf, i);
    g_autoptr(GstBuffer) object = pull(h);
    gsize boxes = find_box(chunk, "mdat");

    in += boxes;
    out += gst_buffer_get_size(object) - (gst_buffer_get_size(chunk) - boxes);
  }
  gst_element_set_state(h->element, GST_STATE_NULL);
  fail_unless_equals_uint64(stat_of(h->element, "objects"), FRAMES);
  fail_unless_equals_uint64(stat_of(h->element, "groups"), FRAMES / GROUP);
  fail_unless(stat_of(h->element, "full-headers") >= FRAMES / GROUP);
  fail_unless_equals_uint64(stat_of(h->element, "full-headers") + stat_of(h->element, "delta-headers"), FRAMES);
  fail_unless_equals_uint64(stat_of(h->element, "header-bytes-in"), in);
  fail_unless_equals_uint64(stat_of(h->element, "header-bytes-out"), out);
  fail_unless_equals_uint64(stat_of(h->element, "objects-dropped"), 0);
  gst_harness_play(h);
}
GST_END_TEST;

static void
add(TCase *tests)
{
  tcase_add_loop_test(tests, header_goes_in_caps_and_in_no_buffer, 0, G_N_ELEMENTS(versions));
  tcase_add_loop_test(tests, each_list_is_one_object_with_its_times_and_group, 0, G_N_ELEMENTS(muxers));
  tcase_add_loop_test(tests, bytes_cut_anywhere_leave_with_the_last_of_their_chunk, 0, G_N_ELEMENTS(cuts));
  tcase_add_test(tests, new_segment_moves_running_time);
  tcase_add_test(tests, flush_drops_half_a_chunk_and_begins_a_group);
  tcase_add_test(tests, gap_follows_caps_and_segment);
  tcase_add_test(tests, eos_inside_a_chunk_warns_and_passes);
  tcase_add_test(tests, latency_passes_unchanged);
  tcase_add_loop_test(tests, new_header_changes_caps_and_begins_a_group, 0, 2);
  tcase_add_test(tests, works_as_new_after_an_error_and_null);
  tcase_add_test(tests, stats_add_up_and_outlast_the_run);
}

int
main(void)
{
  return run_suite("pay", add, TRUE);
}
