package simulation

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/pay"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
)

// shot is a frame as it was sent. Its payload ends with its camera's index, and its own among that camera's.
type shot struct {
	captured, sent time.Duration
	running        time.Duration // what its timestamp says
	jumped         time.Duration // how much of that is from jumps
	header         int           // which of its camera's it has
	key, stray     bool
	by             time.Duration // how far it strays
	blocked        time.Duration // by moqsink
}

// camera is a live source and encoder that plays one part of a story.
type camera struct {
	part
	mt.Pipeline
	story  *story
	index  int
	place  int // among the pads, which gives it its name
	header int // how often that has changed
	began  time.Time
	shots  []shot
}

func (c *camera) Settings() (publish.TrackSettings, error) {
	return publish.TrackSettings{Name: strconv.Itoa(c.place), Label: strconv.Itoa(c.index)}, nil
}

// slack is how uneven moqsrc lets times be without any doubt.
const slack = 50 * ms

// segmentStart is x264enc's, which leaves room for a DTS before the first PTS.
const segmentStart = 1000 * time.Hour

// shown returns how many steps after its place in decode order the nth frame of a group is
// shown. With B-frames, the order is I P B B P B B.
func (p part) shown(n int) int {
	switch {
	case !p.bFrames || n == 0:
		return 0
	case n%3 == 1:
		return 2
	}
	return -1
}

// reordering is the time by which a DTS is early, and lookahead how long a frame waits for later ones.
func (p part) reordering() (dts, lookahead time.Duration) {
	if p.bFrames {
		return p.step, 2 * p.step
	}
	return 0, 0
}

// run feeds a new pipeline, which starts at a time of the story with a running time.
func (c *camera) run(ctx context.Context, source *publish.Source, from, origin time.Duration) error {
	describe, write, err := c.link(ctx, source)
	if err != nil {
		return err
	}
	events := slices.DeleteFunc(slices.Clone(c.story.events), func(e event) bool {
		return e.at < from || !e.touches(c.index) || !slices.Contains([]mishap{stray, jump, idle, end, rehead}, e.kind)
	})
	early, lookahead := c.reordering()
	var jumped time.Duration
	described := true
	for n, slot := 0, from+c.start; ; n, slot = n+1, slot+c.step {
		var strays time.Duration
		inGroup := n % c.gop
		if len(events) > 0 && slot >= events[0].at && c.mayHave(events[0], inGroup) {
			switch e := events[0]; e.kind {
			case stray:
				strays = e.by
			case jump:
				origin += e.by
				jumped += e.by
			case rehead:
				c.header++
				described = false
			case idle:
				slot += e.lasts
			default:
				return source.End(ctx)
			}
			events = events[1:]
		}
		// Of two frames that have swapped places, nobody can tell which has strayed.
		overtaken := slices.ContainsFunc(c.shots[max(0, len(c.shots)-4):], func(s shot) bool {
			return s.by > 0 && s.by < 2*c.step+slack && s.captured+s.by+c.step > slot
		})
		stamp := func(at time.Duration) time.Duration {
			return (origin + strays + time.Duration(float64(at-from)*(1+c.story.drift))).Round(ms)
		}
		s := shot{captured: slot + time.Duration(c.shown(inGroup))*c.step, sent: slot + lookahead + c.lag, key: inGroup == 0, stray: strays != 0 || overtaken, by: strays}
		s.running, s.jumped, s.header = stamp(s.captured), jumped, c.header
		if !task.Sleep(ctx, s.sent-time.Since(c.began)) {
			return nil
		}
		m := media.Meta{PTS: segmentStart + s.running, DTS: segmentStart + stamp(slot-early), Duration: c.step, Flags: media.Delta.If(!s.key)}
		before := time.Now()
		var err error
		if !described {
			described, err = true, describe()
		}
		err = errors.Join(err, write(n, m, c.payload(s.key)))
		s.blocked = time.Since(before)
		c.shots = append(c.shots, s)
		if err != nil && ctx.Err() == nil {
			return err
		}
	}
}

// mayHave reports whether an event can come before the nth frame of a group.
func (c *camera) mayHave(e event, n int) bool {
	if e.kind == rehead {
		return n == 0
	}
	return c.shown(n) >= 0 || e.kind == stray // only a stray comes between a P-frame and its B-frames
}

