/* What a sink pad asks of the elements upstream of it. */
#include <string.h>

#include "shim.h"

/* Far more pads than any real path has; it ends the search in a pipeline with a loop. */
#define MAX_STEPS 256

static gboolean
is_wanted(GstObject *object, gboolean muxer)
{
  const gchar *klass;

  if (!GST_IS_ELEMENT(object) || GST_IS_BIN(object) || gst_element_get_factory(GST_ELEMENT(object)) == NULL)
    return FALSE;
  klass = gst_element_get_metadata(GST_ELEMENT(object), GST_ELEMENT_METADATA_KLASS);
  if (muxer)
    return strstr(klass, "Muxer") != NULL;
  return strstr(klass, "Encoder") != NULL && strstr(klass, "Video") != NULL;
}

static void
enqueue(const GValue *pad, gpointer queue)
{
  g_queue_push_tail(queue, g_value_dup_object(pad));
}

/* Returns the nearest muxer or else video encoder, with a reference. Internal links lead through bins too. */
GstElement *
gstx_find_upstream(GstPad *pad, gboolean muxer)
{
  GQueue sink_pads = G_QUEUE_INIT;
  GstElement *found = NULL;

  g_queue_push_tail(&sink_pads, gst_object_ref(pad));
  for (guint step = 0; step < MAX_STEPS && found == NULL && !g_queue_is_empty(&sink_pads); step++) {
    g_autoptr(GstPad) sink = g_queue_pop_head(&sink_pads);
    g_autoptr(GstPad) src = gst_pad_get_peer(sink);
    g_autoptr(GstObject) parent = src != NULL ? gst_pad_get_parent(src) : NULL;
    g_autoptr(GstIterator) links = parent != NULL ? gst_pad_iterate_internal_links(src) : NULL;

    if (is_wanted(parent, muxer))
      found = GST_ELEMENT(g_steal_pointer(&parent));
    else if (links != NULL)
      gst_iterator_foreach(links, enqueue, &sink_pads);
  }
  g_queue_clear_full(&sink_pads, gst_object_unref);
  return found;
}

const char *
gstx_factory_name(GstElement *element)
{
  return GST_OBJECT_NAME(gst_element_get_factory(element));
}

static GParamSpec *
find_property(GstElement *element, const char *name, GParamFlags flags)
{
  GParamSpec *spec = g_object_class_find_property(G_OBJECT_GET_CLASS(element), name);

  return spec != NULL && (spec->flags & flags) != 0 ? spec : NULL;
}

/* Returns a value as gst-launch-1.0 takes it, or NULL. */
gchar *
gstx_get_text(GstElement *element, const char *property)
{
  g_auto(GValue) value = G_VALUE_INIT;

  if (find_property(element, property, G_PARAM_READABLE) == NULL)
    return NULL;
  g_object_get_property(G_OBJECT(element), property, &value);
  return gst_value_serialize(&value);
}

/* Sets an integer property of any type to the nearest value that it allows. */
gboolean
gstx_set_number(GstElement *element, const char *property, guint64 number)
{
  GParamSpec *spec = find_property(element, property, G_PARAM_WRITABLE);
  g_auto(GValue) given = G_VALUE_INIT;
  g_auto(GValue) value = G_VALUE_INIT;

  if (spec == NULL)
    return FALSE;
  /* Many properties that can change in PLAYING have none of these flags. */
  if ((spec->flags & (GST_PARAM_MUTABLE_READY | GST_PARAM_MUTABLE_PAUSED)) != 0 && (spec->flags & GST_PARAM_MUTABLE_PLAYING) == 0)
    return FALSE;
  g_value_set_uint64(g_value_init(&given, G_TYPE_UINT64), MIN(number, G_MAXINT));
  if (!g_value_transform(&given, g_value_init(&value, spec->value_type)))
    return FALSE;
  g_param_value_validate(spec, &value);
  g_object_set_property(G_OBJECT(element), property, &value);
  return TRUE;
}

gboolean
gstx_set_field(GstElement *element, const char *property, const char *field, gint number)
{
  GParamSpec *spec = find_property(element, property, G_PARAM_WRITABLE);
  g_autoptr(GstStructure) structure = NULL;

  if (spec == NULL || spec->value_type != GST_TYPE_STRUCTURE)
    return FALSE;
  g_object_get(element, property, &structure, NULL);
  if (structure == NULL)
    structure = gst_structure_new_empty("controls");
  gst_structure_set(structure, field, G_TYPE_INT, number, NULL);
  g_object_set(element, property, structure, NULL);
  return TRUE;
}

#define PENDING "gst-locmaf-pending-change"

typedef struct {
  const gchar *property;
  guint64 number;
} Change;

static GstPadProbeReturn
apply_change(GstPad *pad, GstPadProbeInfo *info, gpointer data)
{
  g_autofree Change *change = g_object_steal_data(G_OBJECT(pad), PENDING);

  if (change == NULL)
    return GST_PAD_PROBE_OK; /* it is being replaced */
  gstx_set_number(GST_PAD_PARENT(pad), change->property, change->number);
  return GST_PAD_PROBE_REMOVE;
}

/* Sets it before the next input frame. A later change replaces one that still waits. */
void
gstx_set_number_between_frames(GstElement *element, const char *property, guint64 number)
{
  g_autoptr(GstPad) pad = gst_element_get_static_pad(element, "sink");
  g_autofree Change *waiting = g_object_steal_data(G_OBJECT(pad), PENDING);
  Change *change = g_new(Change, 1);

  *change = (Change) { g_intern_string(property), number };
  g_object_set_data_full(G_OBJECT(pad), PENDING, change, g_free);
  if (waiting == NULL)
    gst_pad_add_probe(pad, GST_PAD_PROBE_TYPE_BUFFER, apply_change, NULL, NULL);
}

/* This is gst_video_event_new_upstream_force_key_unit, without linking its library. */
void
gstx_request_key_frame(GstPad *pad, GstClockTime running_time)
{
  GstStructure *request = gst_structure_new("GstForceKeyUnit", "running-time", GST_TYPE_CLOCK_TIME, running_time,
      "all-headers", G_TYPE_BOOLEAN, TRUE, "count", G_TYPE_UINT, 0, NULL);

  gst_pad_push_event(pad, gst_event_new_custom(GST_EVENT_CUSTOM_UPSTREAM, request));
}

gboolean
gstx_peer_is_seekable(GstPad *pad)
{
  g_autoptr(GstQuery) query = gst_query_new_seeking(GST_FORMAT_BYTES);
  gboolean seekable = FALSE;

  if (gst_pad_peer_query(pad, query))
    gst_query_parse_seeking(query, NULL, &seekable, NULL, NULL);
  return seekable;
}
