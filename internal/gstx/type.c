/* The GTypes of elements and their request pads. Each keeps the handle of its Class. */
#include "_cgo_export.h"
#include "shim.h"

static G_DEFINE_QUARK(gst-locmaf-class, class)

/* While an instance is initialized, it has the type whose function is running. */
static uintptr_t
class_of(GTypeInstance *instance)
{
  return (uintptr_t) g_type_get_qdata(G_TYPE_FROM_INSTANCE(instance), class_quark());
}

static void
element_class_init(gpointer klass, gpointer handle)
{
  gstx_object_class_init(klass);
  gstx_element_class_init(klass);
  gstxElementClassInit((uintptr_t) handle, klass);
}

static void
element_init(GTypeInstance *element, gpointer klass)
{
  if (gstx_forked)
    gstx_add_bare_pads((GstElement *) element, klass);
  else
    gstxElementInit(class_of(element), (GstElement *) element);
}

static void
pad_class_init(gpointer klass, gpointer handle)
{
  gstx_object_class_init(klass);
  gstxPadClassInit((uintptr_t) handle, klass);
}

static void
pad_init(GTypeInstance *pad, gpointer klass)
{
  if (!gstx_forked)
    gstxPadInit(class_of(pad), (GstPad *) pad);
}

static GType
register_type(GType parent, const char *name, uintptr_t handle, GClassInitFunc class_init, GInstanceInitFunc init)
{
  GTypeInfo info = { .class_init = class_init, .class_data = (gpointer) handle, .instance_init = init };
  GTypeQuery sizes;
  GType type;

  g_type_query(parent, &sizes);
  info.class_size = sizes.class_size;
  info.instance_size = sizes.instance_size;
  type = g_type_register_static(parent, name, &info, 0);
  g_type_set_qdata(type, class_quark(), (gpointer) handle);
  return type;
}

GType
gstx_register_element_type(const char *name, uintptr_t handle)
{
  return register_type(GST_TYPE_ELEMENT, name, handle, element_class_init, element_init);
}

GType
gstx_register_pad_type(const char *name, uintptr_t handle)
{
  return register_type(GST_TYPE_PAD, name, handle, pad_class_init, pad_init);
}

void
gstx_add_template(gpointer klass, const char *name, GstPadDirection direction, GstPadPresence presence,
    const char *text, GType pad_type)
{
  g_autoptr(GstCaps) caps = gst_caps_from_string(text);

  gst_element_class_add_pad_template(klass, pad_type != G_TYPE_NONE
      ? gst_pad_template_new_with_gtype(name, direction, presence, caps, pad_type)
      : gst_pad_template_new(name, direction, presence, caps));
}
