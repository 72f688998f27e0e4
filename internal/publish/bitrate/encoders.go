package bitrate

import (
	"fmt"
	"regexp"
	"slices"
)

// Encoder is a GStreamer element.
type Encoder interface {
	Factory() string
	// Get returns a property as gst-launch-1.0 takes it, or "" if there is none.
	Get(property string) string
	// Set is false if there is no such property.
	Set(property string, value int64) bool
}

// control is how one family of encoders is told its bitrate.
type control struct {
	factory  *regexp.Regexp
	property string
	unit     int64 // bits per second
	// With one of the values deaf in the property mode, it ignores its bitrate.
	mode string
	deaf []string
}

const kbit = 1000

var controls = []control{
	{regexp.MustCompile(`^x264enc$`), "bitrate", kbit, "pass", []string{"quant"}},
	{regexp.MustCompile(`^x265enc$`), "bitrate", kbit, "", nil},
	{regexp.MustCompile(`^vp[89]enc$`), "target-bitrate", 1, "end-usage", []string{"q"}},
	{regexp.MustCompile(`^av1enc$`), "target-bitrate", kbit, "end-usage", []string{"q"}},
	{regexp.MustCompile(`^svtav1enc$`), "target-bitrate", kbit, "", nil},
	{regexp.MustCompile(`^rav1enc$`), "bitrate", 1, "", nil},
	{regexp.MustCompile(`^openh264enc$`), "bitrate", 1, "rate-control", []string{"off"}},
	// A second device has its name in the factory's, as in varenderD129h264enc.
	{regexp.MustCompile(`^va\w*(h26[45]|av1|vp[89])(lp)?enc$`), "bitrate", kbit, "rate-control", []string{"cqp", "icq"}},
	{regexp.MustCompile(`^nvv4l2\w+enc$`), "bitrate", 1, "", nil},
	{regexp.MustCompile(`^nv\w*(h26[45]|av1)\w*enc$`), "bitrate", kbit, "rc-mode", []string{"constqp", "cqp"}},
	{regexp.MustCompile(`^qsv(h26[45]|av1|vp9)\w*enc$`), "bitrate", kbit, "rate-control", []string{"cqp", "icq", "la-icq"}},
}

// Steer sets an encoder's bitrate, or says why it cannot.
func Steer(e Encoder, bitsPerSecond int64) error {
	name := e.Factory()
	i := slices.IndexFunc(controls, func(c control) bool { return c.factory.MatchString(name) })
	if i < 0 {
		return fmt.Errorf("%s is not an encoder whose bitrate is known to change while it plays", name)
	}
	c := controls[i]
	if c.mode != "" && slices.Contains(c.deaf, e.Get(c.mode)) {
		return fmt.Errorf("%s ignores its bitrate with %s=%s", name, c.mode, e.Get(c.mode))
	}
	if !e.Set(c.property, max(1, bitsPerSecond/c.unit)) {
		return fmt.Errorf("this version of %s has no property %s", name, c.property)
	}
	return nil
}
