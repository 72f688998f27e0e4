package depay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

const (
	ms        = time.Millisecond
	syncFlags = 0x02000000
)

// With these defaults a sync frame of 20 ms needs only fields 10 and 14.
var (
	videoInit   = mt.Init{Handler: "vide", Timescale: 1000, Duration: 20, Flags: syncFlags}
	videoHeader = videoInit.Bytes()
)

// pad records what downstream and the bus get.
type pad struct {
	takes       []string // caps that it accepts, each as parts of their text with spaces between
	input, kept []byte
	refusal     error

	events   []string
	caps     string
	buffers  [][]byte
	metas    []media.Meta
	warnings []error
	log      string
}

func (p *pad) note(format string, args ...any) {
	p.events = append(p.events, fmt.Sprintf(format, args...))
}

func (p *pad) SetSegment(s media.Segment)        { p.note("segment(%v at %v)", s.Start, s.Base) }
func (p *pad) Keep(offset, size, _ int)          { p.kept = append(p.kept, p.input[offset:offset+size]...) }
func (p *pad) SetOrientation(tag string)         { p.note("%s", tag) }
func (p *pad) Discard()                          { p.kept = nil }
func (p *pad) Gap(start, duration time.Duration) { p.note("gap(%v+%v)", start, duration) }
func (p *pad) Warn(err error)                    { p.warnings = append(p.warnings, err) }
func (*pad) Debugging() bool                     { return true }
func (p *pad) Debugf(format string, args ...any) { p.log += fmt.Sprintf(format+"\n", args...) }

func (p *pad) Accepts(caps media.Caps) bool {
	return slices.ContainsFunc(p.takes, func(parts string) bool {
		return !slices.ContainsFunc(strings.Fields(parts), func(part string) bool { return !strings.Contains(caps.String(), part) })
	})
}

func (p *pad) SetCaps(caps media.Caps) error {
	p.caps = caps.String()
	p.note("caps")
	return nil
}

func (p *pad) Push(head []byte, m media.Meta) error {
	defer p.Discard()
	return p.PushAlone(slices.Concat(head, p.kept), m)
}

func (p *pad) PushAlone(data []byte, m media.Meta) error {
	p.buffers = append(p.buffers, slices.Clone(data))
	p.metas = append(p.metas, m)
	event := fmt.Sprintf("%d+%d", m.PTS.Milliseconds(), m.Duration.Milliseconds())
	if m.Flags&media.Header != 0 {
		event = "header"
	}
	if m.Flags&media.Delta != 0 {
		event += ",delta"
	}
	if m.Flags&media.Discont != 0 {
		event += ",discont"
	}
	p.note("%s", event)
	return p.refusal
}

type element struct {
	*Depayloader
	pad pad
}

func start(s Settings, takes string) *element {
	e := &element{pad: pad{takes: []string{takes}}}
	s.MaxObjectSize = 1 << 20
	if s.Context == nil {
		s.Context, s.KeyTimeout = context.Background, time.Nanosecond
	}
	e.Depayloader = New(s, &e.pad, &e.pad, &media.Stats{})
	return e
}

// A step is a Buffer, bytes or hex digits with no timestamps, Caps, a Segment, a gap or a flush.
type (
	gap   struct{ start, duration time.Duration }
	flush struct{}
)

func (e *element) run(steps ...any) (err error) {
	write := func(b *media.Buffer) error {
		e.pad.input = b.Bytes()
		return e.Write(b)
	}
	for _, step := range steps {
		switch s := step.(type) {
		case *media.Buffer:
			err = write(s)
		case []byte:
			err = write(media.NewBuffer(s, media.Untimed(0)))
		case string:
			err = write(media.NewBuffer(mt.Hex(s), media.Untimed(0)))
		case media.Caps:
			err = e.SetCaps(s)
		case media.Segment:
			e.SetInput(s)
		case gap:
			err = e.Gap(s.start, s.duration)
		case flush:
			e.Flush()
		default:
			err = fmt.Errorf("%T is no step", s)
		}
		if err != nil {
			return err
		}
	}
	return e.End()
}

func capsOf(version string, header []byte) media.Caps {
	return media.NewCaps("application/x-locmaf", "locmaf-version", version, "streamheader", header)
}

func raw(boxes ...any) []byte { return mt.Pack(uint8(4), mt.Pack(boxes...)) }

