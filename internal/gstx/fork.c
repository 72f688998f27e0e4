/* A child that forks without exec has none of the Go runtime's threads, so a call into Go
 * may never return. Each way into Go asks gstx_forked first, and does without. */
#include <pthread.h>

#include "shim.h"

gboolean gstx_forked;

static void
note_fork(void)
{
  gstx_forked = TRUE;
}

__attribute__((constructor)) static void
watch_for_fork(void)
{
  pthread_atfork(NULL, NULL, note_fork);
}

void
gstx_fail_forked(GstElement *element)
{
  GST_ELEMENT_ERROR(element, LIBRARY, INIT,
      ("this process was forked after the plugin had loaded, and the plugin cannot run in it; use spawn or exec, "
       "as with multiprocessing.set_start_method(\"spawn\") in Python, or set CK_FORK=no for gst-check"), (NULL));
}

/* Gives an element its pads with no functions, so that a pipeline links and gets as far as that error. */
void
gstx_add_bare_pads(GstElement *element, gpointer klass)
{
  for (GList *item = gst_element_class_get_pad_template_list(klass); item != NULL; item = item->next) {
    if (GST_PAD_TEMPLATE_PRESENCE(item->data) == GST_PAD_ALWAYS)
      gst_element_add_pad(element, gst_pad_new_from_template(item->data, GST_PAD_TEMPLATE_NAME_TEMPLATE(item->data)));
  }
}

GstPad *
gstx_request_bare_pad(GstElement *element, GstPadTemplate *templ, const gchar *name)
{
  GstPad *pad = gst_pad_new_from_template(templ, name);

  return gst_element_add_pad(element, pad) ? pad : NULL;
}
