/* What the suites share: tracks from the real muxers, and ways to look at output. */
#pragma once

#include <gst/check/check.h>
#include <stdio.h>
#include <unistd.h>

#define FRAMES 30
#define GROUP 10 /* frames */
#define FRAME (40 * GST_MSECOND)
#define PATIENCE (60 * GST_SECOND)

#define ENCODER(width) \
  "video/x-raw,format=I420,width=" #width ",height=48,framerate=25/1 ! " \
  "x264enc tune=zerolatency speed-preset=ultrafast threads=1 key-int-max=10 option-string=scenecut=0 ! "
#define VIDEO(width) "videotestsrc pattern=ball num-buffers=30 ! " ENCODER(width)
/* A fragment begins at the first key frame that comes after fragment-duration.
 * The muxer may put the frames in between into one chunk, so there is only one. */
#define CHUNKED " chunk-duration=1 fragment-duration=360000000 send-force-keyunit=false"
#define CMAF VIDEO(64) "cmafmux" CHUNKED

/* All that an element sent. */
typedef struct {
  GstCaps *caps;
  GstSegment segment;
  GstBuffer *header;
  GPtrArray *lists; /* a GstBufferList for each chunk or object */
} Track;

/* Runs the start of a pipeline to its end. Two runs give equal chunks, but their
 * headers differ in the time of creation. */
Track *record(const gchar *description);
void track_free(Track *track);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Track, track_free)

/* A chunk's first buffer, which has its times, and a copy of its bytes. */
GstBuffer *first_of(Track *track, guint index);
GstBuffer *joined(Track *track, guint index);

/* A playing harness whose elements post on a bus that assert_message reads. */
GstHarness *harness(const gchar *description);
void harness_free(GstHarness *h);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(GstHarness, harness_free)
void begin(GstHarness *h, Track *track);
void feed(GstHarness *h, Track *track, guint from, guint to);
void flush(GstHarness *h, const GstSegment *segment);
void restart(GstHarness *h);

/* These fail unless the thing is there already. */
GstBuffer *pull(GstHarness *h);
GstEvent *pull_event(GstHarness *h, GstEventType type);
void assert_message(GstHarness *h, GstMessageType type, const gchar *words);

void drop_output(GstHarness *h);
GstClockTime running_time(GstHarness *h, GstClockTime timestamp);
GstBuffer *streamheader(GstCaps *caps);
guint64 stat_of(GstElement *element, const gchar *field);
void assert_same_bytes(GstBuffer *got, GstBuffer *want);
/* Where the contents of the first box of a type begin. */
gsize find_box(GstBuffer *buffer, const gchar *type);
/* Requires that a chunk or object ends with the sample data of a muxer's chunk. */
void assert_payload(GstBuffer *got, Track *cmaf, guint index);
void assert_latency_passes(const gchar *element);

#define IS_DELTA(frame) ((frame) % GROUP != 0)
#define HAS(buffer, flag) (!!GST_BUFFER_FLAG_IS_SET(buffer, GST_BUFFER_FLAG_##flag))

/* Runs a test case, under the leaks tracer unless it would distort the test. */
int run_suite(const gchar *name, void (*add)(TCase *), gboolean trace_leaks);