func lengthPrefixed(objects ...[]byte) (file []byte) {
	for _, object := range objects {
		file = varint.VI64.AppendBytes(file, object)
	}
	return file
}

func stamped(object string, at time.Duration) *media.Buffer {
	return media.NewBuffer(mt.Hex(object), media.Meta{PTS: at, DTS: at, Duration: 20 * ms})
}

func TestSamplesAreTheSameWhereverTheInputIsCut(t *testing.T) {
	want := []mt.Sample{
		{DecodeTime: 100, Duration: 20, Size: 2, Flags: syncFlags, Data: mt.Hex("a1a2")},
		{DecodeTime: 120, Duration: 20, Size: 2, Flags: syncFlags, Data: mt.Hex("b1b2")},
		{DecodeTime: 140, Duration: 20, Size: 3, Flags: syncFlags, Data: mt.Hex("c1c2c3")},
	}
	quic := capsOf("0.2", videoHeader)
	quic = quic.With("varint", "quic")
	full, delta := mt.Hex("02 06 0602 0a64 0e02 a1a2 b1b2"), mt.Hex("03 05 0e01 1b0106 c1c2c3")
	for name, c := range map[string]struct {
		caps   media.Caps
		inputs [][]byte
	}{
		"0.2":                    {capsOf("0.2", videoHeader), [][]byte{mt.Hex("17 06 0602 0a64 0e02 a1a2 b1b2"), mt.Hex("19 05 0e01 1b0106 c1c2c3")}},
		"0.2 with QUIC integers": {quic, [][]byte{mt.Hex("17 07 0602 0a4064 0e02 a1a2 b1b2"), mt.Hex("19 05 0e01 1b0106 c1c2c3")}},
		"0.3":                    {capsOf("0.3", videoHeader), [][]byte{full, delta}},
		"the header in band":     {capsOf("0.3", nil), [][]byte{raw(videoHeader), full, delta}},
		"a raw object":           {capsOf("0.3", nil), [][]byte{raw(videoHeader, mt.Moof(want[:2], 100), mt.Moof(want[2:], 140))}},
		"the file form":          {media.Caps{Type: "application/x-locmaf-stream"}, [][]byte{lengthPrefixed(raw(videoHeader), full, delta)}},
	} {
		for _, size := range []int{1, 3, 1 << 20} {
			t.Run(fmt.Sprint(name, " in pieces of ", size), func(t *testing.T) {
				steps := []any{c.caps}
				for _, input := range c.inputs {
					pieces := slices.Collect(slices.Chunk(input, size))
					if c.caps.Type == media.TypeLOCMAF {
						steps = append(steps, &media.Buffer{Meta: media.Untimed(0), Memories: pieces, Size: len(input)})
						continue
					}
					for _, piece := range pieces {
						steps = append(steps, piece)
					}
				}
				for _, canonical := range []bool{false, true} {
					e := start(Settings{Canonical: canonical}, media.TypeMP4)
					mt.Must(t, e.run(steps...))
					mt.SameSamples(t, mt.Read(t, e.pad.buffers...).Samples(), want)
					if want := fmt.Sprintf("video/quicktime, variant=(string)cmaf, streamheader=(buffer)<%x>", videoHeader); e.pad.caps != want {
						t.Errorf("the caps are %s, want %s", e.pad.caps, want)
					}
				}
				e := start(Settings{}, "video/x-h264")
				mt.Must(t, e.run(steps...))
				if got := fmt.Sprintf("%x", e.pad.buffers); got != "[a1a2 b1b2 c1c2c3]" {
					t.Errorf("the frames are %s", got)
				}
			})
		}
	}
}

func TestTheVersionMayChangeWithNoHeaderInTheCaps(t *testing.T) {
	e := start(Settings{}, "video/x-h264")
	mt.Must(t, e.run(capsOf("0.2", videoHeader), "17 04 0a00 0e01 a1", capsOf("0.3", nil), raw(videoHeader), "02 04 0a14 0e01 b1"))
	if got := fmt.Sprintf("%x", e.pad.buffers); got != "[a1 b1]" {
		t.Errorf("the frames are %s", got)
	}
}

