/* libgstlocmaftypefind.so: the typefinder, as a plugin with no Go in it. */
#include "typefind.h"

/* GST_PLUGIN_DEFINE would name the release that it is built with, and older ones would refuse it. */
static const GstPluginDesc descriptor = {
  .major_version = GST_VERSION_MAJOR,
  .minor_version = 20,
  .name = "locmaftypefind",
  .description = "Recognises .locmaf files",
  .plugin_init = gst_locmaf_type_find_register,
  .version = VERSION,
  .license = "MIT/X11",
  .source = "gst-locmaf",
  .package = "gst-locmaf",
  .origin = "gst-locmaf",
};

GST_PLUGIN_EXPORT const GstPluginDesc *
gst_plugin_locmaftypefind_get_desc(void)
{
  return &descriptor;
}
