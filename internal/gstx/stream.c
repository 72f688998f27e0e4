/* Stream collections. */
#include "shim.h"

static GstStream *
find_stream(GstStreamCollection *collection, const char *id)
{
  for (guint i = 0; collection != NULL && i < gst_stream_collection_get_size(collection); i++) {
    GstStream *stream = gst_stream_collection_get_stream(collection, i);

    if (g_str_equal(gst_stream_get_stream_id(stream), id))
      return stream;
  }
  return NULL;
}

static void
add_text(GstTagList *tags, const char *tag, const char *text)
{
  if (*text != '\0')
    gst_tag_list_add(tags, GST_TAG_MERGE_REPLACE, tag, text, NULL);
}

/* A stream that the previous collection has stays the same object, as pads refer to it. */
void
gstx_add_stream(GstStreamCollection *collection, GstStreamCollection *previous, GstxStream description)
{
  g_autoptr(GstCaps) caps = gst_caps_from_string(description.caps);
  g_autoptr(GstTagList) tags = gst_tag_list_new_empty();
  GstStream *stream = find_stream(previous, description.id);
  const char *codec_tag = description.type == GST_STREAM_TYPE_VIDEO ? GST_TAG_VIDEO_CODEC
      : description.type == GST_STREAM_TYPE_AUDIO ? GST_TAG_AUDIO_CODEC : GST_TAG_CODEC;

  if (stream != NULL)
    gst_object_ref(stream);
  else
    stream = gst_stream_new(description.id, caps, description.type, description.flags);
  add_text(tags, GST_TAG_LANGUAGE_CODE, description.language);
  add_text(tags, GST_TAG_TITLE, description.title);
  add_text(tags, codec_tag, description.codec);
  if (description.bitrate > 0)
    gst_tag_list_add(tags, GST_TAG_MERGE_REPLACE, GST_TAG_BITRATE, description.bitrate, NULL);
  gst_stream_set_tags(stream, tags);
  gst_stream_collection_add_stream(collection, stream);
}

void
gstx_post_selected(GstElement *element, GstStreamCollection *collection, gchar **ids, guint32 seqnum)
{
  GstMessage *message = gst_message_new_streams_selected(GST_OBJECT(element), collection);

  for (; *ids != NULL; ids++) {
    GstStream *stream = find_stream(collection, *ids);

    if (stream != NULL)
      gst_message_streams_selected_add(message, stream);
  }
  if (seqnum != GST_SEQNUM_INVALID)
    gst_message_set_seqnum(message, seqnum);
  gst_element_post_message(element, message);
}

void
gstx_start_stream(GstPad *pad, GstStreamCollection *collection, const char *id, guint group, gboolean sparse)
{
  GstStream *stream = find_stream(collection, id);
  GstEvent *event = gst_event_new_stream_start(id);

  gst_event_set_group_id(event, group);
  if (stream != NULL)
    gst_event_set_stream(event, stream);
  gst_event_set_stream_flags(event, stream != NULL ? gst_stream_get_stream_flags(stream) : sparse ? GST_STREAM_FLAG_SPARSE : 0);
  gst_pad_push_event(pad, event);
}

void
gstx_push_own_collection(GstPad *pad)
{
  g_autoptr(GstStreamCollection) collection = gst_stream_collection_new(NULL);

  gst_stream_collection_add_stream(collection, gst_pad_get_stream(pad));
  gst_pad_push_event(pad, gst_event_new_stream_collection(collection));
}

void
gstx_push_tags(GstPad *pad, GstStreamCollection *collection, const char *id)
{
  GstStream *stream = find_stream(collection, id);
  GstTagList *tags = stream != NULL ? gst_stream_get_tags(stream) : NULL;

  if (tags != NULL)
    gst_pad_push_event(pad, gst_event_new_tag(tags));
}

gboolean
gstx_parent_is_streams_aware(GstElement *element)
{
  g_autoptr(GstObject) parent = gst_object_get_parent(GST_OBJECT(element));

  return parent != NULL && GST_OBJECT_FLAG_IS_SET(parent, GST_BIN_FLAG_STREAMS_AWARE);
}

gboolean
gstx_parent_autoplugs(GstElement *element)
{
  g_autoptr(GstObject) parent = gst_object_get_parent(GST_OBJECT(element));

  return parent != NULL && g_signal_lookup("autoplug-continue", G_OBJECT_TYPE(parent)) != 0;
}

/* A converter's output is not the stream that a GstStream describes. */
gboolean
gstx_forward_stream_start(GstPad *src, GstEvent *event)
{
  GstEvent *bare = gst_event_copy(event);

  gst_structure_remove_field(gst_event_writable_structure(bare), "stream");
  return gst_pad_push_event(src, bare);
}

/* Starts a stream that the element makes of its input, in the same group as that. */
void
gstx_start_derived_stream(GstPad *src, GstPad *sink, const char *name)
{
  g_autoptr(GstEvent) input = gst_pad_get_sticky_event(sink, GST_EVENT_STREAM_START, 0);
  g_autofree gchar *id = gst_pad_create_stream_id(src, GST_PAD_PARENT(sink), name);
  GstEvent *event = gst_event_new_stream_start(id);
  guint group;

  if (input == NULL || !gst_event_parse_group_id(input, &group))
    group = gst_util_group_id_next();
  gst_event_set_group_id(event, group);
  gst_pad_push_event(src, event);
}

/* The strings belong to the event. A global bitrate is that of all streams together. */
GstxTags
gstx_tags_of(GstEvent *event)
{
  static const char *const bitrates[] = { GST_TAG_NOMINAL_BITRATE, GST_TAG_BITRATE, GST_TAG_MAXIMUM_BITRATE };
  GstxTags found = { 0 };
  GstTagList *tags;

  gst_event_parse_tag(event, &tags);
  gst_tag_list_peek_string_index(tags, GST_TAG_LANGUAGE_CODE, 0, &found.language);
  gst_tag_list_peek_string_index(tags, GST_TAG_IMAGE_ORIENTATION, 0, &found.orientation);
  for (guint i = 0; i < G_N_ELEMENTS(bitrates) && found.bitrate == 0 && gst_tag_list_get_scope(tags) == GST_TAG_SCOPE_STREAM; i++)
    gst_tag_list_get_uint(tags, bitrates[i], &found.bitrate);
  return found;
}

/* A tag event replaces the last of its scope, so this one repeats that. */
void
gstx_push_orientation(GstPad *pad, const char *orientation)
{
  GstTagList *tags = gst_tag_list_new(GST_TAG_IMAGE_ORIENTATION, orientation, NULL), *sent;
  GstEvent *event;

  for (guint i = 0; (event = gst_pad_get_sticky_event(pad, GST_EVENT_TAG, i)) != NULL; i++) {
    gst_event_parse_tag(event, &sent);
    if (gst_tag_list_get_scope(sent) == GST_TAG_SCOPE_STREAM)
      gst_tag_list_insert(tags, sent, GST_TAG_MERGE_KEEP);
    gst_event_unref(event);
  }
  gst_pad_push_event(pad, gst_event_new_tag(tags));
}
