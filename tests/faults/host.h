#include <gst/gst.h>

void host_init(void);
gint host_live_objects(void);
gchar *host_next_message(GstElement *pipeline, GstClockTime timeout);
gchar *host_get(GstElement *pipeline, const char *path);
void host_set(GstElement *pipeline, const char *path, const char *value);
void host_keep_messages(GstElement *pipeline);
void host_exercise(GstElement *pipeline);
void host_keep_linking(GstElement *pipeline);
void host_flush(GstElement *pipeline);
GstElement *host_add_branch(GstElement *pipeline, const char *description);
void host_remove_branch(GstElement *pipeline, GstElement *branch);
