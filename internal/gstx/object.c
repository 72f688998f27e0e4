/* Properties, virtual methods, interfaces and messages. */
#include "_cgo_export.h"
#include "shim.h"

static G_DEFINE_QUARK(gst-locmaf-handle, handle)

uintptr_t
gstx_handle_of(gpointer object)
{
  return (uintptr_t) g_object_get_qdata(object, handle_quark());
}

static void
release_handle(gpointer handle)
{
  if (!gstx_forked)
    gstxRelease((uintptr_t) handle);
}

void
gstx_attach(gpointer object, uintptr_t handle)
{
  g_object_set_qdata_full(object, handle_quark(), (gpointer) handle, release_handle);
}

static void
set_property(GObject *object, guint id, const GValue *value, GParamSpec *spec)
{
  if (!gstx_forked)
    gstxSetProperty(gstx_handle_of(object), id, (GValue *) value);
}

static void
get_property(GObject *object, guint id, GValue *value, GParamSpec *spec)
{
  if (gstx_forked)
    g_param_value_set_default(spec, value);
  else
    gstxGetProperty(gstx_handle_of(object), id, value);
}

void
gstx_object_class_init(gpointer klass)
{
  G_OBJECT_CLASS(klass)->set_property = set_property;
  G_OBJECT_CLASS(klass)->get_property = get_property;
}

static GstElementClass *
parent_class(void)
{
  return g_type_class_peek(GST_TYPE_ELEMENT);
}

static GstStateChangeReturn
change_state(GstElement *element, GstStateChange transition)
{
  if (!gstx_forked)
    return gstxChangeState(gstx_handle_of(element), transition);
  if (GST_STATE_TRANSITION_NEXT(transition) <= GST_STATE_TRANSITION_CURRENT(transition))
    return gstx_chain_up(element, transition);
  gstx_fail_forked(element);
  return GST_STATE_CHANGE_FAILURE;
}

GstStateChangeReturn
gstx_chain_up(GstElement *element, GstStateChange transition)
{
  return parent_class()->change_state(element, transition);
}

static GstPad *
request_new_pad(GstElement *element, GstPadTemplate *templ, const gchar *name, const GstCaps *caps)
{
  GstPad *pad = gstx_forked ? gstx_request_bare_pad(element, templ, name) : gstxRequestPad(gstx_handle_of(element), (char *) name);

  if (pad != NULL)
    gst_child_proxy_child_added(GST_CHILD_PROXY(element), G_OBJECT(pad), GST_OBJECT_NAME(pad));
  return pad;
}

static void
release_pad(GstElement *element, GstPad *pad)
{
  gst_child_proxy_child_removed(GST_CHILD_PROXY(element), G_OBJECT(pad), GST_OBJECT_NAME(pad));
  if (gstx_forked)
    gst_element_remove_pad(element, pad);
  else
    gstxReleasePad(gstx_handle_of(element), gstx_handle_of(pad));
}

typedef struct {
  GstEvent *event;
  gboolean handled;
} Sending;

static gboolean
forward_upstream(GstElement *element, GstPad *pad, gpointer data)
{
  Sending *call = data;

  call->handled |= gst_pad_push_event(pad, gst_event_ref(call->event));
  return TRUE;
}

static gboolean
send_event(GstElement *element, GstEvent *event)
{
  Sending call = { event, FALSE };

  call.handled = !gstx_forked && gstxSendEvent(gstx_handle_of(element), event);
  if (!call.handled && GST_OBJECT_FLAG_IS_SET(element, GST_ELEMENT_FLAG_SINK) && GST_EVENT_IS_UPSTREAM(event))
    gst_element_foreach_sink_pad(element, forward_upstream, &call);
  else if (!call.handled)
    return parent_class()->send_event(element, event);
  gst_event_unref(event);
  return call.handled;
}

static gboolean
query(GstElement *element, GstQuery *query)
{
  if (GST_QUERY_TYPE(query) == GST_QUERY_LATENCY && GST_OBJECT_FLAG_IS_SET(element, GST_ELEMENT_FLAG_SINK)) {
    GstClockTime latency = 0;
    gboolean live = !gstx_forked && gstxLatency(gstx_handle_of(element), &latency);

    gst_query_set_latency(query, live, latency, GST_CLOCK_TIME_NONE);
    return TRUE;
  }
  return parent_class()->query(element, query);
}

