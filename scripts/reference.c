/* Prints docs/reference.md from what the plugin registers. */
#include <gst/gst.h>
#include <stdio.h>
#include <stdlib.h>

static const gchar *const elements[] = { "locmafpay", "locmafdepay", "moqsink", "moqsrc" };

/* Prints a table cell's text, safe from Markdown. */
static void
print_text(const gchar *text)
{
  for (; *text; text++)
    printf(strchr("|<_*", *text) ? "\\%c" : "%c", *text);
}

static void
print_type(GParamSpec *spec)
{
  if (G_IS_PARAM_SPEC_ENUM(spec))
    printf("enum");
  else if (G_IS_PARAM_SPEC_INT(spec))
    printf("int, %d to %d", G_PARAM_SPEC_INT(spec)->minimum, G_PARAM_SPEC_INT(spec)->maximum);
  else if (G_IS_PARAM_SPEC_UINT(spec))
    printf("uint, %u to %u", G_PARAM_SPEC_UINT(spec)->minimum, G_PARAM_SPEC_UINT(spec)->maximum);
  else if (G_IS_PARAM_SPEC_UINT64(spec))
    printf("uint64, %" G_GUINT64_FORMAT " to %" G_GUINT64_FORMAT, G_PARAM_SPEC_UINT64(spec)->minimum, G_PARAM_SPEC_UINT64(spec)->maximum);
  else if (G_IS_PARAM_SPEC_BOOLEAN(spec))
    printf("boolean");
  else
    printf("%s", G_IS_PARAM_SPEC_STRING(spec) ? "string" : g_type_name(spec->value_type));
}

static void
print_default(GParamSpec *spec)
{
  const GValue *value = g_param_spec_get_default_value(spec);
  g_autofree gchar *text = NULL;

  if (G_VALUE_HOLDS_STRING(value))
    text = g_value_dup_string(value);
  else if (G_VALUE_HOLDS_ENUM(value))
    text = g_strdup(g_enum_get_value(G_PARAM_SPEC_ENUM(spec)->enum_class, g_value_get_enum(value))->value_nick);
  else if (!G_VALUE_HOLDS_BOXED(value))
    text = gst_value_serialize(value);
  if (text != NULL)
    printf("`%s`", text);
}

static const gchar *
mutability(GParamSpec *spec)
{
  if (!(spec->flags & G_PARAM_WRITABLE))
    return "read-only";
  if (spec->flags & GST_PARAM_MUTABLE_PLAYING)
    return "PLAYING";
  return spec->flags & GST_PARAM_MUTABLE_READY ? "READY" : NULL;
}

static void
print_property(GParamSpec *spec)
{
  const gchar *blurb = g_param_spec_get_blurb(spec);

  if (blurb == NULL || *blurb == 0 || mutability(spec) == NULL) {
    g_printerr("error: %s lacks a description or a mutability flag\n", spec->name);
    exit(1);
  }
  printf("| `%s` | ", spec->name);
  print_type(spec);
  printf(" | ");
  print_default(spec);
  printf(" | %s%s | ", mutability(spec), spec->flags & G_PARAM_READABLE ? "" : ", write-only");
  print_text(blurb);
  if (G_IS_PARAM_SPEC_ENUM(spec)) {
    for (GEnumValue *choice = G_PARAM_SPEC_ENUM(spec)->enum_class->values; choice->value_nick; choice++) {
      printf("<br>`%s`: ", choice->value_nick);
      print_text(choice->value_name);
    }
  }
  printf(" |\n");
}

static gint
by_name(gconstpointer a, gconstpointer b)
{
  return strcmp((*(GParamSpec **) a)->name, (*(GParamSpec **) b)->name);
}

static void
print_properties(GType type)
{
  guint count;
  g_autofree GParamSpec **specs = g_object_class_list_properties(g_type_class_ref(type), &count);

  qsort(specs, count, sizeof *specs, by_name);
  printf("\n| Property | Type and range | Default | Set up to | Description |\n|---|---|---|---|---|\n");
  for (guint i = 0; i < count; i++) {
    if (specs[i]->owner_type == type)
      print_property(specs[i]);
  }
}

static void
print_pad(GstPadTemplate *pad)
{
  static const gchar *const presences[] = { "always", "sometimes", "on request" };
  g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);

  printf("| `%s` | %s | ", pad->name_template, presences[pad->presence]);
  for (guint i = 0; i < gst_caps_get_size(pad->caps); i++) {
    const gchar *name = gst_structure_get_name(gst_caps_get_structure(pad->caps, i));

    if (g_hash_table_add(seen, (gpointer) name))
      printf("%s`%s`", i ? ", " : "", name);
  }
  printf(" |\n");
}

static void
print_signals(GType type)
{
  guint count;
  g_autofree guint *ids = g_signal_list_ids(type, &count);

  for (guint i = 0; i < count; i++)
    printf("%s`%s`", i ? ", " : "\n[Signals](connections.md#who-gets-in): ", g_signal_name(ids[i]));
  if (count > 0)
    printf(".\n");
}

static void
print_element(GstElement *element)
{
  GList *pads = gst_element_get_pad_template_list(element);

  printf("\n## %s\n\n%s.\n\n| Pad | Present | Media types |\n|---|---|---|\n",
      GST_OBJECT_NAME(gst_element_get_factory(element)), gst_element_get_metadata(element, GST_ELEMENT_METADATA_DESCRIPTION));
  g_list_foreach(pads, (GFunc) print_pad, NULL);
  print_properties(G_OBJECT_TYPE(element));
  print_signals(G_OBJECT_TYPE(element));
  for (; pads != NULL; pads = pads->next) {
    GstPadTemplate *pad = pads->data;

    if (GST_PAD_TEMPLATE_GTYPE(pad) != G_TYPE_NONE) {
      printf("\n### Properties of `%s`\n", pad->name_template);
      print_properties(GST_PAD_TEMPLATE_GTYPE(pad));
    }
  }
}

int
main(int argc, char **argv)
{
  gst_init(&argc, &argv);
  printf("# Element reference\n\n`scripts/reference` writes this page from the built plugin. \"Set up to\" is the highest state in\n"
      "which a change takes effect. `gst-inspect-1.0 ELEMENT` shows the caps in full.\n");
  for (guint i = 0; i < G_N_ELEMENTS(elements); i++) {
    g_autoptr(GstElement) element = gst_element_factory_make(elements[i], NULL);

    if (element == NULL || !g_str_has_prefix(G_OBJECT_TYPE_NAME(element), "GstLocmaf")) {
      g_printerr("error: %s is missing or is another plugin's; put the build folder on GST_PLUGIN_PATH\n", elements[i]);
      return 1;
    }
    print_element(element);
  }
  return 0;
}
