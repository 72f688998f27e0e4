package pay_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/pay"
	mt "gstlocmaf/tests/mediatest"
)

const ms = time.Millisecond

var (
	// With these defaults a sync frame of 20 ms needs only fields 10 and 14.
	header = mt.Init{Timescale: 1000, Duration: 20, Flags: 0x02000000}.Bytes()

	v02      = codec.Options{Version: codec.V02}
	v03      = codec.Options{Version: codec.V03}
	fileForm = pay.Settings{Options: v03, LengthPrefixed: true}

	vp9         = media.NewCaps("video/x-vp9", "framerate", media.Fraction{Num: 25, Den: 1})
	vp9KeyFrame = mt.Hex("82498342 0009f005f6") // the header of one of 160 by 96 pixels
)

func chunk(at uint64) []byte { return mt.Frame(at, 20, true, "\xaa\xbb") }

// pad records what downstream and the bus get.
type pad struct {
	input, kept []byte
	refusal     error

	events   []string
	caps     string
	buffers  [][]byte
	warnings []error
	log      string
}

func (p *pad) note(format string, args ...any) {
	p.events = append(p.events, fmt.Sprintf(format, args...))
}

func (*pad) Accepts(media.Caps) bool             { return true }
func (p *pad) SetSegment(s media.Segment)        { p.note("segment(%v at %v)", s.Start, s.Base) }
func (p *pad) Keep(offset, size, _ int)          { p.kept = append(p.kept, p.input[offset:offset+size]...) }
func (*pad) SetOrientation(string)               {}
func (p *pad) Discard()                          { p.kept = nil }
func (p *pad) Gap(start, duration time.Duration) { p.note("gap(%v+%v)", start, duration) }
func (p *pad) Warn(err error)                    { p.warnings = append(p.warnings, err) }
func (*pad) Debugging() bool                     { return true }
func (p *pad) Debugf(format string, args ...any) { p.log += fmt.Sprintf(format+"\n", args...) }

func (p *pad) SetCaps(caps media.Caps) error {
	p.caps = caps.String()
	p.note("caps")
	return p.refusal
}

func (p *pad) Push(head []byte, m media.Meta) error {
	defer p.Discard()
	return p.PushAlone(slices.Concat(head, p.kept), m)
}

