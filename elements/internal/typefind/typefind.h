/* The typefinder for .locmaf files. */
#pragma once

#include <gst/gst.h>

gboolean gst_locmaf_type_find_register(GstPlugin *plugin);
