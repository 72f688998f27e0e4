/* What drive.c and commands.c share. */
#pragma once

#include <gst/gst.h>

extern GstElement *pipeline;
extern GstStreamCollection *collection; /* the last that was posted */

gboolean on_command(GIOChannel *input, GIOCondition condition, gpointer data);
