#include "typefind.h"

#include <string.h>

#define MEDIA_TYPE "application/x-locmaf-stream"
/* The element_type of rawBoxes. */
#define RAW_BOXES 4

/* A file begins with the length of its first object, which holds the CMAF header as raw boxes. */
static void
find_file(GstTypeFind *find, gpointer data)
{
  const guint8 *start = gst_type_find_peek(find, 0, 1), *object;
  guint width = 1;
  guint64 length;

  if (start == NULL)
    return;
  /* A vi64 has a leading 1 bit for each byte after its first (MOQT, 1.4.1). */
  while (width < 9 && (start[0] << (width - 1) & 0x80) != 0)
    width++;
  start = gst_type_find_peek(find, 0, width + 9);
  if (start == NULL)
    return;
  length = start[0] & 0xff >> width;
  for (guint i = 1; i < width; i++)
    length = length << 8 | start[i];
  object = start + width; /* the element's type, and a box's size and name */
  if (length >= 9 && object[0] == RAW_BOXES && (memcmp(object + 5, "ftyp", 4) == 0 || memcmp(object + 5, "moov", 4) == 0))
    gst_type_find_suggest_empty_simple(find, GST_TYPE_FIND_MAXIMUM, MEDIA_TYPE);
}

gboolean
gst_locmaf_type_find_register(GstPlugin *plugin)
{
  g_autoptr(GstCaps) caps = gst_caps_new_empty_simple(MEDIA_TYPE);

  GST_MINI_OBJECT_FLAG_SET(caps, GST_MINI_OBJECT_FLAG_MAY_BE_LEAKED);
  return gst_type_find_register(plugin, MEDIA_TYPE, GST_RANK_PRIMARY, find_file, "locmaf", caps, NULL, NULL);
}
