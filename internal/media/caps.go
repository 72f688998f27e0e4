package media

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Caps are one structure of GstCaps. They are a value: With returns a copy.
type Caps struct {
	Type   string
	Fields []Field
}

// Field is one of a structure's. Its value is a string, an int, a uint, a bool, a []byte for a
// buffer, or one of the types below.
type Field struct {
	Name  string
	Value any
}

// GStreamer's own types of value.
type (
	Fraction struct{ Num, Den int }
	Bitmask  uint64
	IntRange struct{ Min, Max int }
	Array    []any
	List     []any
)

// NewCaps takes names and values in turn, as gst_caps_new_simple does.
func NewCaps(mediaType string, fields ...any) Caps { return Caps{Type: mediaType}.With(fields...) }

// With returns the caps with some fields set.
func (c Caps) With(fields ...any) Caps {
	c.Fields = slices.Clone(c.Fields)
	for pair := range slices.Chunk(fields, 2) {
		f := Field{pair[0].(string), pair[1]}
		if i := c.index(f.Name); i >= 0 {
			c.Fields[i] = f
		} else {
			c.Fields = append(c.Fields, f)
		}
	}
	return c
}

func (c Caps) index(name string) int {
	return slices.IndexFunc(c.Fields, func(f Field) bool { return f.Name == name })
}

// Get returns a field, or the zero value if the caps have none of that name and type.
func Get[T any](c Caps, name string) (value T) {
	if i := c.index(name); i >= 0 {
		value, _ = c.Fields[i].Value.(T)
	}
	return value
}

// Text returns a string field, or "".
func (c Caps) Text(name string) string { return Get[string](c, name) }

// Int returns an integer field, or 0.
func (c Caps) Int(name string) int { return Get[int](c, name) }

// Buffer returns a buffer field, or the first buffer in an array, or nil.
func (c Caps) Buffer(name string) []byte {
	if array := Get[Array](c, name); len(array) > 0 {
		first, _ := array[0].([]byte)
		return first
	}
	return Get[[]byte](c, name)
}

// Fits reports whether fixed caps have no field that a template does not allow.
func (c Caps) Fits(template Caps) bool {
	return c.Type == template.Type && !slices.ContainsFunc(template.Fields, func(f Field) bool {
		value := Get[any](c, f.Name)
		switch allowed := f.Value.(type) {
		case List:
			return value != nil && !slices.Contains(allowed, value)
		case IntRange:
			return value != nil && (c.Int(f.Name) < allowed.Min || c.Int(f.Name) > allowed.Max)
		}
		return value != nil && value != f.Value
	})
}

// Equal reports whether two caps have the same fields in the same order.
func (c Caps) Equal(other Caps) bool { return reflect.DeepEqual(c, other) }

// String returns the caps in GStreamer's syntax.
func (c Caps) String() string {
	var b strings.Builder
	b.WriteString(c.Type)
	for _, f := range c.Fields {
		typeName, text := serialize(f.Value)
		fmt.Fprintf(&b, ", %s=(%s)%s", f.Name, typeName, text)
	}
	return b.String()
}

// JoinCaps returns, in GStreamer's syntax, caps that have several structures.
func JoinCaps(structures ...Caps) string {
	texts := make([]string, len(structures))
	for i, c := range structures {
		texts[i] = c.String()
	}
	return strings.Join(texts, "; ")
}

func serialize(value any) (typeName, text string) {
	switch v := value.(type) {
	case int:
		return "int", fmt.Sprint(v)
	case uint:
		return "uint", fmt.Sprint(v)
	case bool:
		return "boolean", fmt.Sprint(v)
	case []byte:
		return "buffer", fmt.Sprintf("%x", v)
	case Fraction:
		return "fraction", fmt.Sprintf("%d/%d", v.Num, v.Den)
	case Bitmask:
		return "bitmask", fmt.Sprintf("%#x", uint64(v))
	case IntRange:
		return "int", fmt.Sprintf("[%d,%d]", v.Min, v.Max)
	case Array:
		return serializeAll("<%s>", v)
	case List:
		return serializeAll("{%s}", v)
	}
	text = fmt.Sprint(value)
	if strings.ContainsFunc(text, needsQuotes) || text == "" {
		text = fmt.Sprintf("%q", text)
	}
	return "string", text
}

func serializeAll(brackets string, values []any) (typeName, text string) {
	texts := make([]string, len(values))
	for i, v := range values {
		typeName, texts[i] = serialize(v)
	}
	return typeName, fmt.Sprintf(brackets, strings.Join(texts, ","))
}

func needsQuotes(r rune) bool {
	isAlphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
	return !isAlphanumeric && !strings.ContainsRune("_-+/:.", r)
}
