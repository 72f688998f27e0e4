package bitrate

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Encoder is a GStreamer element.
type Encoder interface {
	Factory() string
	// Get returns a property as gst-launch-1.0 takes it, or "" if there is none.
	Get(property string) string
	// Set is false if there is no such property, or it cannot change while playing.
	Set(property string, value int64) bool
	// SetField sets one field of a property that is a structure, and keeps the others.
	SetField(property, field string, value int64) bool
	// SetBetweenFrames is Set, later and on the streaming thread.
	SetBetweenFrames(property string, value int64)
}

// control is how one family of encoders is told its bitrate.
type control struct {
	factory  string // a pattern
	property string // none if the bitrate is fixed once it plays
	field    string // of the property, if that is a structure
	unit     int64  // bits per second
	// With a value that matches deaf in one of the properties in modes, it ignores its bitrate.
	modes, deaf string
	// restarts says that each change costs a key frame.
	restarts bool
	// races says that a change while it encodes a frame can corrupt that.
	races bool
}

const kbit = 1000

var controls = []control{
	{factory: `x264enc`, property: "bitrate", unit: kbit, modes: "pass", deaf: `quant`},
	{factory: `x265enc`, property: "bitrate", unit: kbit, modes: "qp", deaf: `\d+`, restarts: true},
	{factory: `vp[89]enc`, property: "target-bitrate", unit: 1, modes: "end-usage", deaf: `q`},
	{factory: `av1enc`, property: "target-bitrate", unit: kbit, modes: "end-usage", deaf: `q`, races: true},
	{factory: `svtav1enc|rav1enc`},
	{factory: `openh264enc`, property: "bitrate", unit: 1, modes: "rate-control", deaf: `off|buffer`, restarts: true},
	{factory: `vaapi\w+enc`, property: "bitrate", unit: kbit, modes: "rate-control", deaf: `cqp|icq`},
	// A second device has its name in the factory's, as in varenderD129h264enc.
	{factory: `va\w*(h26[45]|av1|vp[89])(lp)?enc`, property: "bitrate", unit: kbit, modes: "rate-control", deaf: `cqp|icq`, restarts: true},
	{factory: `nvv4l2\w+enc`, property: "bitrate", unit: 1},
	{factory: `nvh26[45](device\d+)?enc`, property: "bitrate", unit: kbit, modes: "rc-mode", deaf: `constqp|cqp`, restarts: true},
	// Up to GStreamer 1.24, these call their mode rate-control.
	{factory: `nv\w*(h26[45]|av1)\w*enc`, property: "bitrate", unit: kbit, modes: "rc-mode rate-control", deaf: `constqp|cqp`},
	{factory: `qsv(h26[45]|av1|vp9)\w*enc`, property: "bitrate", unit: kbit, modes: "rate-control", deaf: `cqp|icq|la-icq`},
	{factory: `msdk(h26[45]|av1|vp9)enc`, property: "bitrate", unit: kbit, modes: "rate-control", deaf: `cqp|icq|la_icq`},
	{factory: `(amf|d3d12)(h26[45]|av1)\w*enc`, property: "bitrate", unit: kbit, modes: "rate-control", deaf: `cqp`},
	{factory: `mf(h26[45]|vp9)\w*enc`, property: "bitrate", unit: kbit, modes: "rc-mode", deaf: `qvbr`},
	{factory: `vtenc_h26[45]\w*|vpuenc_(h264|hevc)`, property: "bitrate", unit: kbit},
	{factory: `qtic2venc`, property: "target-bitrate", unit: 1},
	// The Raspberry Pi's is one of these.
	{factory: `v4l2\w*(h26[45]|vp[89])enc`, property: "extra-controls", field: "video_bitrate", unit: 1},
}

func matches(pattern, text string) bool {
	return regexp.MustCompile(`^(` + pattern + `)$`).MatchString(text)
}

// rate returns the encoder's setting in bits per second.
func (c control) rate(e Encoder) float64 {
	value, _ := strconv.ParseFloat(e.Get(c.property), 64)
	return value * float64(c.unit)
}

// leastRestartingRise is the smallest rise, short of the maximum, that is worth a key frame.
const leastRestartingRise = 1.2

// Steer sets an encoder's bitrate, or says why it cannot. Both rates are in bits per second.
func Steer(e Encoder, rate, most int64) error {
	name := e.Factory()
	i := slices.IndexFunc(controls, func(c control) bool { return matches(c.factory, name) })
	if i < 0 {
		return fmt.Errorf("%s is not an encoder whose bitrate is known to change while it plays", name)
	}
	c := controls[i]
	if c.property == "" {
		return fmt.Errorf("%s refuses a new bitrate while it plays", name)
	}
	for mode := range strings.FieldsSeq(c.modes) {
		if matches(c.deaf, e.Get(mode)) {
			return fmt.Errorf("%s ignores its bitrate with %s=%s", name, mode, e.Get(mode))
		}
	}
	if c.field != "" && e.SetField(c.property, c.field, rate/c.unit) {
		return nil
	}
	rise := float64(rate) / c.rate(e)
	smallRise := rise > 1 && rise < leastRestartingRise && rate < most
	if c.restarts && smallRise {
		return nil
	}
	if c.races {
		e.SetBetweenFrames(c.property, max(1, rate/c.unit))
		return nil
	}
	accepted := e.Set(c.property, max(1, rate/c.unit))
	// Some round the value, and some keep the old one without a word.
	if !accepted || math.Abs(c.rate(e)-float64(rate)) > kbit {
		return fmt.Errorf("this version of %s does not let %s change to %d bit/s while it plays", name, c.property, rate)
	}
	return nil
}
