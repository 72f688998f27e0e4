/* The C side of gstx. Buffers, events and pad callbacks stay in C, where their
 * lifetime does not depend on Go's garbage collector. */
#pragma once

#include <gst/gst.h>
#include <stdint.h>

/* The most memories that a GstBuffer holds. */
#define GSTX_MAX_MEMORIES 16

/* The values of media.Flags. */
enum {
  GSTX_DELTA = 1 << 0,
  GSTX_DISCONT = 1 << 1,
  GSTX_HEADER = 1 << 2,
  GSTX_DROPPABLE = 1 << 3,
  GSTX_HAS_LEVEL = 1 << 4,
  GSTX_OWN_TIME = 1 << 5,
  GSTX_LIVE = 1 << 6,
};

typedef struct {
  gint64 pts, dts, duration;
  guint8 flags, level;
  guint16 trim_start, trim_end;
} GstxMeta;

/* An input buffer, with each of its memories mapped by itself. */
typedef struct {
  GstBuffer *buffer;
  GstxMeta meta;
  guint count;
  GstMapInfo maps[GSTX_MAX_MEMORIES];
} GstxInput;

/* Parts of input buffers that wait to become one output buffer.
 *
 * Here and in gstx_push, addresses are integers. cgo would check each pointer at each call, which
 * costs as much as the call. */
typedef struct {
  uintptr_t data;
  gsize size, capacity;
} GstxKept;

/* A buffer to be made of a head and a range of the input. */
typedef struct {
  gsize head_size, offset, size;
  GstxMeta meta;
} GstxOutput;

typedef struct {
  char *id, *caps, *language, *title, *codec;
  guint bitrate;
  GstStreamType type;
  GstStreamFlags flags;
} GstxStream;

typedef struct {
  const char *language, *orientation;
  guint bitrate;
} GstxTags;

/* What any element says of itself. The texts are NULL if no factory made it. */
typedef struct {
  const char *factory, *klass;
  gboolean bin, sink, sync;
  gboolean flagged_sink;   /* as a bin that has a sink is too */
  gboolean takes_input;    /* it has sink pads, or a template for them */
  gboolean takes_requests; /* for sink pads */
  gboolean adds_pads;      /* it has a template for sometimes source pads */
} GstxFacts;

typedef struct {
  gboolean reconfigure; /* the pad has had that event since the last check */
  gint unlinks;         /* how many watched links have been undone */
} GstxLinks;

/* fork.c */
extern gboolean gstx_forked;
void gstx_fail_forked(GstElement *element);
void gstx_add_bare_pads(GstElement *element, gpointer klass);
GstPad *gstx_request_bare_pad(GstElement *element, GstPadTemplate *templ, const gchar *name);

/* type.c */
GType gstx_register_element_type(const char *name, uintptr_t handle);
GType gstx_register_pad_type(const char *name, uintptr_t handle);
void gstx_add_template(gpointer klass, const char *name, GstPadDirection direction, GstPadPresence presence,
    const char *caps, GType pad_type);

/* object.c */
void gstx_attach(gpointer object, uintptr_t handle);
uintptr_t gstx_handle_of(gpointer object);
void gstx_object_class_init(gpointer klass);
void gstx_element_class_init(gpointer klass);
void gstx_install_discreet(gpointer klass, guint id, const char *name, const char *nick, const char *blurb, const char *initial,
    GParamFlags flags);
void gstx_install_enum(gpointer klass, guint id, const char *type_name, const char *name, const char *nick,
    const char *blurb, gchar **nicks, gchar **descriptions, gint initial, GParamFlags flags);
void gstx_add_uri_handler(GType type, gboolean sink);
void gstx_add_child_proxy(GType type);
GstStateChangeReturn gstx_chain_up(GstElement *element, GstStateChange transition);
void gstx_set_flags(GstElement *element, guint flags);
void gstx_post(GstElement *element, GstMessageType type, GQuark domain, gint code, const char *text, const char *debug,
    const char *file, const char *function, gint line);
void gstx_log(GstDebugCategory *category, GstDebugLevel level, const char *file, const char *function, gint line,
    gpointer object, const char *text);
void gstx_add_signal(gpointer klass, const char *name, guint strings, gboolean asks);
gboolean gstx_has_handler(GstElement *element, const char *name);
gboolean gstx_emit(GstElement *element, const char *name, gchar **strings, gboolean asks);
void gstx_append_structure(GstStructure *structure, const char *name, GstStructure *item);
void gstx_append_to_array(GValue *array, GstStructure *item);

