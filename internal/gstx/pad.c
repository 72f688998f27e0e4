/* Pads, buffers and events. */
#include <gst/audio/gstaudiometa.h>
#include <string.h>

#include "_cgo_export.h"
#include "shim.h"

#define HANDLE(pad) ((uintptr_t) GST_PAD_ELEMENT_PRIVATE(pad))

static const struct {
  guint8 ours;
  GstBufferFlags theirs;
} flag_names[] = {
  { GSTX_DELTA, GST_BUFFER_FLAG_DELTA_UNIT },
  { GSTX_DISCONT, GST_BUFFER_FLAG_DISCONT },
  { GSTX_HEADER, GST_BUFFER_FLAG_HEADER },
  { GSTX_DROPPABLE, GST_BUFFER_FLAG_DROPPABLE },
  { GSTX_LIVE, GST_BUFFER_FLAG_LIVE },
  { GSTX_OWN_TIME, GST_BUFFER_FLAG_LAST << 10 }, /* above those that video uses */
};

static GstxMeta
read_meta(GstBuffer *buffer)
{
  GstxMeta meta = { GST_BUFFER_PTS(buffer), GST_BUFFER_DTS(buffer), GST_BUFFER_DURATION(buffer) };
  GstAudioLevelMeta *level = gst_buffer_get_audio_level_meta(buffer);
  GstAudioClippingMeta *clipping = gst_buffer_get_audio_clipping_meta(buffer);

  for (guint i = 0; i < G_N_ELEMENTS(flag_names); i++) {
    if (GST_BUFFER_FLAG_IS_SET(buffer, flag_names[i].theirs))
      meta.flags |= flag_names[i].ours;
  }
  if (level != NULL) {
    meta.flags |= GSTX_HAS_LEVEL;
    meta.level = (level->voice_activity ? 0x80 : 0) | MIN(level->level, 0x7f);
  }
  if (clipping != NULL && clipping->format == GST_FORMAT_DEFAULT) {
    meta.trim_start = MIN(clipping->start, G_MAXUINT16);
    meta.trim_end = MIN(clipping->end, G_MAXUINT16);
  }
  return meta;
}

static void
write_meta(GstBuffer *buffer, GstxMeta meta)
{
  GST_BUFFER_PTS(buffer) = meta.pts;
  GST_BUFFER_DTS(buffer) = meta.dts;
  GST_BUFFER_DURATION(buffer) = meta.duration;
  for (guint i = 0; i < G_N_ELEMENTS(flag_names); i++) {
    if (meta.flags & flag_names[i].ours)
      GST_BUFFER_FLAG_SET(buffer, flag_names[i].theirs);
  }
  if (meta.flags & GSTX_HAS_LEVEL)
    gst_buffer_add_audio_level_meta(buffer, meta.level & 0x7f, meta.level >> 7);
  if (meta.trim_start != 0 || meta.trim_end != 0)
    gst_buffer_add_audio_clipping_meta(buffer, GST_FORMAT_DEFAULT, meta.trim_start, meta.trim_end);
}

/* Mapping the buffer as a whole would merge its memories. */
static gboolean
map_input(GstxInput *input)
{
  guint count = gst_buffer_n_memory(input->buffer);

  input->meta = read_meta(input->buffer);
  for (input->count = 0; input->count < MIN(count, GSTX_MAX_MEMORIES); input->count++) {
    if (!gst_memory_map(gst_buffer_peek_memory(input->buffer, input->count), &input->maps[input->count], GST_MAP_READ))
      break;
  }
  return input->count == count;
}

/* Each input has only its buffer set. */
GstFlowReturn
gstx_chain_inputs(GstPad *pad, GstObject *parent, GstxInput *inputs, guint count)
{
  GstFlowReturn flow = GST_FLOW_ERROR;
  gboolean mapped = TRUE;

  if (gstx_forked) {
    gstx_fail_forked(GST_ELEMENT(parent));
    return GST_FLOW_ERROR;
  }
  for (guint i = 0; i < count; i++)
    mapped &= map_input(&inputs[i]);
  if (mapped)
    flow = gstxChain(HANDLE(pad), inputs, count);
  else
    GST_ELEMENT_ERROR(parent, RESOURCE, READ, ("a buffer cannot be mapped for reading; download it to system memory first"), (NULL));
  for (GstxInput *input = inputs; input < inputs + count; input++) {
    while (input->count-- > 0)
      gst_memory_unmap(input->maps[input->count].memory, &input->maps[input->count]);
  }
  return flow;
}

