package pipelines

// Broadcasts as other programs write them.

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/quic-go/quicvarint"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// hangFrames returns a group of three 20 ms frames, each wrapped with its time in microseconds.
func hangFrames(wrap func(micros uint64, frame string) []byte) [][]wire.Object {
	var group []wire.Object
	for i := range uint64(3) {
		payload := wrap(7_000_000+i*20_000, fmt.Sprintf("[%d]", i))
		group = append(group, wire.Object{Location: wire.Location{Object: i}, Payload: payload})
	}
	return [][]wire.Object{group}
}

func legacyFrame(micros uint64, frame string) []byte {
	return append(quicvarint.Append(nil, micros), frame...)
}

// hangLOCFrame has LOC's Timestamp property in the payload, behind the properties' length.
func hangLOCFrame(micros uint64, frame string) []byte {
	properties := quicvarint.Append([]byte{0x06}, micros)
	return mt.Pack([]byte{byte(len(properties))}, properties, frame)
}

func deflated(text string) string {
	var b bytes.Buffer
	w, _ := flate.NewWriter(&b, flate.BestSpeed)
	_, _ = w.Write([]byte(text))
	_ = w.Flush()
	return strings.TrimSuffix(b.String(), "\x00\x00\xff\xff")
}

func hangVideo(container string) string {
	return `{"video":{"renditions":{"v":{"codec":"vp09.00.10.08","codedWidth":160,"codedHeight":96` + container + `}}}}`
}

func TestHangBroadcastsPlay(t *testing.T) {
	legacy := hangFrames(legacyFrame)
	for name, c := range map[string]struct {
		script
		settings string
	}{
		"legacy by default": {script: script{"catalog.json": catalogs(hangVideo("")), "v": legacy}},
		"loc":               {script: script{"catalog.json": catalogs(hangVideo(`,"container":{"kind":"loc"}`)), "v": hangFrames(hangLOCFrame)}},
		"compressed":        {script{"catalog.json.z": catalogs(deflated(hangVideo(""))), "v": legacy}, "catalog-track=catalog.json.z"},
		"another name":      {script{"my-catalog": catalogs(catalogWith(`{"name":"v","packaging":"legacy","isLive":true,"codec":"vp09.00.10.08"}`)), "v": legacy}, "catalog-track=my-catalog"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := launch.Drive(t, c.serve(t, "auto")+patient+c.settings)
			buffers := awaitBuffers(p, "video_0", 3)
			launch.Contains(t, capsOf(p, "video_0"), "video/x-vp9")
			if got := texts(buffers); got != "[0][1][2]" || buffers[0].Flags&launch.Delta != 0 || buffers[1].Flags&launch.Delta == 0 {
				t.Fatalf("got %+v", buffers)
			}
			continuous(t, buffers, 20*time.Millisecond)
		})
	}
}

// awaitBuffers returns a fakesink's first n buffers.
func awaitBuffers(p *launch.Process, sink string, n int) []launch.Buffer {
	for len(p.Buffers(sink)) < n {
		p.Await("^buffer " + sink + " ")
	}
	return p.Buffers(sink)[:n]
}

func TestHangCMAFPlays(t *testing.T) {
	f := parallel(t)
	header, chunk := mt.Init{}.Bytes(), mt.Frame(0, 1024, true, "x")
	catalog := `{"audio":{"renditions":{"a":{"codec":"mp4a.40.2","sampleRate":48000,"numberOfChannels":2,` +
		`"container":{"kind":"cmaf","init":"` + base64.StdEncoding.EncodeToString(header) + `"}}}}}`
	tracks := script{"catalog.json": catalogs(catalog), "a": {{{Payload: chunk}}}}
	p := launch.Drive(t, tracks.serve(t, "src")+"! tee name=t t. ! queue"+f.sink("out")+"t. ! queue ! fakesink name=a async=false")
	p.Succeeds()
	if !bytes.Equal(mt.File(t, f.path("out")), mt.Pack(header, chunk)) {
		t.Fatal("the header and the chunk did not come")
	}
}

func TestTheOldCatalogOfMoqPubIsNamed(t *testing.T) {
	t.Parallel()
	old := `{"version":1,"streamingFormat":1,"streamingFormatVersion":"0.2","commonTrackFields":{"packaging":"cmaf"},` +
		`"tracks":[{"name":"1.m4s","initTrack":"0.mp4","selectionParams":{"codec":"avc1.64001f"}}]}`
	launch.Drive(t, script{".catalog": catalogs(old)}.serve(t, "auto")).Fails("moq-pub")
}

func TestTheRenditionIsOneThatDownstreamTakes(t *testing.T) {
	var entries []string
	tracks := script{}
	for name, codec := range map[string]string{"av1": "av01.0.04M.08", "vp9": "vp09.00.10.08", "vp8": "vp8"} {
		entries = append(entries, fmt.Sprintf(`{"name":%q,"packaging":"loc","isLive":true,"altGroup":1,"codec":%q}`, name, codec))
		o := locObject(0, 0, 0)
		o.Payload = fmt.Appendf(nil, "[%q]", name)
		tracks[name] = [][]wire.Object{{o}}
	}
	tracks["catalog"] = catalogs(catalogWith(strings.Join(entries, ",")))
	for _, name := range []string{"av1", "vp9"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := launch.Drive(t, tracks.serve(t, "src")+"! video/x-"+name+" ! fakesink name=v async=false")
			if got := texts(awaitBuffers(p, "v", 1)); got != `["`+name+`"]` {
				t.Fatalf("got %s", got)
			}
		})
	}
}

func TestAListenersNamespaceIsListedWhenOursIsMissing(t *testing.T) {
	for _, draft := range []string{"16", "18", "22"} {
		t.Run(draft, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, "moqsink mode=listener uri=moqt://127.0.0.1:0#a.2db-c--catalog name=sink drafts="+draft+audio(0)+aac+"! sink.")
			launch.Drive(t, caller(publisher, "auto")+"drafts="+draft).Fails("uri asks for #live--catalog, and the peer offers #a.2db-c--catalog")
		})
	}
}