func (p *pad) PushAlone(data []byte, m media.Meta) error {
	p.buffers = append(p.buffers, slices.Clone(data))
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

func (p *pad) wantEvents(t *testing.T, want string) {
	t.Helper()
	if got := strings.Join(p.events, " "); got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

// track decodes the objects, for mp4ff to read.
func (p *pad) track(t *testing.T, o codec.Options) *mt.Track {
	t.Helper()
	_, digits, _ := strings.Cut(strings.TrimSuffix(p.caps, ">"), "<")
	file := mt.Hex(digits)
	h, err := cmaf.ParseHeader(slices.Clone(file))
	mt.Must(t, err)
	decoder, err := codec.NewDecoder(h, o)
	mt.Must(t, err)
	for _, object := range p.buffers {
		var c cmaf.Chunk
		payload, _, err := decoder.Decode(&c, object)
		mt.Must(t, err)
		file = slices.Concat(file, c.Append(nil, h), payload)
	}
	return mt.Read(t, file)
}

type element struct {
	*pay.Payloader
	out   pad
	stats media.Stats
}

func start(t *testing.T, s pay.Settings) *element {
	t.Helper()
	e := &element{}
	p, err := pay.New(s, &e.out, &e.out, &e.stats)
	mt.Must(t, err)
	e.Payloader = p
	return e
}

func (e *element) write(data []byte, m media.Meta) error {
	e.out.input = data
	return e.Write(media.NewBuffer(data, m))
}

// writeInPieces gives buffers of a size, with no timestamps, as a file source does.
func (e *element) writeInPieces(data []byte, size int) error {
	for piece := range slices.Chunk(data, size) {
		err := e.write(piece, media.Untimed(0))
		if err != nil {
			return err
		}
	}
	return nil
}

// A step is a Buffer, MP4 with no timestamps, Caps, a Segment, a gap or a flush.
type (
	gap   struct{ start, duration time.Duration }
	flush struct{}
)

func (e *element) run(steps ...any) (err error) {
	for _, step := range steps {
		switch s := step.(type) {
		case *media.Buffer:
			err = e.write(s.Bytes(), s.Meta)
		case []byte:
			err = e.write(s, media.Untimed(0))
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

func timed(data []byte, at time.Duration, flags media.Flags) *media.Buffer {
	return media.NewBuffer(data, media.Meta{PTS: at, DTS: at, Duration: 40 * ms, Flags: flags})
}

func mp4Caps(header []byte) media.Caps {
	return media.NewCaps("video/quicktime", "streamheader", header)
}

func TestSettingsThatCannotWork(t *testing.T) {
	for word, s := range map[string]pay.Settings{
		"needs locmaf-version=0.3": {Options: v02, LengthPrefixed: true},
		"vi64":                     {Options: codec.Options{Version: codec.V03, Varint: varint.QUIC}},
		"0.9":                      {Options: codec.Options{Version: "0.9"}},
	} {
		_, err := pay.New(s, &pad{}, &pad{}, &media.Stats{})
		mt.WantError(t, err, word)
	}
}

func TestObjectsAreTheSameWhereverTheInputIsCut(t *testing.T) {
	const objects = "application/x-locmaf, locmaf-version=(string)"
	inBand := mt.Pack(uint16(0x8000|(1+len(header))), uint8(4), header)
	for name, c := range map[string]struct {
		settings pay.Settings
		caps     string
		header   []byte
		objects  []string
	}{
		"0.2": {
			pay.Settings{Options: v02}, objects + "0.2, varint=(string)vi64", header,
			[]string{"17 04 0a3c 0e01 aabb", "19 00 aabb", "17 04 0a64 0e01 aabb"},
		},
		"0.2 with QUIC integers": {
			pay.Settings{Options: codec.Options{Version: codec.V02, Varint: varint.QUIC}}, objects + "0.2, varint=(string)quic", header,
			[]string{"17 04 0a3c 0e01 aabb", "19 00 aabb", "17 05 0a4064 0e01 aabb"},
		},
		"0.3": {
			pay.Settings{Options: v03}, objects + "0.3, varint=(string)vi64", header,
			[]string{"02 04 0a3c 0e01 aabb", "03 00 aabb", "02 04 0a64 0e01 aabb"},
		},
		"the file form": {
			fileForm, "application/x-locmaf-stream", inBand,
			[]string{fmt.Sprintf("%x", inBand), "08 02 04 0a3c 0e01 aabb", "04 03 00 aabb", "08 02 04 0a64 0e01 aabb"},
		},
	} {
		input := slices.Concat(header, chunk(60), chunk(80), chunk(100))
		c.settings.GroupDuration = 100 * ms
		for _, size := range []int{1, 7, len(input)} {
			t.Run(fmt.Sprint(name, " in pieces of ", size), func(t *testing.T) {
				e := start(t, c.settings)
				mt.Must(t, e.writeInPieces(input, size))
				mt.Must(t, e.End())
				if want := fmt.Sprintf("%s, streamheader=(buffer)<%x>", c.caps, c.header); e.out.caps != want {
					t.Errorf("the caps are %s, want %s", e.out.caps, want)
				}
				if !slices.EqualFunc(e.out.buffers, c.objects, func(got []byte, want string) bool { return bytes.Equal(got, mt.Hex(want)) }) {
					t.Errorf("the objects are %x, want %s", e.out.buffers, c.objects)
				}
			})
		}
	}
}

func TestEventsAndFlags(t *testing.T) {
	objects := pay.Settings{Options: v02, GroupDuration: time.Second}
	inTime := media.NewSegment(0, 0)
	key := func(at time.Duration) any { return timed(vp9KeyFrame, at, 0) }
	delta := func(at time.Duration, flags media.Flags) any { return timed([]byte{0x86, 0}, at, media.Delta|flags) }
	for name, c := range map[string]struct {
		settings pay.Settings
		steps    []any
		want     string
		dropped  uint64
	}{
		"no input": {settings: objects},
		"audio has a group each second": {
			objects, []any{header, chunk(960), chunk(980), chunk(1000)},
			"caps segment(960ms at 0s) 960+20,discont 980+20,delta 1000+20", 0,
		},
		"the header is in the caps": {objects, []any{mp4Caps(header), chunk(0)}, "caps segment(0s at 0s) 0+20,discont", 0},
		"running time goes on when media time jumps back": {
			objects, []any{header, chunk(500), chunk(0)}, "caps segment(500ms at 0s) 500+20,discont segment(0s at 20ms) 0+20", 0,
		},
		"the input's timestamps stay": {
			objects, []any{mp4Caps(header), inTime, timed(chunk(0), 5000*ms, 0), gap{5020 * ms, 80 * ms}},
			"caps segment(0s at 0s) 5000+20,discont gap(5.02s+80ms)", 0,
		},
		"a gap before the header":            {objects, []any{inTime, gap{0, ms}}, "", 0},
		"a file's header follows a segment":  {fileForm, []any{header, chunk(0)}, "caps segment(0s at 0s) header 0+20,discont", 0},
		"a file with no chunks has a header": {fileForm, []any{header}, "caps segment(0s at 0s) header", 0},
		"video has a group each key frame": {
			objects, []any{inTime, vp9, key(0), delta(40*ms, 0), key(80 * ms)}, "caps segment(0s at 0s) 0+40,discont 40+40,delta 80+40", 0,
		},
		"frames before a key frame": {
			objects, []any{inTime, vp9, delta(0, 0), delta(40*ms, 0), key(80 * ms)}, "caps segment(0s at 0s) 80+40,discont", 2,
		},
		"only a key frame keeps DISCONT": {
			objects, []any{inTime, vp9, key(0), delta(40*ms, media.Discont), timed(vp9KeyFrame, 80*ms, media.Discont)},
			"caps segment(0s at 0s) 0+40,discont 40+40,delta 80+40,discont", 0,
		},
		"frames and gaps are in running time": {
			objects, []any{vp9, media.NewSegment(5000*ms, 1000*ms), gap{0, ms}, key(5000 * ms), gap{5040 * ms, 80 * ms}},
			"caps segment(0s at 0s) 1000+40,discont gap(1.04s+80ms)", 0,
		},
		"a flush waits for a key frame": {
			objects, []any{inTime, vp9, key(0), flush{}, delta(960*ms, 0), key(1000 * ms)},
			"caps segment(0s at 0s) 0+40,discont segment(0s at 0s) 1000+40,discont", 1,
		},
		"MP4 after frames": {
			objects, []any{inTime, vp9, key(0), mp4Caps(header), timed(chunk(0), 40*ms, 0)},
			"caps segment(0s at 0s) 0+40,discont caps segment(0s at 0s) 40+20,discont", 0,
		},
	} {
		t.Run(name, func(t *testing.T) {
			e := start(t, c.settings)
			mt.Must(t, e.run(c.steps...))
			e.out.wantEvents(t, c.want)
			if got := e.stats.Dropped.Load(); got != c.dropped || e.out.warnings != nil {
				t.Errorf("%d are dropped, want %d; the warnings are %v", got, c.dropped, e.out.warnings)
			}
		})
	}
}

func TestAFullHeaderFollowsABreak(t *testing.T) {
	cut := chunk(20)
	for name, steps := range map[string][]any{
		"DISCONT":                 {media.NewBuffer(chunk(20), media.Untimed(media.Discont))},
		"a flush in the mdat box": {cut[:len(cut)-1], flush{}, chunk(20)},
	} {
		e := start(t, pay.Settings{Options: v02, GroupDuration: time.Second})
		mt.Must(t, e.run(append([]any{header, chunk(0)}, steps...)...))
		if got, want := fmt.Sprintf("%x", e.out.buffers), "[17040a000e01aabb 17040a140e01aabb]"; got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestStatsAndLog(t *testing.T) {
	e := start(t, pay.Settings{Options: v02, GroupDuration: time.Second})
	err := e.run(header, chunk(0), chunk(20), chunk(40), chunk(60)[:30])
	if !errors.Is(err, media.ErrTruncated) {
		t.Errorf("input that is cut short gives %v", err)
	}
	for name, want := range map[string]int{
		"objects": 3, "full-headers": 1, "delta-headers": 2, "raw-objects": 0, "groups": 1, "objects-dropped": 1,
		"header-bytes-in": 3 * (len(chunk(0)) - 2), "header-bytes-out": 6 + 2 + 2,
	} {
		if got := e.stats.Fields()[name]; got != uint64(want) {
			t.Errorf("%s is %v, want %d", name, got, want)
		}
	}
	if strings.Count(e.out.log, "full object") != 1 || strings.Count(e.out.log, "delta object") != 2 {
		t.Errorf("the log is\n%s", e.out.log)
	}
}

func TestWhatCannotBeCarriedIsAWarningUnlessStrict(t *testing.T) {
	samples := []mt.Sample{{Duration: 20, Flags: 0x02000000, Data: []byte{0xaa}}}
	input := slices.Concat(header, mt.Moof(samples, 0, mt.Box("xyzw")), mt.Moof(samples, 20, mt.Box("xyzw")))
	e := start(t, pay.Settings{Options: v02})
	mt.Must(t, e.run(input))
	if len(e.out.warnings) != 1 || !errors.Is(e.out.warnings[0], codec.ErrNotCarried) || len(e.out.buffers) != 2 {
		t.Errorf("got %d objects and the warnings %v", len(e.out.buffers), e.out.warnings)
	}
	e = start(t, pay.Settings{Options: codec.Options{Version: codec.V02, Strict: true}})
	err := e.run(input)
	if !errors.Is(err, codec.ErrNotCarried) || e.out.buffers != nil {
		t.Errorf("when strict, got %d objects and %v", len(e.out.buffers), err)
	}
}

func TestErrors(t *testing.T) {
	several, _ := twoTracks(t)
	for words, steps := range map[string][]any{
		"before a whole CMAF header":                {header[:len(header)-1]},
		"raise max-object-size":                     {header, mt.Frame(0, 20, true, "123456789")},
		"a frame of 9 bytes is over the limit of 8": {vp9, timed(vp9KeyFrame, 0, 0)},
		"video/x-vp8 has no":                        {media.Caps{Type: "video/x-vp8"}},
		"an output for only one":                    {several},
	} {
		mt.WantError(t, start(t, pay.Settings{MaxObjectSize: 8}).run(steps...), words)
	}
}

func TestDownstreamsErrorComesBack(t *testing.T) {
	refusal := errors.New("refused")
	for name, c := range map[string]struct {
		settings pay.Settings
		caps     media.Caps
		input    any
	}{
		"the caps of MP4":    {pay.Settings{}, media.Caps{}, header},
		"the caps of frames": {pay.Settings{}, vp9, timed(vp9KeyFrame, 0, 0)},
		"an object":          {pay.Settings{}, mp4Caps(header), chunk(0)},
		"a file's header":    {fileForm, mp4Caps(header), chunk(0)},
	} {
		e := start(t, c.settings)
		mt.Must(t, e.SetCaps(c.caps))
		e.out.refusal = refusal
		err := e.run(c.input)
		if !errors.Is(err, refusal) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestFramesBecomeSamples(t *testing.T) {
	const sps, pps = "6742c00cda05067e7c0440000003004000000c83c50aa8", "68ce0fc8"
	for name, c := range map[string]struct {
		caps          media.Caps
		frame, sample string
	}{
		"as they are": {media.Caps{Type: "audio/x-opus"}, "fc0102", "fc0102"},
		"with lengths for start codes": {
			media.NewCaps("video/x-h264", "stream-format", "byte-stream"),
			"00000001" + sps + "00000001" + pps + "000001 6588", "00000017" + sps + "00000004" + pps + "00000002 6588",
		},
	} {
		e := start(t, pay.Settings{Options: v02})
		e.SetTags(media.Tags{Language: "de"})
		mt.Must(t, e.run(media.NewSegment(0, 0), c.caps, timed(mt.Hex(c.frame), time.Second, 0)))
		track := e.out.track(t, v02)
		if s := track.Samples(); len(s) != 1 || !bytes.Equal(s[0].Data, mt.Hex(c.sample)) || s[0].DecodeTime != uint64(track.Timescale) {
			t.Errorf("%s: got %+v, want %s at tick %d", name, s, c.sample, track.Timescale)
		}
		file, err := mp4.DecodeFile(bytes.NewReader(track.Header))
		mt.Must(t, err)
		if got := file.Moov.Trak.Mdia.Mdhd.GetLanguage(); got != "deu" {
			t.Errorf("%s: the language is %s", name, got)
		}
	}
}

// twoTracks has mp4ff write a file of two fragments, and returns each track's samples.
func twoTracks(t *testing.T) (file []byte, samples [2][]mt.Sample) {
	init := mp4.CreateEmptyInit()
	for range samples {
		mt.Must(t, init.AddEmptyTrack(48000, "audio", "und").SetAACDescriptor(2, 48000))
	}
	var out bytes.Buffer
	mt.Must(t, init.Encode(&out))
	for n := range uint32(2) {
		fragment, err := mp4.CreateMultiTrackFragment(n+1, []uint32{1, 2})
		mt.Must(t, err)
		for i := range uint32(2) {
			data := fmt.Appendf(nil, "%d.%d", i, n)
			s := mt.Sample{DecodeTime: uint64(n) * 1024, Duration: 1024, Size: uint32(len(data)), Flags: 0x02000000, Data: data}
			full := mp4.FullSample{Sample: mp4.Sample{Flags: s.Flags, Dur: s.Duration, Size: s.Size}, DecodeTime: s.DecodeTime, Data: data}
			mt.Must(t, fragment.AddFullSampleToTrack(full, i+1))
			samples[i] = append(samples[i], s)
		}
		mt.Must(t, fragment.Encode(&out))
	}
	return out.Bytes(), samples
}

func TestEachOfSeveralTracksHasItsOwnOutput(t *testing.T) {
	file, samples := twoTracks(t)
	moof := bytes.Index(file, []byte("moof")) - 4
	for name, steps := range map[string][]any{
		"whole":                     {file},
		"cut in the header":         {file[:40], file[40:]},
		"the header is in the caps": {mp4Caps(file[:moof]), file[moof:]},
		"after a flush":             {file[:moof+20], flush{}, file[moof:]},
		"a gap belongs to no track": {media.NewSegment(0, 0), file[:moof], gap{0, ms}, file[moof:]},
	} {
		t.Run(name, func(t *testing.T) {
			var branches [2]pad
			e := start(t, pay.Settings{Options: v02, Branch: func(i int) media.Output { return &branches[i] }})
			mt.Must(t, e.run(steps...))
			e.out.wantEvents(t, "")
			for i := range branches {
				mt.SameSamples(t, branches[i].track(t, v02).Samples(), samples[i])
			}
		})
	}
}
