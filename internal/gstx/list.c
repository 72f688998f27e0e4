/* Buffer lists between our own elements, which save a push and a way into Go for each buffer. */
#include "_cgo_export.h"
#include "shim.h"

/* So many inputs are mapped at a time. */
#define BLOCK 16

GstFlowReturn
gstx_chain_list(GstPad *pad, GstObject *parent, GstBufferList *list)
{
  GstxInput inputs[BLOCK];
  GstFlowReturn flow = GST_FLOW_OK;
  guint length = gst_buffer_list_length(list);

  for (guint at = 0; at < length && flow == GST_FLOW_OK; at += BLOCK) {
    guint count = MIN(BLOCK, length - at);

    for (guint i = 0; i < count; i++)
      inputs[i].buffer = gst_buffer_list_get(list, at + i);
    flow = gstx_chain_inputs(pad, parent, inputs, count);
  }
  gst_buffer_list_unref(list);
  return flow;
}

/* A probe for buffers would miss a list, here or after any element that passes it on. */
gboolean
gstx_takes_lists(GstPad *src)
{
  g_autoptr(GstPad) peer = gst_pad_get_peer(src);

  return peer != NULL && GST_PAD_CHAINLISTFUNC(peer) == gstx_chain_list && src->num_probes == 0 && peer->num_probes == 0;
}

GstFlowReturn
gstx_push_list(GstPad *pad, uintptr_t input, const guint8 *heads, const GstxOutput *outputs, guint count)
{
  GstBufferList *list = gst_buffer_list_new_sized(count);

  for (guint i = 0; i < count; heads += outputs[i++].head_size)
    gst_buffer_list_add(list, gstx_new_buffer(NULL, (GstxInput *) input, heads, &outputs[i]));
  return gst_pad_push_list(pad, list);
}