GstFlowReturn
gstx_chain(GstPad *pad, GstObject *parent, GstBuffer *buffer)
{
  GstxInput input;
  GstFlowReturn flow;

  input.buffer = buffer;
  flow = gstx_chain_inputs(pad, parent, &input, 1);
  gst_buffer_unref(buffer);
  return flow;
}

static gboolean
event(GstPad *pad, GstObject *parent, GstEvent *event)
{
  gboolean handled = !gstx_forked && gstxEvent(HANDLE(pad), event);

  gst_event_unref(event);
  return handled;
}

/* Byte offsets mean something else on the far side of any of our elements. */
static gboolean
is_about_bytes(GstQuery *query)
{
  GstFormat format = GST_FORMAT_UNDEFINED;

  if (GST_QUERY_TYPE(query) == GST_QUERY_SEEKING)
    gst_query_parse_seeking(query, &format, NULL, NULL, NULL);
  else if (GST_QUERY_TYPE(query) == GST_QUERY_DURATION)
    gst_query_parse_duration(query, &format, NULL);
  else if (GST_QUERY_TYPE(query) == GST_QUERY_POSITION)
    gst_query_parse_position(query, &format, NULL);
  return format == GST_FORMAT_BYTES;
}

static gboolean
query(GstPad *pad, GstObject *parent, GstQuery *query)
{
  if (is_about_bytes(query)) {
    if (GST_QUERY_TYPE(query) != GST_QUERY_SEEKING)
      return FALSE;
    gst_query_set_seeking(query, GST_FORMAT_BYTES, FALSE, -1, -1);
    return TRUE;
  }
  return (!gstx_forked && gstxQuery(HANDLE(pad), query)) || gst_pad_query_default(pad, parent, query);
}

GstPad *
gstx_pad_new(GstElement *element, const char *template_name, const char *name)
{
  return gst_pad_new_from_template(gst_element_get_pad_template(element, template_name), name);
}

void
gstx_pad_set_functions(GstPad *pad, uintptr_t handle)
{
  gst_pad_set_element_private(pad, (gpointer) handle);
  gst_pad_set_event_function(pad, event);
  gst_pad_set_query_function(pad, query);
  if (GST_PAD_IS_SRC(pad)) {
    gst_pad_use_fixed_caps(pad);
  } else {
    gst_pad_set_chain_function(pad, gstx_chain);
    gst_pad_set_chain_list_function(pad, gstx_chain_list);
    GST_PAD_SET_ACCEPT_INTERSECT(pad);
  }
}

/* This is gst_buffer_extract, for memories that are mapped already. */
static void
extract(const GstxInput *input, gsize offset, guint8 *to, gsize size)
{
  for (const GstMapInfo *map = input->maps; size > 0; map++) {
    gsize skipped = MIN(offset, map->size), taken = MIN(size, map->size - skipped);

    memcpy(to, map->data + skipped, taken);
    offset -= skipped;
    to += taken;
    size -= taken;
  }
}

/* Copies a range, so that the input can go back to its pool. */
void
gstx_keep(GstxKept *kept, uintptr_t input, gsize offset, gsize size, gsize total)
{
  if (kept->size + size > kept->capacity) {
    kept->capacity = MAX(total, kept->size + size);
    kept->data = (uintptr_t) g_realloc((gpointer) kept->data, kept->capacity);
  }
  extract((GstxInput *) input, offset, (guint8 *) kept->data + kept->size, size);
  kept->size += size;
}

/* Returns a range without copying it, or NULL if it lies in several memories or in a pool's. */
static GstMemory *
share_range(GstBuffer *input, gsize offset, gsize size)
{
  guint index, count;
  gsize skip;
  GstMemory *memory;

  if (input->pool != NULL || !gst_buffer_find_memory(input, offset, size, &index, &count, &skip) || count > 1)
    return NULL;
  memory = gst_buffer_peek_memory(input, index);
  return GST_MEMORY_IS_NO_SHARE(memory) ? NULL : gst_memory_share(memory, skip, size);
}

