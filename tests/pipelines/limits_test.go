package pipelines

// Each element meets input that is past a limit, in a process with a cap on its
// memory and CPU time. Most of the inputs are small, and would be huge if they
// were believed or expanded.

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"strings"
	"testing"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

const mebibyte = 1 << 20

// repeat returns n items between commas. A # in item stands for its number.
func repeat(item string, n int) string {
	if !strings.Contains(item, "#") {
		return item + strings.Repeat(","+item, n-1)
	}
	items := make([]string, n)
	for i := range items {
		items[i] = strings.ReplaceAll(item, "#", fmt.Sprint(i))
	}
	return strings.Join(items, ",")
}

func filler(mebibytes int) string { return strings.Repeat("A", mebibytes*mebibyte) }

// gzipped returns text so many times over, as one gzip member after another.
func gzipped(text string, times int) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return strings.Repeat(b.String(), times)
}

// emptySamples returns a chunk that declares n samples in a few bytes.
func emptySamples(n int) []byte {
	return mt.Pack(mt.Box("moof", mt.Box("traf", mt.Box("tfhd", 0x20000, 1), mt.Box("trun", 0, n))), mt.Box("mdat"))
}

func TestLimitsOnMP4(t *testing.T) {
	t.Parallel()
	header, frame := mt.Init{}.Bytes(), mt.Frame(0, 1024, true, "x")
	for name, c := range map[string]struct {
		input []byte
		words []string
	}{
		"a box":         {mt.Pack(header, 1, "moof", uint64(1<<40)), []string{"moof", "limit of 16777216"}},
		"many boxes":    {mt.Pack(header, bytes.Repeat(mt.Box("abcd"), 2*mebibyte+1)), []string{"limit of 16777216"}},
		"an mdat":       {mt.Pack(header, frame[:len(frame)-9], 1, "mdat", uint64(1<<40)), []string{"limit of 268435456", "max-object-size"}},
		"their samples": {mt.Pack(header, emptySamples(1<<32-1)), []string{"limit of 262144"}},
	} {
		for element, rest := range map[string]string{"locmafpay": "! locmafpay ! fakesink", "moqsink": "!" + listener} {
			t.Run(name+"/"+element, func(t *testing.T) {
				f := parallel(t)
				launch.Capped(t, f.source("in", c.input)+rest).Fails(c.words...)
			})
		}
	}
}

func TestLimitsOnLOCMAF(t *testing.T) {
	t.Parallel()
	sized := func(b []byte) []byte { return varint.VI64.AppendBytes(nil, b) }
	full := func(fields ...any) []byte {
		return sized(mt.Pack("\x02", sized(mt.Pack("\x0a\x00", mt.Pack(fields...)))))
	}
	for name, c := range map[string]struct {
		object func() []byte
		words  []string
	}{
		"an object": {func() []byte { return varint.VI64.Append(nil, 1<<40) }, []string{"limit of 268435456", "max-object-size"}},
		"its samples": {
			func() []byte { return full("\x0e", varint.VI64.Append(nil, 1<<32-1)) }, []string{"trunSampleCount", "limit of 262144"},
		},
		"a list": {
			func() []byte { return full("\x0e\x01\x0d", sized(make([]byte, 24*mebibyte))) }, []string{"limit of 1048576 elements"},
		},
		"unknown fields": {func() []byte {
			var fields []byte
			for id := range uint64(5 * mebibyte) {
				fields = append(varint.VI64.Append(fields, 32+2*id), 0)
			}
			return full(fields)
		}, []string{"limit of 1024 unknown fields"}},
		"many boxes": {
			func() []byte { return sized(bytes.Repeat([]byte("\x01\x04abcd"), 6*mebibyte)) }, []string{"limit of 33554432"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			file := mt.Pack(sized(mt.Pack("\x04", mt.Init{}.Bytes())), c.object())
			launch.Capped(t, f.source("in", file)+"! locmafdepay ! fakesink").Fails(c.words...)
		})
	}
}

func TestLimitsOnTheFirstCatalog(t *testing.T) {
	t.Parallel()
	const size, expanded, values = "limit of 16777216 bytes", "limit of 16777216 bytes once", "limit of 524288 values"
	opus := `{"name":"#","packaging":"loc","codec":"opus"`
	for name, c := range map[string]struct {
		catalog func() string
		limit   string
	}{
		"size":          {func() string { return catalogWith(`{"name":"` + filler(17) + `"}`) }, size},
		"size, gzipped": {func() string { return gzipped(filler(1), 4096) }, size},
		"nesting":       {func() string { return strings.Repeat("[", 8*mebibyte) }, "limit of 32 levels"},
		"values":        {func() string { return catalogWith("", `,"contentProtections":[`, repeat("{}", 5*mebibyte), `]`) }, values},
		"tracks":        {func() string { return catalogWith(repeat(`{"name":"#"}`, 100000)) }, "limit of 1024 tracks"},
		"references": {func() string {
			return catalogWith(repeat(`{"name":"#","initRef":"a"}`, 1000), `,"initDataList":[{"id":"a","data":"`, filler(4), `"}]`)
		}, expanded},
		"variables": {func() string { return catalogWith("", `,"note":"`, strings.Repeat("%v%", 2*mebibyte), `"`) }, expanded},
		"layers": {func() string {
			return catalogWith(repeat(opus+`}`, 16) + `,{"name":"top","packaging":"loc","codec":"opus","depends":[` + repeat(`"#"`, 16) + `]}`)
		}, "limit of 16 layers"},
		"WARP's size":    {func() string { return "\x01\x01\x00\x01\x01a\x01\x81\x10\x00\x00" + filler(17) }, size},
		"WARP's changes": {func() string { return "\x01\x01\x00\x80\x30\x00\x00" + strings.Repeat("\x00", 12*mebibyte) }, "limit of 2048 changes"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source := script{"catalog": catalogs(c.catalog())}.serve(t, "auto")
			launch.Capped(t, strings.Replace(source, "--catalog", "--catalog&v="+strings.Repeat("v", 1000), 1)+"tracks=top").Fails(c.limit)
		})
	}
}

