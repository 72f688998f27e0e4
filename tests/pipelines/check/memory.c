/* What locmafpay and locmafdepay do with memory. */
#include "support.h"

static const gchar *const round_trips[] = {
  "locmafpay ! locmafdepay",
  "locmafpay locmaf-version=0.3 ! locmafdepay",
  "locmafpay locmaf-version=0.3 framing=length-prefixed ! locmafdepay",
};

/* Where a buffer's last byte lies. */
static guint8 *
end_of(GstBuffer *buffer)
{
  GstMemory *last = gst_buffer_peek_memory(buffer, gst_buffer_n_memory(buffer) - 1);
  GstMapInfo map;
  guint8 *end;

  fail_unless(gst_memory_map(last, &map, GST_MAP_READ));
  end = map.data + map.size - 1;
  gst_memory_unmap(last, &map);
  return end;
}

static const gchar *const outputs[] = {
  "locmafpay",
  "locmafpay locmaf-version=0.3 framing=length-prefixed",
  "locmafpay ! locmafdepay",
  "locmafpay ! locmafdepay ! capsfilter caps=video/x-h264",
  "locmafpay locmaf-version=0.3 framing=length-prefixed ! rndbuffersize min=1 max=40 ! locmafdepay ! capsfilter caps=video/x-h264",
};

/* GStreamer 1.22's filesink can lose the bytes of any other. */
GST_START_TEST(every_buffer_has_one_memory)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness(outputs[__i__]);

  begin(h, cmaf);
  feed(h, cmaf, 0, FRAMES);
  fail_unless(gst_harness_buffers_in_queue(h) >= FRAMES - 1);
  while (gst_harness_buffers_in_queue(h) > 0) {
    g_autoptr(GstBuffer) out = pull(h);

    fail_unless_equals_int(gst_buffer_n_memory(out), 1);
  }
}
GST_END_TEST;

GST_START_TEST(frame_shares_the_memory_of_its_object)
{
  g_autoptr(Track) objects = record(CMAF " ! locmafpay");
  g_autoptr(GstHarness) h = harness("locmafdepay");

  gst_harness_set_sink_caps_str(h, "video/x-h264");
  begin(h, objects);
  for (guint i = 0; i < FRAMES; i++) {
    g_autoptr(GstBuffer) out = NULL;

    feed(h, objects, i, i + 1);
    out = pull(h);
    fail_unless_equals_pointer(end_of(out), end_of(first_of(objects, i)));
  }
}
GST_END_TEST;

GST_START_TEST(more_samples_than_a_buffer_has_memories_arrive_whole)
{
  g_autoptr(Track) cmaf = record(VIDEO(64) "cmafmux fragment-duration=10000000000");
  g_autoptr(GstHarness) h = harness(round_trips[__i__]);
  g_autoptr(GstBuffer) out = NULL;

  fail_unless(gst_buffer_list_length(cmaf->lists->pdata[0]) > gst_buffer_get_max_memory());
  begin(h, cmaf);
  feed(h, cmaf, 0, 1);
  gst_buffer_unref(pull(h));
  out = pull(h);
  assert_payload(out, cmaf, 0);
}
GST_END_TEST;

