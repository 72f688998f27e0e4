/* The facts from which downstream.go describes what follows a source pad. */
#include "shim.h"

/* Takes the iterator, which may be NULL, and returns its objects. */
GPtrArray *
gstx_collect(GstIterator *iterator)
{
  GPtrArray *all = g_ptr_array_new_with_free_func(gst_object_unref);
  g_autoptr(GstIterator) items = iterator;
  g_auto(GValue) item = G_VALUE_INIT;

  while (items != NULL) {
    switch (gst_iterator_next(items, &item)) {
      case GST_ITERATOR_OK:
        g_ptr_array_add(all, g_value_dup_object(&item));
        g_value_reset(&item);
        break;
      case GST_ITERATOR_RESYNC:
        g_ptr_array_set_size(all, 0);
        gst_iterator_resync(items);
        break;
      default:
        return all;
    }
  }
  return all;
}

/* GStreamer tells upstream of a new link, but not of one that is undone. One count for the whole
 * process ties no pad's life to another's, and costs no more than a needless look. */
static gint unlinks;

static void
count_unlink(GstPad *pad, GstPad *peer, gpointer data)
{
  g_atomic_int_inc(&unlinks);
}

void
gstx_watch_link(GstPad *src)
{
  if (g_signal_handler_find(src, G_SIGNAL_MATCH_FUNC, 0, 0, NULL, count_unlink, NULL) == 0)
    g_signal_connect(src, "unlinked", G_CALLBACK(count_unlink), NULL);
}

GstxLinks
gstx_check_links(GstPad *src)
{
  return (GstxLinks) { gst_pad_check_reconfigure(src), g_atomic_int_get(&unlinks) };
}

static gboolean
has_property(GstElement *element, const char *name, GType type)
{
  GParamSpec *spec = g_object_class_find_property(G_OBJECT_GET_CLASS(element), name);

  return spec != NULL && spec->value_type == type && (spec->flags & G_PARAM_READABLE) != 0;
}

GstxFacts
gstx_facts_of(GstElement *element)
{
  GstElementFactory *factory = gst_element_get_factory(element);
  GstxFacts facts = { .bin = GST_IS_BIN(element) };

  if (factory != NULL) {
    facts.factory = GST_OBJECT_NAME(factory);
    facts.klass = gst_element_get_metadata(element, GST_ELEMENT_METADATA_KLASS);
  }
  GST_OBJECT_LOCK(element);
  facts.flagged_sink = GST_OBJECT_FLAG_IS_SET(element, GST_ELEMENT_FLAG_SINK);
  facts.takes_input = element->numsinkpads > 0;
  GST_OBJECT_UNLOCK(element);
  facts.sink = facts.flagged_sink && !facts.bin;
  if (facts.sink && has_property(element, "sync", G_TYPE_BOOLEAN))
    g_object_get(element, "sync", &facts.sync, NULL);
  for (GList *item = gst_element_get_pad_template_list(element); item != NULL; item = item->next) {
    GstPadTemplate *templ = item->data;

    facts.takes_input |= templ->direction == GST_PAD_SINK;
    facts.adds_pads |= templ->direction == GST_PAD_SRC && templ->presence == GST_PAD_SOMETIMES;
    facts.takes_requests |= templ->direction == GST_PAD_SINK && templ->presence == GST_PAD_REQUEST;
  }
  return facts;
}

/* Whether the application has told a decodebin to stop before audio or video is raw, or decides that itself. */
gboolean
gstx_may_stop_decoding(GstElement *bin)
{
  guint asks = g_signal_lookup("autoplug-continue", G_OBJECT_TYPE(bin));
  g_autoptr(GstCaps) caps = NULL;

  if (asks != 0 && g_signal_has_handler_pending(bin, asks, 0, FALSE))
    return TRUE;
  if (has_property(bin, "caps", GST_TYPE_CAPS))
    g_object_get(bin, "caps", &caps, NULL);
  for (guint i = 0; caps != NULL && i < gst_caps_get_size(caps); i++) {
    const char *type = gst_structure_get_name(gst_caps_get_structure(caps, i));

    if ((g_str_has_prefix(type, "video/") || g_str_has_prefix(type, "audio/")) && !g_str_has_suffix(type, "/x-raw"))
      return TRUE;
  }
  return caps != NULL && gst_caps_is_any(caps);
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

gboolean
gstx_has_decryptor(void)
{
  GList *decryptors = gst_element_factory_list_get_elements(GST_ELEMENT_FACTORY_TYPE_DECRYPTOR, GST_RANK_MARGINAL);
  gboolean found = decryptors != NULL;

  gst_plugin_feature_list_free(decryptors);
  return found;
}