/* upstream.c */
gboolean gstx_peer_is_seekable(GstPad *pad);
GstElement *gstx_find_upstream(GstPad *pad, gboolean muxer);
const char *gstx_factory_name(GstElement *element);
gchar *gstx_get_text(GstElement *element, const char *property);
void gstx_set_number_between_frames(GstElement *element, const char *property, guint64 number);
gboolean gstx_set_number(GstElement *element, const char *property, guint64 number);
gboolean gstx_set_field(GstElement *element, const char *property, const char *field, gint number);
void gstx_request_key_frame(GstPad *pad, GstClockTime running_time);

/* downstream.c */
GPtrArray *gstx_collect(GstIterator *iterator);
void gstx_watch_link(GstPad *src);
GstxLinks gstx_check_links(GstPad *src);
GstxFacts gstx_facts_of(GstElement *element);
gboolean gstx_may_stop_decoding(GstElement *bin);
gboolean gstx_has_decoder(const char *media_type);
gboolean gstx_has_decryptor(void);

/* pipeline.c */
gboolean gstx_pad_is_eos(GstPad *pad);
void gstx_send_eos_async(GstPad *pad, guint32 seqnum, gboolean described);

/* stream.c */
void gstx_add_stream(GstStreamCollection *collection, GstStreamCollection *previous, GstxStream description);
void gstx_post_selected(GstElement *element, GstStreamCollection *collection, gchar **ids, guint32 seqnum);
void gstx_start_stream(GstPad *pad, GstStreamCollection *collection, const char *id, guint group, gboolean sparse);
void gstx_start_derived_stream(GstPad *src, GstPad *sink, const char *name);
GstxTags gstx_tags_of(GstEvent *event);
void gstx_push_orientation(GstPad *pad, const char *orientation);
void gstx_push_own_collection(GstPad *pad);
void gstx_push_tags(GstPad *pad, GstStreamCollection *collection, const char *id);
gboolean gstx_forward_stream_start(GstPad *src, GstEvent *event);
gboolean gstx_parent_autoplugs(GstElement *element);
gboolean gstx_parent_is_streams_aware(GstElement *element);

/* pull.c */
void gstx_pad_prefer_pull(GstPad *pad);
GstFlowReturn gstx_pull_and_chain(GstPad *pad, guint64 offset, guint size, gsize *got);
GstFlowReturn gstx_pull_into(GstPad *pad, guint64 offset, guint8 *data, guint size, gsize *got);
void gstx_suspend_pulling(GstPad *pad);
void gstx_resume_pulling(GstPad *pad);

/* list.c */
GstFlowReturn gstx_chain_list(GstPad *pad, GstObject *parent, GstBufferList *list);
gboolean gstx_takes_lists(GstPad *src);
GstFlowReturn gstx_push_list(GstPad *pad, uintptr_t input, const guint8 *heads, const GstxOutput *outputs, guint count);

/* pad.c */
GstPad *gstx_pad_new(GstElement *element, const char *template_name, const char *name);
void gstx_pad_set_functions(GstPad *pad, uintptr_t handle);
GstFlowReturn gstx_chain(GstPad *pad, GstObject *parent, GstBuffer *buffer);
void gstx_keep(GstxKept *kept, uintptr_t input, gsize offset, gsize size, gsize total);
GstFlowReturn gstx_chain_inputs(GstPad *pad, GstObject *parent, GstxInput *inputs, guint count);
GstBuffer *gstx_new_buffer(GstxKept *kept, const GstxInput *input, const guint8 *head, const GstxOutput *output);
GstFlowReturn gstx_push(uintptr_t pad, GstxKept *kept, uintptr_t input, const guint8 *head, GstxOutput output);
void gstx_discard(GstxKept *kept);
gboolean gstx_accepts(GstPad *pad, const char *caps);
gboolean gstx_set_caps(GstPad *pad, const char *caps);
gboolean gstx_push_segment(GstPad *pad, gdouble rate, gint64 start, gint64 stop, gint64 base, gint64 time, guint32 seqnum);
gboolean gstx_answer_caps(GstQuery *query, const char *caps);
void gstx_peer_latency(GstPad *pad, gboolean *live, GstClockTime *min);