/* Each chunk takes many more buffers than the pool has. */
GST_START_TEST(pool_of_two_buffers_never_runs_dry)
{
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness(round_trips[__i__]);
  g_autoptr(GstBufferPool) pool = gst_buffer_pool_new();
  GstBufferPoolAcquireParams at_once = { .flags = GST_BUFFER_POOL_ACQUIRE_FLAG_DONTWAIT };
  GstStructure *config = gst_buffer_pool_get_config(pool);
  const gsize piece = 32;

  gst_buffer_pool_config_set_params(config, NULL, piece, 2, 2);
  fail_unless(gst_buffer_pool_set_config(pool, config) && gst_buffer_pool_set_active(pool, TRUE));
  begin(h, cmaf);
  for (guint i = 0; i < FRAMES; i++) {
    g_autoptr(GstBuffer) chunk = joined(cmaf, i);
    g_autoptr(GstBuffer) out = NULL;

    for (gsize at = 0; at < gst_buffer_get_size(chunk); at += piece) {
      GstBuffer *buffer;
      guint8 bytes[32];

      fail_unless_equals_int(gst_buffer_pool_acquire_buffer(pool, &buffer, &at_once), GST_FLOW_OK);
      gst_buffer_set_size(buffer, gst_buffer_fill(buffer, 0, bytes, gst_buffer_extract(chunk, at, bytes, piece)));
      fail_unless_equals_int(gst_harness_push(h, buffer), GST_FLOW_OK);
    }
    if (i == 0)
      gst_buffer_unref(pull(h));
    out = pull(h);
    assert_payload(out, cmaf, i);
  }
  gst_buffer_pool_set_active(pool, FALSE);
}
GST_END_TEST;

static gint64
resident_bytes(void)
{
  g_autofree gchar *text = NULL;

  fail_unless(g_file_get_contents("/proc/self/statm", &text, NULL, NULL));
  return g_ascii_strtoll(strchr(text, ' '), NULL, 10) * sysconf(_SC_PAGESIZE);
}

GST_START_TEST(million_buffers_pass_in_flat_memory)
{
  const guint total = 1000000, ticks = 100; /* a frame, in cmafmux's timescale */
  g_autoptr(Track) cmaf = record(CMAF);
  g_autoptr(GstHarness) h = harness(round_trips[0]);
  GstBuffer *chunks[GROUP];
  gsize times[GROUP];
  gint64 settled = 0, growth;

  for (guint i = 0; i < GROUP; i++) {
    chunks[i] = joined(cmaf, GROUP + i);
    /* The time's low 32 bits end the box. */
    times[i] = find_box(chunks[i], "tfdt");
    times[i] += gst_buffer_memcmp(chunks[i], times[i], "\1", 1) == 0 ? 8 : 4;
  }
  gst_harness_set_drop_buffers(h, TRUE);
  begin(h, cmaf);
  for (guint i = 0; i < total; i++) {
    GstBuffer *chunk = gst_buffer_copy_deep(chunks[i % GROUP]);
    guint32 time = GUINT32_TO_BE(i * ticks);

    gst_buffer_fill(chunk, times[i % GROUP], &time, sizeof time);
    GST_BUFFER_PTS(chunk) = GST_BUFFER_DTS(chunk) = cmaf->segment.start + i * FRAME;
    if (gst_harness_push(h, chunk) != GST_FLOW_OK)
      fail("buffer %u is refused", i);
    if (i == total / 10)
      settled = resident_bytes();
  }
  growth = resident_bytes() - settled;
  g_print("resident memory grew by %" G_GINT64_FORMAT " bytes\n", growth);
  fail_unless_equals_int(gst_harness_buffers_received(h), total + 1);
  /* Less than the smallest allocation for each buffer. */
  fail_unless(growth < 6 << 20);
  for (guint i = 0; i < GROUP; i++)
    gst_buffer_unref(chunks[i]);
}
GST_END_TEST;

static void
add(TCase *tests)
{
  tcase_add_loop_test(tests, every_buffer_has_one_memory, 0, G_N_ELEMENTS(outputs));
  tcase_add_test(tests, frame_shares_the_memory_of_its_object);
  tcase_add_loop_test(tests, more_samples_than_a_buffer_has_memories_arrive_whole, 0, G_N_ELEMENTS(round_trips));
  tcase_add_loop_test(tests, pool_of_two_buffers_never_runs_dry, 0, G_N_ELEMENTS(round_trips));
  tcase_add_test(tests, million_buffers_pass_in_flat_memory);
}

int
main(void)
{
  return run_suite("memory", add, FALSE);
}