func TestLimitsOnLaterCatalogsLeaveTheBroadcastPlaying(t *testing.T) {
	t.Parallel()
	playable := `{"name":"audio0","packaging":"loc","codec":"opus"}`
	for name, deltas := range map[string]func() []string{
		"clones": func() []string {
			return []string{`{"deltaUpdate":true,"addTracks":[{"name":"a","label":"` + filler(2) + `"}],` +
				`"cloneTracks":[` + repeat(`{"parentName":"a","name":"#"}`, 1000) + `]}`}
		},
		"deltas that add up": func() (all []string) {
			for i := range 4 {
				all = append(all, gzipped(fmt.Sprintf(`{"deltaUpdate":true,"addTracks":[{"name":"%d","label":"%s"}]}`, i, filler(5)), 1))
			}
			return all
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := launch.Capped(t, script{
				"catalog": catalogs(append([]string{catalogWith(playable)}, deltas()...)...), "audio0": {{locObject(0, 0, 7)}},
			}.serve(t, "src")+"tracks=audio0 ! appsink async=false") // which holds EOS back
			p.Await("^WARNING.*limit of 16777216 bytes once.*stays in force")
			for p.Stat("src", "objects-received") == 0 {
				t.Log("the frame has not come yet")
			}
		})
	}
}

func TestLimitsOnWhatATrackBrings(t *testing.T) {
	t.Parallel()
	const timeline, events = `"packaging":"mediatimeline"`, `"packaging":"eventtimeline","eventType":"x"`
	cmaf := `"packaging":"cmaf",` + initData(mt.Init{})
	for name, c := range map[string]struct {
		track  string
		object func() string
		limit  string
	}{
		"an object":           {cmaf, func() string { return filler(25) }, "limit of 25165824"},
		"its samples":         {cmaf, func() string { return strings.Repeat(string(emptySamples(1<<18)), 100000) }, "limit of 262144"},
		"a gzipped timeline":  {timeline, func() string { return gzipped(filler(1), 4096) }, "limit of 16777216 bytes"},
		"a timeline's values": {timeline, func() string { return "[[" + repeat("0", 8*mebibyte-2) + "]]" }, "limit of 524288 values"},
		"gzipped events":      {events, func() string { return gzipped(filler(1), 4096) }, "limit of 16777216 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			launch.Capped(t, script{
				"catalog": catalogs(catalogWith(`{"name":"a",` + c.track + `}`)), "a": {{wire.Object{Payload: []byte(c.object())}}},
			}.serve(t, "auto")+"tracks=a max-object-size=25165824").Fails(c.limit)
		})
	}
}

func TestPublisherRefusesWhatItsSubscribersWould(t *testing.T) {
	deep := strings.Repeat("[", 32) + strings.Repeat("]", 32)
	t.Run("catalog", func(t *testing.T) {
		t.Parallel()
		launch.Capped(t, audio(0)+opus+"!"+listener+`catalog-fields="{\"deep\":`+deep+`}"`).Fails("limit of 32 levels")
	})
	t.Run("event", func(t *testing.T) {
		t.Parallel()
		p := launch.Capped(t, "appsrc name=events is-live=true do-timestamp=true format=time caps=application/x-json !"+listener+"sink_0::event-type=x")
		p.Listening()
		p.Send("push events " + deep)
		p.Fails("limit of 32 levels")
	})
}

func TestChunksAtTheLimitSurviveAFileInPieces(t *testing.T) {
	f := parallel(t)
	samples := make([]mt.Sample, 1<<18)
	for i := range samples {
		samples[i] = mt.Sample{Duration: uint32(1 + i%3), Flags: 0x02000000, Data: bytes.Repeat([]byte{byte(i)}, 1+i%5)}
	}
	clip := mt.Pack(mt.Init{}.Bytes(), mt.Moof(samples, 0), mt.Frame(1<<20, 1024, true, "after"))
	launch.Capped(t, f.source("in", clip)+"! locmafpay locmaf-version=0.3 framing=length-prefixed"+f.sink("packed")).Succeeds()
	launch.Capped(t, "filesrc blocksize=1000 location="+f.path("packed")+" ! locmafdepay"+f.sink("out")).Succeeds()
	f.same("out", "in", len(samples)+1)
}

// It runs alone, since it writes 250 MiB while others keep real time.
func TestLargeChunkIsHeldOnlyOnce(t *testing.T) {
	f := files{t, t.TempDir()}
	source := f.source("in.mp4", mt.Pack(mt.Init{}.Bytes(), mt.Frame(0, 1024, true, filler(250))))
	p := launch.Capped(t, source+"! locmafpay ! fakesink name=out")
	launch.Contains(t, p.Succeeds(), "buffer out")
}
