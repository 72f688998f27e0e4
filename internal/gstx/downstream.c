/* What a source pad leads to. */
#include <string.h>

#include "shim.h"

/* Far more pads than any real pipeline has; it ends the search in one with a loop. */
#define MAX_STEPS 1024

static gboolean
is_a(GstObject *object, const char *class_word)
{
  return GST_IS_ELEMENT(object) && gst_element_get_factory(GST_ELEMENT(object)) != NULL
      && strstr(gst_element_get_metadata(GST_ELEMENT(object), GST_ELEMENT_METADATA_KLASS), class_word) != NULL;
}

static gboolean
is_sink(GstObject *object)
{
  return GST_IS_ELEMENT(object) && !GST_IS_BIN(object) && GST_OBJECT_FLAG_IS_SET(object, GST_ELEMENT_FLAG_SINK);
}

/* moqsink has the property too, but never holds live input for the clock. */
static gboolean
follows_clock(GstObject *sink)
{
  GParamSpec *spec = g_object_class_find_property(G_OBJECT_GET_CLASS(sink), "sync");
  gboolean sync = FALSE;

  if (spec != NULL && spec->value_type == G_TYPE_BOOLEAN && gstx_handle_of(sink) == 0)
    g_object_get(sink, "sync", &sync, NULL);
  return sync;
}

/* Whether a sink that is given encoded frames plays them, or stands in for one that does. */
static gboolean
is_player(GstObject *sink)
{
  return follows_clock(sink) && (is_a(sink, "Video") || is_a(sink, "Audio") || g_str_equal(G_OBJECT_TYPE_NAME(sink), "GstFakeSink"));
}

typedef struct {
  GstxDownstream found;
  guint steps;
  gboolean decoded; /* on the path that is being followed */
  gboolean linked;  /* that path goes on from its last element */
} Walk;

static void follow(Walk *walk, GstPad *src);

static void
follow_link(const GValue *src, gpointer walk)
{
  follow(walk, g_value_get_object(src));
}

static void
follow(Walk *walk, GstPad *src)
{
  g_autoptr(GstPad) pad = gst_pad_get_peer(src);
  g_autoptr(GstObject) parent = pad != NULL ? gst_pad_get_parent(pad) : NULL;
  g_autoptr(GstIterator) links = NULL;
  gboolean was_decoded = walk->decoded;

  if (parent == NULL || walk->steps++ > MAX_STEPS)
    return;
  /* A decodebin may stop at encoded caps, so it is the elements inside that count. */
  walk->decoded |= is_a(parent, "Decoder") && !GST_IS_BIN(parent);
  if (is_sink(parent)) {
    walk->found.clocked |= follows_clock(parent);
    walk->found.records |= !walk->decoded && !is_player(parent);
  } else {
    walk->found.muxes |= !walk->decoded && is_a(parent, "Muxer");
    walk->found.records |= walk->found.muxes;
    walk->linked = FALSE;
    links = gst_pad_iterate_internal_links(pad);
    if (links != NULL)
      gst_iterator_foreach(links, follow_link, walk);
    walk->found.open |= !walk->linked;
    walk->found.open_encoded |= !walk->linked && !walk->decoded;
  }
  walk->linked = TRUE;
  walk->decoded = was_decoded;
}

/* Internal links lead through bins too. */
GstxDownstream
gstx_survey_pad(GstPad *pad)
{
  Walk walk = { 0 };

  follow(&walk, pad);
  walk.found.linked = walk.linked;
  return walk.found;
}

static void
note_element(const GValue *value, gpointer data)
{
  GstObject *element = g_value_get_object(value);
  GstxPipeline *found = data;

  found->decodes |= is_a(element, "Decoder") || is_a(element, "Player");
  found->muxes |= is_a(element, "Muxer");
  found->encodes |= is_a(element, "Encoder");
  found->has_sink |= is_sink(element) && gstx_handle_of(element) == 0;
  found->clocked |= is_sink(element) && follows_clock(element);
  found->records |= is_a(element, "Muxer") || (is_sink(element) && !is_player(element));
}

GstxPipeline
gstx_survey_pipeline(GstElement *element)
{
  g_autoptr(GstObject) top = gst_object_ref(GST_OBJECT(element));
  g_autoptr(GstIterator) elements = NULL;
  GstxPipeline found = { 0 };

  for (GstObject *parent; (parent = gst_object_get_parent(top)) != NULL; top = parent) {
    found.decodes |= is_a(parent, "Player");
    gst_object_unref(top);
  }
  if (GST_IS_BIN(top)) {
    elements = gst_bin_iterate_recurse(GST_BIN(top));
    while (gst_iterator_foreach(elements, note_element, &found) == GST_ITERATOR_RESYNC)
      gst_iterator_resync(elements);
  }
  return found;
}

gboolean
gstx_has_decoder(const char *media_type)
{
  g_autoptr(GstCaps) caps = gst_caps_new_empty_simple(media_type);
  GList *decoders = gst_element_factory_list_get_elements(GST_ELEMENT_FACTORY_TYPE_DECODER, GST_RANK_MARGINAL);
  gboolean found = FALSE;

  for (GList *item = decoders; item != NULL && !found; item = item->next)
    found = gst_element_factory_can_sink_any_caps(item->data, caps);
  gst_plugin_feature_list_free(decoders);
  return found;
}