// payload begins as a frame of its codec does, and has the same sizes as at 250 kbit/s.
func (c *camera) payload(key bool) []byte {
	size, h264, other := 100, "", "fc"
	switch {
	case c.video && key:
		size, h264, other = 5000, "658880", "82498342 0009f005f6"
	case c.video:
		size, h264, other = 900, "419a", "86"
	}
	frame := make([]byte, 4+size)
	if c.bFrames {
		copy(frame, mt.Pack(size+5, mt.Hex(h264)))
	} else {
		copy(frame, mt.Hex(other))
	}
	return binary.BigEndian.AppendUint32(append(frame, byte(c.index)), uint32(len(c.shots)))
}

func cameraIn(payload []byte) int { return int(payload[len(payload)-5]) }

func indexIn(payload []byte) int { return int(binary.BigEndian.Uint32(payload[len(payload)-4:])) }

type frameWriter func(n int, m media.Meta, payload []byte) error

// link puts the elements of the part's packaging before a pad, and returns their input. describe sends the present header.
func (c *camera) link(ctx context.Context, source *publish.Source) (describe func() error, write frameWriter, err error) {
	segment := media.NewSegment(segmentStart, 0)
	push := func(b *media.Buffer) error { return source.Write(ctx, b) }
	source.SetSegment(segment)
	if c.packaging == msf.PackagingLOC {
		describe = func() error { return source.SetCaps(ctx, c.elementaryCaps()) }
		return describe, func(_ int, m media.Meta, payload []byte) error { return push(buffer(m, payload)) }, describe()
	}
	header := func() []byte {
		h := mt.Init{Timescale: 1000, Size: c.header}
		if c.video {
			h.Handler = videoHeader.Handler
		}
		return h.Bytes()
	}
	describe = func() error { return push(buffer(media.Untimed(media.Header), header())) }
	if c.packaging == msf.PackagingLOCMAF {
		out := &payloaded{ctx: ctx, source: source, header: header}
		settings := pay.Settings{Options: codec.Options{Version: codec.V02}, GroupDuration: 2 * second, MaxObjectSize: 1 << 20}
		payloader, err := pay.New(settings, out, out, &media.Stats{})
		if err != nil {
			return nil, nil, err
		}
		payloader.SetInput(segment)
		push = func(b *media.Buffer) error {
			out.input = b.Memories[0]
			return payloader.Write(b)
		}
	}
	// As mp4mux does, the muxer counts from zero whatever the timestamps are.
	return describe, func(n int, m media.Meta, payload []byte) error {
		sample := mt.Sample{Duration: uint32(c.step / ms), Offset: int32((m.PTS - m.DTS) / ms), Flags: 0x02000000, Data: payload}
		if m.Flags&media.Delta != 0 {
			sample.Flags = 0x01010000
		}
		return push(buffer(m, mt.Moof([]mt.Sample{sample}, uint64(n)*uint64(c.step/ms))))
	}, describe()
}

func (c *camera) elementaryCaps() media.Caps {
	shape := media.Fraction{Num: 1 + c.header, Den: 1}
	switch {
	case c.bFrames:
		config := mt.Hex("014d001e ffe1 0006 674d001ef4f2 01 0002 68ce")
		return media.NewCaps("video/x-h264", "stream-format", "avc", "codec_data", config, "pixel-aspect-ratio", shape)
	case c.video:
		return media.NewCaps("video/x-vp9", "pixel-aspect-ratio", shape)
	}
	return media.NewCaps("audio/x-opus", "channels", 2-c.header%2)
}

func buffer(m media.Meta, data []byte) *media.Buffer {
	return &media.Buffer{Meta: m, Memories: [][]byte{data}, Size: len(data)}
}

// payloaded is the link from locmafpay to moqsink.
type payloaded struct {
	media.Output
	ctx         context.Context
	source      *publish.Source
	header      func() []byte
	input, kept []byte
}

func (p *payloaded) SetCaps(media.Caps) error {
	return p.source.SetCaps(p.ctx, media.NewCaps(media.TypeLOCMAF, "streamheader", p.header()))
}

func (p *payloaded) Push(head []byte, m media.Meta) error {
	object := slices.Concat(head, p.kept)
	p.kept = nil
	return p.source.Write(p.ctx, buffer(m, object))
}

func (p *payloaded) SetSegment(s media.Segment) { p.source.SetSegment(s) }
func (p *payloaded) Keep(offset, size, _ int) {
	p.kept = append(p.kept, p.input[offset:offset+size]...)
}
func (*payloaded) Warn(err error)        { panic(fmt.Sprint("locmafpay warns: ", err)) }
func (*payloaded) Debugging() bool       { return false }
func (*payloaded) Debugf(string, ...any) {}
