/* What pipeline.go needs to know and to do. */
#include "shim.h"

gboolean
gstx_pad_is_eos(GstPad *pad)
{
  gboolean eos;

  GST_OBJECT_LOCK(pad);
  eos = GST_PAD_IS_EOS(pad);
  GST_OBJECT_UNLOCK(pad);
  return eos;
}

typedef struct {
  GstPad *pad;
  guint32 seqnum;
  gboolean described;
} Ending;

/* Starts a stream of MP3, which needs no header, or else of the first kind that the pad takes. */
static void
describe_stream(GstPad *pad)
{
  g_autofree gchar *id = g_uuid_string_random();
  g_autoptr(GstCaps) audio = gst_caps_new_simple("audio/mpeg", "mpegversion", G_TYPE_INT, 1, "layer", G_TYPE_INT, 3,
      "rate", G_TYPE_INT, 48000, "channels", G_TYPE_INT, 2, NULL);
  g_autoptr(GstCaps) taken = gst_pad_query_caps(pad, NULL);
  g_autoptr(GstCaps) caps = gst_caps_merge(gst_caps_intersect(audio, taken), gst_caps_ref(taken));
  GstSegment segment;

  if (gst_caps_is_any(caps) || gst_caps_is_empty(caps))
    return;
  caps = gst_caps_fixate(caps);
  gst_segment_init(&segment, GST_FORMAT_TIME);
  gst_pad_send_event(pad, gst_event_new_stream_start(id));
  gst_pad_send_event(pad, gst_event_new_caps(caps));
  gst_pad_send_event(pad, gst_event_new_segment(&segment));
}

static void
send_eos(GstElement *element, gpointer data)
{
  g_autofree Ending *ending = data;
  g_autoptr(GstPad) pad = ending->pad;
  GstEvent *eos = gst_event_new_eos();

  if (ending->described)
    describe_stream(pad);
  gst_event_set_seqnum(eos, ending->seqnum);
  gst_pad_send_event(pad, eos);
}

void
gstx_send_eos_async(GstPad *pad, guint32 seqnum, gboolean described)
{
  g_autoptr(GstElement) element = gst_pad_get_parent_element(pad);
  Ending *ending;

  if (element == NULL)
    return;
  ending = g_new(Ending, 1);
  *ending = (Ending) { gst_object_ref(pad), seqnum, described };
  gst_element_call_async(element, send_eos, ending, NULL);
}
