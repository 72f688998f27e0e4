package packaging

// A live encoder, and each way from it to a Writer.

import (
	"slices"
	"testing"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/mend"
	"gstlocmaf/internal/pay"
	mt "gstlocmaf/tests/mediatest"
)

const (
	step = 40 * ms
	gop  = 25
	// origin is the running time of the first frame.
	origin = 20 * sec
	// segmentStart is x264enc's.
	segmentStart = 1000 * time.Hour
)

// studio is the pipeline around some tracks.
type studio struct {
	*testing.T
	feed     mend.Feed
	faults   media.Faults
	now      time.Duration
	notLive  bool
	warnings []error
}

func newStudio(t *testing.T) *studio {
	s := &studio{T: t}
	s.feed = mend.Feed{Faults: &s.faults, Warn: func(err error) { s.warnings = append(s.warnings, err) }}
	return s
}

func (s *studio) IsLive() bool               { return !s.notLive }
func (s *studio) RunningTime() time.Duration { return s.now }

// shot is a frame, in running time.
type shot struct {
	pts, dts, arrival time.Duration
	key               bool
	held              time.Duration // what a muxer has added to dts
}

// The kinds of stream.
const (
	sound   = "audio"
	picture = "video"
	bFrames = "B-frames"
)

// shoot returns 8 s of a stream whose nth picture is stamped off(n) from its time, and captured late(n) after
// it. As with x264enc, a frame's DTS is the PTS of an earlier picture. The order is I P B B P B B.
func shoot(kind string, off, late func(n int) time.Duration) (shots []shot) {
	captured := func(n int) time.Duration { return origin + time.Duration(n)*step + late(n) }
	for n := range 8 * gop {
		shown, decoded, ready := n, n, n
		if kind == bFrames {
			decoded, ready = n-1, n+2
			if inGroup := n % gop; inGroup%3 == 1 {
				shown += 2
			} else if inGroup > 0 {
				shown--
			}
		}
		shots = append(shots, shot{
			pts: captured(shown) + off(shown), dts: captured(decoded) + off(decoded), arrival: captured(ready) + step,
			key: kind == sound || n%gop == 0,
		})
	}
	return shots
}

func never(int) time.Duration { return 0 }

// from returns an amount for the nth frame and all after it.
func from(n int, by time.Duration) func(int) time.Duration {
	return func(i int) time.Duration {
		if i < n {
			return 0
		}
		return by
	}
}

// only returns an amount for the nth frame.
func only(n int, by time.Duration) func(int) time.Duration {
	return func(i int) time.Duration { return from(n, by)(i) - from(n+1, by)(i) }
}

// route is what lies between an encoder and moqsink.
type route struct {
	chunk int // how many frames a muxer puts in one, or 0 for no muxer
	pay   bool
	// noOffsets is how cmafmux treats a codec with no B-frames. It holds the PTS back, and only the chunk's timestamp shows the true one.
	noOffsets bool
	// fromEarliest is how it treats the others. A chunk is decoded from its earliest PTS on, whatever its DTS.
	fromEarliest bool
}

var routes = map[string]route{
	"LOC": {}, "locmafpay": {pay: true}, "muxer": {chunk: 1}, "muxer and locmafpay": {chunk: 1, pay: true}, "long chunks": {chunk: 10},
	"no offsets": {chunk: 1, noOffsets: true}, "long chunks with no offsets": {chunk: 10, noOffsets: true},
	"no offsets and locmafpay": {chunk: 3, pay: true, noOffsets: true},
	"from the earliest":        {chunk: 3, fromEarliest: true}, "long chunks from the earliest": {chunk: 10, fromEarliest: true},
}

// line is one track of a studio.
type line struct {
	*sink
	route
	studio *studio
	kind   string
	push   func(*media.Buffer) error
	header []byte

	// The muxer's.
	waiting []shot
	decoded time.Duration
	count   int
	boxes   func(pts time.Duration) []byte
}

func (s *studio) link(kind string, r route) *line {
	packaging := "loc"
	if r.pay {
		packaging = "locmaf"
	} else if r.chunk > 0 {
		packaging = "cmaf"
	}
	l := &line{route: r, studio: s, kind: kind, sink: newSink(s.T, packaging, Settings{Mend: s.feed.NewTrack(kind, s)})}
	l.push = l.Write
	setCaps, setSegment := l.SetCaps, l.SetSegment
	if r.pay {
		out := &payloaded{line: l}
		p, err := pay.New(pay.Settings{Options: codec.Options{Version: codec.V02}, GroupDuration: 2 * sec}, out, out, &media.Stats{})
		mt.Must(s, err)
		setCaps, setSegment = p.SetCaps, p.SetInput
		l.push = func(b *media.Buffer) error {
			out.input = b.Memories[0]
			return p.Write(b)
		}
	}
	setSegment(media.NewSegment(segmentStart, 0))
	caps, _ := l.format(true)
	if r.chunk > 0 {
		l.header = l.muxedHeader()
		caps = media.AnyCMAF.WithHeader(l.header)
	}
	mt.Must(s, setCaps(caps))
	return l
}

// format returns the stream's caps, and a frame.
func (l *line) format(key bool) (media.Caps, []byte) {
	h264, vp9 := "419a0000", "86"
	if key {
		h264, vp9 = "65888000", "82498342 0009f005f6"
	}
	rate := media.Fraction{Num: gop, Den: 1}
	switch l.kind {
	case bFrames:
		config := mt.Hex("014d001e ffe1 0006 674d001ef4f2 01 0002 68ce")
		return media.NewCaps("video/x-h264", "stream-format", "avc", "codec_data", config, "framerate", rate), mt.Pack(4, mt.Hex(h264))
	case picture:
		return media.NewCaps("video/x-vp9", "framerate", rate), mt.Hex(vp9 + "0000")
	}
	return media.Caps{Type: "audio/x-opus"}, mt.Hex("f9 00 00") // two frames of 20 ms
}

