package msf

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"strings"
)

// Connection is the transport that a URL demands.
type Connection int

// The transports.
const (
	AnyConnection Connection = iota
	QUIC
	WebTransport
)

// URL is an MSF URL (9.1), in the March 2026 form or that of later drafts.
type URL struct {
	Connection Connection
	Host       string
	Port       int
	Path       string // with its query, as written

	// The track that the fragment names. Namespace is nil if it names none.
	Namespace []string
	Track     string

	// Params holds all of the fragment's parameters, which are also the values
	// of catalog variables. The reserved ones are parsed below.
	Params map[string]string
	Token  []byte // cat or c4m, decoded
	Ranges []Range
}

// Axis is what a Range is measured in.
type Axis string

// The axes, by their parameter names.
const (
	LocationAxis  Axis = "location-range"
	MediaTimeAxis Axis = "mediatime-range"
	WallclockAxis Axis = "wallclock-range"
)

// Open is the end of a range that has none, and the object of a whole group.
const Open = math.MaxUint64

// Range is an inclusive range of milliseconds, or of groups and objects.
type Range struct {
	Axis                   Axis
	Start, End             uint64
	StartObject, EndObject uint64
}

// ParseURL parses an MSF URL. Its errors never repeat a query or a parameter's
// value that could be a token.
func ParseURL(text string) (*URL, error) {
	u, err := parseURL(strings.TrimSpace(text))
	if err != nil {
		return nil, fmt.Errorf("malformed MSF URL: %w; write it as moqt://host:port/path#namespace--catalog", err)
	}
	return u, nil
}

func parseURL(text string) (*URL, error) {
	base, fragment, _ := strings.Cut(text, "#")
	parsed, err := url.Parse(base)
	if e, ok := errors.AsType[*url.Error](err); ok {
		if strings.Contains(text, "@") { // e would repeat part of the password
			return nil, errors.New("a character is out of place, perhaps in the password before @, which must be percent-encoded")
		}
		return nil, e.Err
	}
	u := &URL{Host: parsed.Hostname(), Port: 443, Path: parsed.EscapedPath(), Params: map[string]string{}}
	switch parsed.Scheme {
	case "moqt":
	case "moqt+q":
		u.Connection = QUIC
	case "moqt+wt", "https":
		u.Connection = WebTransport
	default:
		return nil, fmt.Errorf("the scheme is %q, not moqt, moqt+q, moqt+wt or https", parsed.Scheme)
	}
	if u.Host == "" {
		return nil, errors.New("it has no host")
	}
	if parsed.Port() != "" {
		u.Port, err = strconv.Atoi(parsed.Port())
		if err != nil || u.Port > math.MaxUint16 {
			return nil, fmt.Errorf("the port %s is out of range", parsed.Port())
		}
	}
	if parsed.RawQuery != "" {
		u.Path += "?" + parsed.RawQuery
	}
	for i, part := range strings.Split(strings.TrimPrefix(fragment, "msf:"), "&") {
		switch name, value, isParam := strings.Cut(part, "="); {
		case isParam:
			err = u.setParam(name, value)
		case part == "":
		case i == 0:
			u.Namespace, u.Track, err = ParseName(part)
		default:
			err = errors.New("a parameter in the fragment has no '='")
		}
		if err != nil {
			return nil, err
		}
	}
	return u, nil
}

func (u *URL) setParam(name, escaped string) error {
	value, err := url.PathUnescape(escaped)
	if err != nil {
		return fmt.Errorf("the value of %q has a bad percent escape", name)
	}
	u.Params[name] = value
	switch axis := Axis(name); {
	case name == "c4m":
		u.Token, err = decodeBase64(value)
		if err != nil {
			return errors.New("c4m is not base64")
		}
	case name == "cat":
		u.Token, err = decodeBase64(value)
		if err != nil {
			u.Token = []byte(value) // its form is the deployment's to choose (draft -02, 11.5.2)
		}
	case name == "connection" && value == "q":
		u.Connection = QUIC
	case name == "connection" && value == "wt":
		u.Connection = WebTransport
	case name == "connection":
		return fmt.Errorf("connection is %q, not q or wt", value)
	case axis == LocationAxis, axis == MediaTimeAxis, axis == WallclockAxis:
		r, ok := parseRange(axis, value)
		if !ok {
			return fmt.Errorf("%s=%s is not a start, with perhaps a dash and a later end", name, value)
		}
		u.Ranges = append(u.Ranges, r)
	}
	return nil
}

func parseRange(axis Axis, text string) (r Range, ok bool) {
	r = Range{Axis: axis, End: Open, EndObject: Open}
	start, end, closed := strings.Cut(text, "-")
	r.Start, r.StartObject, ok = parsePoint(axis, start, 0)
	if ok && closed {
		r.End, r.EndObject, ok = parsePoint(axis, end, Open)
	}
	inOrder := r.Start < r.End || r.Start == r.End && r.StartObject <= r.EndObject
	return r, ok && inOrder
}

// parsePoint reads one end of a range: a time, a group, or a group and an object with a period between.
func parsePoint(axis Axis, text string, defaultObject uint64) (value, object uint64, ok bool) {
	first, second, hasObject := strings.Cut(text, ".")
	value, err := strconv.ParseUint(first, 10, 62)
	if err != nil || !hasObject {
		return value, defaultObject, err == nil
	}
	object, err = strconv.ParseUint(second, 10, 62)
	return value, object, err == nil && axis == LocationAxis
}

// literal reports whether a byte of a name is written as itself.
func literal(c byte) bool {
	return c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == '_'
}

// FormatName renders a full track name as it is written in a URL (9.1.2).
func FormatName(namespace []string, track string) string {
	escape := func(field string) string {
		var b strings.Builder
		for _, c := range []byte(field) {
			if literal(c) {
				b.WriteByte(c)
			} else {
				fmt.Fprintf(&b, ".%02x", c)
			}
		}
		return b.String()
	}
	fields := make([]string, len(namespace))
	for i, field := range namespace {
		fields[i] = escape(field)
	}
	return strings.Join(fields, "-") + "--" + escape(track)
}

// ParseName is the inverse of FormatName, and accepts only its exact output.
func ParseName(text string) (namespace []string, track string, err error) {
	prefix, name, found := strings.Cut(text, "--")
	if !found {
		return nil, "", fmt.Errorf("%q has no -- between the namespace and the track name", text)
	}
	fields := append(strings.Split(prefix, "-"), name)
	for i, field := range fields {
		if field == "" && i < len(fields)-1 {
			return nil, "", fmt.Errorf("the namespace in %q has an empty field", text)
		}
		fields[i], err = unescape(field)
		if err != nil {
			return nil, "", err
		}
	}
	return fields[:len(fields)-1], fields[len(fields)-1], nil
}

func unescape(field string) (string, error) {
	var b []byte
	for i := 0; i < len(field); i++ {
		c := field[i]
		if !literal(c) {
			digits := field[i+1 : min(i+3, len(field))]
			v, err := strconv.ParseUint(digits, 16, 8)
			isEscape := c == '.' && err == nil && fmt.Sprintf("%02x", v) == digits
			if !isEscape || literal(byte(v)) {
				return "", fmt.Errorf("%q in the name %q must be written as .%02x", c, field, c)
			}
			c = byte(v)
			i += 2
		}
		b = append(b, c)
	}
	return string(b), nil
}