func TestALongHeadInPieces(t *testing.T) {
	emsg := mt.Box("emsg", 1<<24, 1000, uint64(0), 5, 7, "s\x00v\x00", make([]byte, 100<<10))
	object := mt.Pack(uint8(1), varint.VI64.AppendBytes(nil, emsg[4:]), mt.Hex("02 04 0a00 0e01"), "frame")
	e := start(Settings{}, media.TypeMP4)
	pieces := slices.Collect(slices.Chunk(object, 4096))
	mt.Must(t, e.run(capsOf("0.3", videoHeader), &media.Buffer{Meta: media.Untimed(0), Memories: pieces, Size: len(object)}))
	mt.SameChunks(t, mt.Read(t, e.pad.buffers...).Chunks, mt.Read(t, videoHeader, emsg, mt.Frame(0, 20, true, "frame")).Chunks)
}

func TestEventsAndFlags(t *testing.T) {
	const (
		at0, at100, next = "17 04 0a00 0e01 aa", "17 04 0a64 0e01 aa", "19 00 aa"
		lead             = "caps segment(0s at 0s) header,discont "
	)
	caps, inTime := capsOf("0.2", videoHeader), media.NewSegment(0, 0)
	edited := func(mediaTime int) media.Caps {
		init := videoInit
		init.Trak = mt.Box("edts", mt.Box("elst", 0, 1, 0, mediaTime, 0x10000))
		return capsOf("0.2", init.Bytes())
	}
	flagged := func(object string, flags media.Flags) any {
		return media.NewBuffer(mt.Hex(object), media.Untimed(flags))
	}
	for name, c := range map[string]struct {
		frames  bool
		steps   []any
		want    string
		dropped uint64
		warning string
	}{
		"no input":       {},
		"a header alone": {steps: []any{caps}, want: strings.TrimSpace(lead)},
		"a full header on a sync sample begins a group": {
			steps: []any{caps, at0, next, at100}, want: lead + "0+20,discont 20+20,delta 100+20",
		},
		"unless its buffer says otherwise": {steps: []any{caps, at0, flagged(at100, media.Delta)}, want: lead + "0+20,discont 100+20,delta"},
		"a start within a group": {
			steps: []any{caps, next, next, at0}, want: lead + "0+20,discont", dropped: 2, warning: "objects were lost",
		},
		"DISCONT waits for a full header": {
			steps: []any{caps, at0, flagged(next, media.Discont), next, at100},
			want:  lead + "0+20,discont 100+20,discont", dropped: 2, warning: "objects were lost",
		},
		"so does a flush": {
			steps: []any{caps, at0, flush{}, next, at100},
			want:  lead + "0+20,discont segment(100ms at 0s) 100+20,discont", dropped: 1, warning: "objects were lost",
		},
		"an unknown object": {
			steps: []any{caps, at0, "2a ff", "2a ff", next}, want: lead + "0+20,discont 20+20,delta", dropped: 2, warning: "unknown kind",
		},
		"a raw object with half a chunk": {
			steps: []any{capsOf("0.3", videoHeader), "02 04 0a00 0e01 aa", raw(mt.Box("styp", "cmfs", 0))},
			want:  lead + "0+20,discont", dropped: 1, warning: "belong to no chunk",
		},
		"the same caps again": {steps: []any{caps, at0, caps, next}, want: lead + "0+20,discont 20+20,delta"},
		"a new header":        {steps: []any{caps, at0, edited(0), at100}, want: lead + "0+20,discont caps header 100+20"},
		"running time goes on when media time jumps back": {
			steps: []any{caps, at100, at0}, want: "caps segment(100ms at 0s) header,discont 100+20,discont segment(0s at 20ms) 0+20",
		},
		"the segment maps media time to the input's": {
			steps: []any{caps, inTime, stamped(at0, 5000*ms), gap{5020 * ms, 80 * ms}},
			want:  "caps segment(0s at 5s) header,discont 0+20,discont gap(20ms+80ms)",
		},
		"a gap before the caps":  {steps: []any{inTime, gap{0, ms}}},
		"a gap before an object": {steps: []any{caps, inTime, gap{0, ms}}, want: "caps segment(0s at 0s) gap(0s+1ms) header,discont"},
		"frames have their own flags": {
			frames: true, steps: []any{caps, at0, next, "19 02 0806 aa"}, want: "caps segment(0s at 0s) 0+20,discont 20+20 40+20,delta",
		},
		"an empty sample is no frame": {frames: true, steps: []any{caps, at0, "19 00", next}, want: "caps segment(0s at 0s) 0+20,discont 40+20"},
		"frames follow a jump in the input's time": {
			frames: true, steps: []any{caps, inTime, stamped(at0, 0), stamped(next, 1000*ms)}, want: "caps segment(0s at 0s) 0+20,discont 1000+20",
		},
		"the segment of frames applies the edit list": {
			frames: true, steps: []any{edited(20), at0, next}, want: "caps segment(20ms at 0s) 0+20,discont 20+20",
		},
		"and so do their gaps": {
			frames: true, steps: []any{edited(20), inTime, stamped(at0, 0), gap{20 * ms, 80 * ms}},
			want: "caps segment(20ms at 0s) 0+20,discont gap(40ms+80ms)",
		},
		"CMAF leaves it to a demuxer": {steps: []any{edited(20), at0}, want: lead + "0+20,discont"},
	} {
		t.Run(name, func(t *testing.T) {
			e := start(Settings{}, map[bool]string{false: media.TypeMP4, true: "video/x-h264"}[c.frames])
			mt.Must(t, e.run(c.steps...))
			if got := strings.Join(e.pad.events, " "); got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
			warnings := e.pad.warnings
			if got := e.stats.Dropped.Load(); got != c.dropped || uint64(len(warnings)) != min(1, c.dropped) {
				t.Fatalf("%d are dropped, want %d; the warnings are %v", got, c.dropped, warnings)
			}
			if c.warning != "" {
				mt.WantError(t, warnings[0], c.warning)
			}
		})
	}
}