// muxedHeader returns one that counts milliseconds.
func (l *line) muxedHeader() []byte {
	switch l.kind {
	case sound:
		return mt.Init{Timescale: 1000}.Bytes()
	case picture:
		var w fmp4.Writer
		format := &media.Format{Codec: "vp09.00.10.08", Width: 160, Height: 96, Framerate: media.Fraction{Num: 3000, Den: 120}}
		_, frame := l.format(true)
		_, _, err := w.Write(&media.Frame{Format: format, Data: frame})
		mt.Must(l.t, err)
		return w.Header.Data
	}
	return mt.Init{Handler: "vide", Timescale: 1000}.Bytes() // with no SPS, it is taken to reorder
}

func (l *line) send(shots ...shot) {
	for _, s := range shots {
		l.studio.now = s.arrival
		if l.chunk > 0 {
			l.mux(s)
			continue
		}
		_, frame := l.format(s.key)
		m := media.Meta{PTS: segmentStart + s.pts, DTS: segmentStart + s.dts, Duration: step, Flags: media.Delta.If(!s.key)}
		mt.Must(l.t, l.push(media.NewBuffer(frame, m)))
	}
}

func (l *line) holdsPTS() bool { return l.noOffsets && l.kind != bFrames }

// mux does as mp4mux and cmafmux do. A frame lasts until the next, whose decode time is not let go back.
func (l *line) mux(next shot) {
	if l.holdsPTS() {
		next.dts = next.pts
	}
	next.held = max(0, l.decoded-next.dts)
	next.dts += next.held
	l.decoded = next.dts
	frames := l.waiting
	l.waiting = append(l.waiting, next)
	isBFrame := l.fromEarliest && l.kind == bFrames && l.count%gop%3 != 1 && !next.key // it stays with its P-frame
	l.count++
	if len(frames) < l.chunk && (!next.key || l.kind == sound) || len(frames) == 0 || isBFrame {
		return
	}
	scale := mt.Read(l.t, l.header).Timescale
	var samples []mt.Sample
	first := frames[0].pts
	for i, s := range frames {
		_, frame := l.format(s.key)
		sample := mt.Sample{Data: frame, Flags: 0x01010000}
		sample.Duration, sample.Offset = uint32(media.Ticks(l.waiting[i+1].dts-s.dts, scale)), int32(media.Ticks(s.pts-s.dts, scale))
		if l.holdsPTS() {
			sample.Offset = 0
		}
		if s.key {
			sample.Flags = 0x02000000
		}
		samples, first = append(samples, sample), min(first, s.pts)
	}
	start := frames[0].dts
	var styp []byte
	if l.fromEarliest {
		for i := range samples {
			samples[i].Offset -= int32(media.Ticks(first-start, scale))
		}
		start, styp = first, mt.Box("styp", "cmfl", 0, "cmfl")
	}
	chunk := slices.Concat(styp, mt.Moof(samples, uint64(media.Ticks(start, scale))))
	if l.boxes != nil {
		chunk = slices.Concat(l.boxes(frames[0].pts), chunk)
	}
	m := media.Meta{PTS: segmentStart + first, DTS: segmentStart + frames[0].dts, Duration: next.dts - frames[0].dts}
	if l.fromEarliest {
		m.DTS -= frames[0].held
	}
	l.waiting = []shot{next}
	mt.Must(l.t, l.push(media.NewBuffer(chunk, m)))
}

// chunks returns what a player gets, as mp4ff reads it.
func (l *line) chunks() *mt.Track {
	objects := l.payloads(varint.VI64)
	if l.pay {
		objects = l.twin()
	}
	return mt.Read(l.t, l.header, slices.Concat(objects...))
}

// shown returns the presentation times that a player gets, in decode order.
func (l *line) shown() (times []time.Duration) {
	if l.route == (route{}) {
		for _, u := range l.units {
			var p loc.Properties
			mt.Must(l.t, p.Parse(u.Forms[varint.VI64].Properties, varint.VI64))
			times = append(times, time.Duration(*p.Timestamp)*time.Microsecond)
		}
		return times
	}
	track := l.chunks()
	for _, s := range track.Samples() {
		times = append(times, media.Duration(int64(s.DecodeTime)+int64(s.Offset), track.Timescale))
	}
	return times
}

// payloaded is the link from locmafpay to moqsink.
type payloaded struct {
	media.Output
	line        *line
	input, kept []byte
}

func (p *payloaded) SetCaps(caps media.Caps) error {
	p.line.header = caps.Buffer("streamheader")
	return p.line.SetCaps(caps)
}

func (p *payloaded) Push(head []byte, m media.Meta) error {
	object := slices.Concat(head, p.kept)
	p.kept = nil
	return p.PushAlone(object, m)
}

func (p *payloaded) PushAlone(data []byte, m media.Meta) error {
	return p.line.Write(media.NewBuffer(data, m))
}

func (p *payloaded) Keep(offset, size, _ int) {
	p.kept = append(p.kept, p.input[offset:offset+size]...)
}
func (p *payloaded) SetSegment(s media.Segment) { p.line.SetSegment(s) }
func (p *payloaded) Warn(err error)             { p.line.t.Error(err) }
func (*payloaded) Debugging() bool              { return false }
func (*payloaded) Debugf(string, ...any)        {}