void
gstx_element_class_init(gpointer klass)
{
  GstElementClass *element_class = klass;

  element_class->change_state = change_state;
  element_class->request_new_pad = request_new_pad;
  element_class->send_event = send_event;
  element_class->query = query;
  if (g_type_is_a(G_TYPE_FROM_CLASS(klass), GST_TYPE_CHILD_PROXY))
    element_class->release_pad = release_pad;
}

void
gstx_set_flags(GstElement *element, guint flags)
{
  GST_OBJECT_FLAG_SET(element, flags);
}

void
gstx_install_enum(gpointer klass, guint id, const char *type_name, const char *name, const char *nick,
    const char *blurb, gchar **nicks, gchar **descriptions, gint initial, GParamFlags flags)
{
  GType type = g_type_from_name(type_name);

  if (type == 0) {
    guint count = g_strv_length(nicks);
    GEnumValue *values = g_new0(GEnumValue, count + 1);

    for (guint i = 0; i < count; i++)
      values[i] = (GEnumValue) { i, g_intern_string(descriptions[i]), g_intern_string(nicks[i]) };
    type = g_enum_register_static(type_name, values);
  }
  g_object_class_install_property(klass, id, g_param_spec_enum(name, nick, blurb, type, initial, flags));
  g_strfreev(nicks);
  g_strfreev(descriptions);
}

/* A pipeline graph shows each property that differs from its default. So text that may hold
 * a token compares equal to any other, and can still be read back. */
static gint
compare_discreetly(GParamSpec *spec, const GValue *a, const GValue *b)
{
  /* It has no user, path, query or parameter. */
  static const char plain_uri[] = "^[a-z+]+://[^/@?#]*/?(#[^=&?]*)?$";
  const gchar *text = g_value_get_string(a);

  if (text != NULL && !g_regex_match_simple(plain_uri, text, 0, 0))
    return 0;
  return g_strcmp0(text, g_value_get_string(b));
}

static void
discreet_class_init(gpointer klass, gpointer data)
{
  G_PARAM_SPEC_CLASS(klass)->values_cmp = compare_discreetly;
}

void
gstx_install_discreet(gpointer klass, guint id, const char *name, const char *nick, const char *blurb, const char *initial,
    GParamFlags flags)
{
  static GType type;
  GParamSpec *spec;

  if (type == 0)
    type = g_type_register_static_simple(G_TYPE_PARAM_STRING, "GstLocmafParamDiscreet", sizeof(GParamSpecClass),
        discreet_class_init, sizeof(GParamSpecString), NULL, 0);
  spec = g_param_spec_internal(type, name, nick, blurb, flags);
  G_PARAM_SPEC_STRING(spec)->default_value = *initial != '\0' ? g_strdup(initial) : NULL;
  g_object_class_install_property(klass, id, spec);
}

static GstURIType
uri_type_src(GType type)
{
  return GST_URI_SRC;
}

static GstURIType
uri_type_sink(GType type)
{
  return GST_URI_SINK;
}

static const gchar *const *
uri_protocols(GType type)
{
  /* https is left to the HTTP sources. */
  static const gchar *const protocols[] = { "moqt", "moqt+q", "moqt+wt", NULL };

  return protocols;
}

static gchar *
get_uri(GstURIHandler *handler)
{
  gchar *uri;

  g_object_get(handler, "uri", &uri, NULL);
  return uri;
}

static gboolean
set_uri(GstURIHandler *handler, const gchar *uri, GError **error)
{
  gchar *problem = gstx_forked ? NULL : gstxCheckURI(gstx_handle_of(handler), (char *) uri);

  if (problem != NULL) {
    g_set_error_literal(error, GST_URI_ERROR, GST_URI_ERROR_BAD_URI, problem);
    free(problem);
    return FALSE;
  }
  g_object_set(handler, "uri", uri, NULL);
  return TRUE;
}

static void
uri_handler_init(gpointer iface, gpointer sink)
{
  GstURIHandlerInterface *handler = iface;

  handler->get_type = sink ? uri_type_sink : uri_type_src;
  handler->get_protocols = uri_protocols;
  handler->get_uri = get_uri;
  handler->set_uri = set_uri;
}

void
gstx_add_uri_handler(GType type, gboolean sink)
{
  GInterfaceInfo info = { uri_handler_init, NULL, GINT_TO_POINTER(sink) };

  g_type_add_interface_static(type, GST_TYPE_URI_HANDLER, &info);
}