/* Takes the block of what is kept, so that a large chunk is never held twice. */
static GstMemory *
join(const guint8 *head, gsize head_size, GstxKept *kept, const GstxInput *input, gsize offset, gsize size)
{
  gsize total = head_size + kept->size + size;
  guint8 *data = g_realloc((gpointer) kept->data, MAX(total, 1));

  memmove(data + head_size, data, kept->size);
  if (head_size > 0)
    memcpy(data, head, head_size);
  if (size > 0)
    extract(input, offset, data + head_size + kept->size, size);
  *kept = (GstxKept) { 0 };
  return gst_memory_new_wrapped(0, data, total, 0, total, data, g_free);
}

/* Returns head, all that is kept, and one more range. kept may be NULL.
 *
 * The buffer has one memory. GStreamer 1.22's filesink loses bytes when the memories of a
 * buffer lie on both sides of the 1,024th that it has gathered, and any muxer or queue may
 * pass ours on to it. */
GstBuffer *
gstx_new_buffer(GstxKept *kept, const GstxInput *input, const guint8 *head, const GstxOutput *output)
{
  GstxKept nothing = { 0 };
  GstBuffer *buffer = gst_buffer_new();
  GstMemory *memory = NULL;

  if (kept == NULL)
    kept = &nothing;
  if (output->head_size == 0 && kept->size == 0 && output->size > 0)
    memory = share_range(input->buffer, output->offset, output->size);
  if (memory == NULL)
    memory = join(head, output->head_size, kept, input, output->offset, output->size);
  gst_buffer_append_memory(buffer, memory);
  write_meta(buffer, output->meta);
  return buffer;
}

GstFlowReturn
gstx_push(uintptr_t pad, GstxKept *kept, uintptr_t input, const guint8 *head, GstxOutput output)
{
  return gst_pad_push((GstPad *) pad, gstx_new_buffer(kept, (GstxInput *) input, head, &output));
}

void
gstx_discard(GstxKept *kept)
{
  g_free((gpointer) kept->data);
  *kept = (GstxKept) { 0 };
}

gboolean
gstx_accepts(GstPad *pad, const char *text)
{
  GstCaps *caps = gst_caps_from_string(text);
  GstCaps *allowed = gst_pad_peer_query_caps(pad, NULL);
  gboolean accepts = caps != NULL && gst_caps_can_intersect(caps, allowed);

  gst_clear_caps(&caps);
  gst_caps_unref(allowed);
  return accepts;
}

/* Fails only for text that is not caps. A refusal shows at the next push. */
gboolean
gstx_set_caps(GstPad *pad, const char *text)
{
  GstCaps *caps = gst_caps_from_string(text);

  if (caps == NULL)
    return FALSE;
  gst_pad_push_event(pad, gst_event_new_caps(caps));
  gst_caps_unref(caps);
  return TRUE;
}

gboolean
gstx_push_segment(GstPad *pad, gdouble rate, gint64 start, gint64 stop, gint64 base, gint64 time, guint32 seqnum)
{
  GstSegment segment;
  GstEvent *event;

  gst_segment_init(&segment, GST_FORMAT_TIME);
  segment.rate = rate;
  segment.start = segment.position = start;
  segment.stop = stop;
  segment.base = base;
  segment.time = time;
  event = gst_event_new_segment(&segment);
  if (seqnum != GST_SEQNUM_INVALID)
    gst_event_set_seqnum(event, seqnum);
  return gst_pad_push_event(pad, event);
}

gboolean
gstx_answer_caps(GstQuery *query, const char *text)
{
  g_autoptr(GstCaps) caps = gst_caps_from_string(text);
  g_autoptr(GstCaps) result = NULL;
  GstCaps *filter;

  gst_query_parse_caps(query, &filter);
  result = filter != NULL ? gst_caps_intersect_full(filter, caps, GST_CAPS_INTERSECT_FIRST) : gst_caps_ref(caps);
  gst_query_set_caps_result(query, result);
  return TRUE;
}

void
gstx_peer_latency(GstPad *pad, gboolean *live, GstClockTime *min)
{
  GstQuery *query = gst_query_new_latency();

  gst_pad_peer_query(pad, query);
  gst_query_parse_latency(query, live, min, NULL);
  gst_query_unref(query);
}
