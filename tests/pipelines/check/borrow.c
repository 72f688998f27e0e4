/* A plugin that lends the system's x264 and libav elements to GStreamer 1.20, for which conda-forge
 * has none. GStreamer would refuse their own plugins for naming a later release. */
#include <gmodule.h>
#include <gst/gst.h>

static gboolean
borrow(GstPlugin *plugin, const gchar *name)
{
  g_autofree gchar *path = g_strdup_printf("%s/libgst%s.so", SYSTEM_PLUGINS, name);
  g_autofree gchar *symbol = g_strdup_printf("gst_plugin_%s_get_desc", name);
  GModule *module = g_module_open(path, G_MODULE_BIND_LAZY | G_MODULE_BIND_LOCAL);
  const GstPluginDesc *(*get_descriptor)(void);

  return module != NULL && g_module_symbol(module, symbol, (gpointer *) &get_descriptor) && get_descriptor()->plugin_init(plugin);
}

static gboolean
init(GstPlugin *plugin)
{
  return borrow(plugin, "x264") && borrow(plugin, "libav");
}

const GstPluginDesc *
gst_plugin_borrow_get_desc(void)
{
  static const GstPluginDesc descriptor = { 1, 20, "borrow", "The system's codecs", init, "1", "GPL", "tests", "tests", "tests" };

  return &descriptor;
}