func TestFramesAreThoseThatFFmpegMuxed(t *testing.T) {
	source := mt.Read(t, mt.FFmpeg(t, "-f lavfi -i testsrc=size=64x48:rate=25 -frames:v 8 -c:v libx264 -bf 2 -b_strategy 0 -g 4 "+
		"-tag:v avc3 -movflags frag_keyframe+empty_moov+default_base_moof"))
	steps := []any{capsOf("0.3", source.Header)}
	for _, c := range source.Chunks {
		steps = append(steps, raw(c.Bytes))
	}
	// It takes no avc3, as avdec_h264 does not.
	e := start(Settings{}, "video/x-h264, width=(int)64, height=(int)48 stream-format=(string)avc, alignment=(string)au")
	mt.Must(t, e.run(steps...))
	if len(e.pad.buffers) != 8 {
		t.Fatalf("got %d frames", len(e.pad.buffers))
	}
	at := func(ticks int64) time.Duration {
		return time.Duration(ticks) * time.Second / time.Duration(source.Timescale)
	}
	for i, s := range source.Samples() {
		want := media.Meta{
			PTS: at(int64(s.DecodeTime) + int64(s.Offset)), DTS: at(int64(s.DecodeTime)), Duration: 40 * ms,
			Flags: media.Delta.If(s.Flags&0x10000 != 0) | media.Discont.If(i == 0),
		}
		if e.pad.metas[i] != want || !bytes.Equal(e.pad.buffers[i], s.Data) {
			t.Errorf("frame %d has %d bytes and %+v, want %d and %+v", i, len(e.pad.buffers[i]), e.pad.metas[i], s.Size, want)
		}
	}
}