static GObject *
child_by_index(GstChildProxy *proxy, guint index)
{
  GObject *pad;

  GST_OBJECT_LOCK(proxy);
  pad = g_list_nth_data(GST_ELEMENT(proxy)->sinkpads, index);
  if (pad != NULL)
    g_object_ref(pad);
  GST_OBJECT_UNLOCK(proxy);
  return pad;
}

static guint
children_count(GstChildProxy *proxy)
{
  guint count;

  GST_OBJECT_LOCK(proxy);
  count = GST_ELEMENT(proxy)->numsinkpads;
  GST_OBJECT_UNLOCK(proxy);
  return count;
}

static void
child_proxy_init(gpointer iface, gpointer data)
{
  GstChildProxyInterface *proxy = iface;

  proxy->get_child_by_index = child_by_index;
  proxy->get_children_count = children_count;
}

void
gstx_add_child_proxy(GType type)
{
  GInterfaceInfo info = { child_proxy_init, NULL, NULL };

  g_type_add_interface_static(type, GST_TYPE_CHILD_PROXY, &info);
}

void
gstx_post(GstElement *element, GstMessageType type, GQuark domain, gint code, const char *text, const char *debug,
    const char *file, const char *function, gint line)
{
  gst_element_message_full(element, type, domain, code, g_strdup(text), g_strdup(debug), file, function, line);
}

void
gstx_log(GstDebugCategory *category, GstDebugLevel level, const char *file, const char *function, gint line,
    gpointer object, const char *text)
{
  gst_debug_log_literal(category, level, file, function, line, object, text);
}

static gboolean
all_agree(GSignalInvocationHint *hint, GValue *answer, const GValue *handler_answer, gpointer data)
{
  g_value_copy(handler_answer, answer);
  return g_value_get_boolean(answer);
}

/* A signal has up to three strings. One that asks is answered by each handler until one says no. */
void
gstx_add_signal(gpointer klass, const char *name, guint strings, gboolean asks)
{
  GType types[] = { G_TYPE_STRING, G_TYPE_STRING, G_TYPE_STRING };

  g_signal_newv(name, G_TYPE_FROM_CLASS(klass), G_SIGNAL_RUN_LAST, NULL, asks ? all_agree : NULL, NULL, NULL,
      asks ? G_TYPE_BOOLEAN : G_TYPE_NONE, MIN(strings, G_N_ELEMENTS(types)), types);
}

gboolean
gstx_has_handler(GstElement *element, const char *name)
{
  return g_signal_has_handler_pending(element, g_signal_lookup(name, G_OBJECT_TYPE(element)), 0, FALSE);
}

/* strings ends with NULL. With no handler, the answer is yes. */
gboolean
gstx_emit(GstElement *element, const char *name, gchar **strings, gboolean asks)
{
  GValue values[4] = { G_VALUE_INIT }, answer = G_VALUE_INIT;
  guint count = 1;

  g_value_set_object(g_value_init(&values[0], G_OBJECT_TYPE(element)), element);
  for (; count < G_N_ELEMENTS(values) && strings[count - 1] != NULL; count++)
    g_value_set_string(g_value_init(&values[count], G_TYPE_STRING), strings[count - 1]);
  g_value_set_boolean(g_value_init(&answer, G_TYPE_BOOLEAN), TRUE);
  g_signal_emitv(values, g_signal_lookup(name, G_OBJECT_TYPE(element)), 0, asks ? &answer : NULL);
  while (count > 0)
    g_value_unset(&values[--count]);
  return g_value_get_boolean(&answer);
}

/* Takes item into a field that is an array. With NULL, it only makes the field. */
void
gstx_append_structure(GstStructure *structure, const char *name, GstStructure *item)
{
  GValue value = G_VALUE_INIT;

  if (item == NULL)
    gst_structure_take_value(structure, name, g_value_init(&value, GST_TYPE_ARRAY));
  else
    gstx_append_to_array((GValue *) gst_structure_get_value(structure, name), item);
}

void
gstx_append_to_array(GValue *array, GstStructure *item)
{
  GValue value = G_VALUE_INIT;

  g_value_take_boxed(g_value_init(&value, GST_TYPE_STRUCTURE), item);
  gst_value_array_append_and_take_value(array, &value);
}
