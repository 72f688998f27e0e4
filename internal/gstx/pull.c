/* A sink pad that reads a file in pull mode, from a task of its own. */
#include "_cgo_export.h"
#include "shim.h"

#define HANDLE(pad) ((uintptr_t) GST_PAD_ELEMENT_PRIVATE(pad))

static void
loop(gpointer pad)
{
  if (gstx_forked || !gstxPull(HANDLE(pad)))
    gst_pad_pause_task(pad);
}

static gboolean
activate(GstPad *pad, GstObject *parent)
{
  g_autoptr(GstQuery) query = gst_query_new_scheduling();
  gboolean pulls = gst_pad_peer_query(pad, query)
      && gst_query_has_scheduling_mode_with_flags(query, GST_PAD_MODE_PULL, GST_SCHEDULING_FLAG_SEEKABLE)
      && !gstx_forked && gstxWantsPull(HANDLE(pad));

  return (pulls && gst_pad_activate_mode(pad, GST_PAD_MODE_PULL, TRUE)) || gst_pad_activate_mode(pad, GST_PAD_MODE_PUSH, TRUE);
}

static gboolean
activate_mode(GstPad *pad, GstObject *parent, GstPadMode mode, gboolean active)
{
  if (mode != GST_PAD_MODE_PULL)
    return TRUE;
  return active ? gst_pad_start_task(pad, loop, pad, NULL) : gst_pad_stop_task(pad);
}

void
gstx_pad_prefer_pull(GstPad *pad)
{
  gst_pad_set_activate_function(pad, activate);
  gst_pad_set_activatemode_function(pad, activate_mode);
}

GstFlowReturn
gstx_pull_and_chain(GstPad *pad, guint64 offset, guint size, gsize *got)
{
  GstBuffer *buffer = NULL;
  GstFlowReturn flow = gst_pad_pull_range(pad, offset, size, &buffer);

  if (flow != GST_FLOW_OK)
    return flow;
  /* A source's timestamps and flags say nothing of the media. */
  buffer = gst_buffer_make_writable(buffer);
  GST_BUFFER_PTS(buffer) = GST_BUFFER_DTS(buffer) = GST_CLOCK_TIME_NONE;
  GST_BUFFER_FLAG_UNSET(buffer, GST_BUFFER_FLAG_DISCONT);
  *got = gst_buffer_get_size(buffer);
  flow = gstx_chain(pad, GST_OBJECT_PARENT(pad), buffer);
  return flow == GST_FLOW_OK && *got == 0 ? GST_FLOW_EOS : flow;
}

GstFlowReturn
gstx_pull_into(GstPad *pad, guint64 offset, guint8 *data, guint size, gsize *got)
{
  g_autoptr(GstBuffer) buffer = NULL;
  GstFlowReturn flow = gst_pad_pull_range(pad, offset, size, &buffer);

  *got = flow == GST_FLOW_OK ? gst_buffer_extract(buffer, 0, data, size) : 0;
  return flow;
}

/* Returns with the stream lock, once downstream's flush has freed the task. */
void
gstx_suspend_pulling(GstPad *pad)
{
  gst_pad_pause_task(pad);
  GST_PAD_STREAM_LOCK(pad);
}

void
gstx_resume_pulling(GstPad *pad)
{
  gst_pad_start_task(pad, loop, pad, NULL);
  GST_PAD_STREAM_UNLOCK(pad);
}