func TestErrors(t *testing.T) {
	const object = "17 04 0a00 0e01 aa"
	caps, unknownCoding := capsOf("0.2", videoHeader), capsOf("0.2", videoHeader)
	unknownCoding = unknownCoding.With("varint", "leb128")
	encrypted := capsOf("0.2", mt.Init{Handler: "vide", Scheme: "cbcs"}.Bytes())
	moof, _, _ := bytes.Cut(mt.Frame(0, 20, true, "a"), mt.Box("mdat", "a"))
	for name, c := range map[string]struct {
		takes string
		steps []any
		words string
	}{
		"0.2 with no header":       {"", []any{capsOf("0.2", nil)}, "has no CMAF header"},
		"0.3 with no header":       {"", []any{capsOf("0.3", nil), "02 04 0a00 0e01 aa"}, "has no CMAF header"},
		"a header that is cut":     {"", []any{capsOf("0.2", videoHeader[:40])}, "moov"},
		"an unknown version":       {"", []any{capsOf("0.9", videoHeader)}, "0.9"},
		"an unknown coding":        {"", []any{unknownCoding}, "leb128"},
		"an empty object":          {"", []any{caps, ""}, "it is empty"},
		"a large object":           {"", []any{caps, make([]byte, 1<<20+1)}, "raise max-object-size"},
		"the other version":        {"", []any{capsOf("0.3", videoHeader), object}, "check that locmaf-version"},
		"MP4 for a file":           {"", []any{videoHeader}, "not a LOCMAF file"},
		"a file cut in its header": {"", []any{lengthPrefixed(raw(videoHeader))[:40]}, "not a LOCMAF file"},
		"the wrong decoder":        {"audio/x-opus", []any{caps, object}, "neither CMAF nor this track's video/x-h264"},
		"encrypted frames":         {"video/x-h264", []any{encrypted, object}, "the track is encrypted"},
		"subtitles as frames":      {"text/x-raw", []any{capsOf("0.2", mt.Init{Handler: "subt"}.Bytes())}, "put qtdemux after"},
		"frames with spare bytes":  {"video/x-h264", []any{capsOf("0.3", videoHeader), raw(moof, mt.Box("mdat", "ab"))}, "cannot take frames"},
	} {
		t.Run(name, func(t *testing.T) { mt.WantError(t, start(Settings{}, c.takes).run(c.steps...), c.words) })
	}
}

func TestDownstreamsErrorComesBack(t *testing.T) {
	for _, takes := range []string{media.TypeMP4, "video/x-h264"} {
		e := start(Settings{}, takes)
		e.pad.refusal = errors.New("refused")
		err := e.run(capsOf("0.2", videoHeader), "17 04 0a00 0e01 aa")
		if !errors.Is(err, e.pad.refusal) {
			t.Errorf("%s: got %v", takes, err)
		}
	}
}

func TestAFileThatIsCutShortKeepsItsWholeObjects(t *testing.T) {
	whole := lengthPrefixed(raw(videoHeader), mt.Hex("02 04 0a00 0e01 aa"), mt.Hex("03 00 bb"))
	for name, rest := range map[string]string{"in a length": "81", "in a head": "04 03", "in a payload": "04 03 00 cc"} {
		e := start(Settings{}, media.TypeMP4)
		err := e.run(whole, rest)
		if !errors.Is(err, media.ErrTruncated) || e.stats.Dropped.Load() != 1 || e.pad.kept != nil {
			t.Errorf("%s: got %v and %v, with %x kept", name, err, e.stats.Fields(), e.pad.kept)
		}
		mt.SameChunks(t, mt.Read(t, e.pad.buffers...).Chunks,
			mt.Read(t, videoHeader, mt.Frame(0, 20, true, "\xaa"), mt.Frame(20, 20, true, "\xbb")).Chunks)
	}
}

func TestStatsAndLog(t *testing.T) {
	e := start(Settings{}, media.TypeMP4)
	mt.Must(t, e.run(capsOf("0.2", videoHeader), "17 04 0a00 0e01 aa", "19 00 aa", "19 00 aa"))
	for name, want := range map[string]int{
		"objects": 3, "full-headers": 1, "delta-headers": 2, "raw-objects": 0, "groups": 1, "objects-dropped": 0,
		"header-bytes-in": 6 + 2 + 2, "header-bytes-out": len(slices.Concat(e.pad.buffers[1:]...)) - 3,
	} {
		if got := e.stats.Fields()[name]; got != uint64(want) {
			t.Errorf("%s is %v, want %d", name, got, want)
		}
	}
	if strings.Count(e.pad.log, "full object") != 1 || strings.Count(e.pad.log, "delta object") != 2 {
		t.Errorf("the log is\n%s", e.pad.log)
	}
}

func TestFrameTypes(t *testing.T) {
	for takes, want := range map[string]string{
		"video/quicktime video/x-h264": "",
		"video/x-raw":                  "",
		"video/x-h265":                 "video/x-h265 video/quicktime",
		"audio/x-opus audio/mpeg":      "audio/mpeg audio/x-opus video/quicktime",
	} {
		var types media.List
		if input := InputFor(&pad{takes: strings.Fields(takes)}); input != nil {
			types = media.Get[media.List](input[0], "frame-type")
		}
		if got := strings.Trim(fmt.Sprint(types), "[]"); got != want {
			t.Errorf("%s gives %q, want %q", takes, got, want)
		}
	}
}
