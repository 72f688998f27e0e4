package subscribe

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/internal/mediatest"
	"gstlocmaf/internal/moqt/wire"
)

func TestCatalogUpdatesThatWaitAreBounded(t *testing.T) {
	for size, kept := range map[int]int{1: maxEarlyDeltas, 1 << 20: 16} {
		c, payload := &follower{}, make([]byte, size)
		for id := range uint64(1000) {
			mt.Must(t, c.take(&wire.Object{Location: wire.Location{Object: 1 + id}, Payload: payload}))
		}
		if mt.WantError(t, c.err, "over the limit"); len(c.waiting) != kept {
			t.Errorf("%d updates of %d bytes wait, want %d", len(c.waiting), size, kept)
		}
	}
}

func TestGzippedEventsCountAtTheirFullSize(t *testing.T) {
	f := &feed{r: &Receiver{config: Config{MaxBufferSize: 1 << 20}}, source: &source{}, unpacker: &timelineUnpacker{events: true}}
	f.mu, f.cancel = &new(lane).mu, func() {}
	for id := uint64(0); !f.done && id < 20; id++ {
		event := msf.Event{MediaTime: new(int64(id)), Data: fmt.Appendf(nil, `"%s"`, strings.Repeat("x", 2<<20))}
		payload, err := msf.MarshalRecords([]msf.Event{event}, true)
		mt.Must(t, err)
		f.unpack(&object{Location: wire.Location{Object: id}, payload: payload}, false, time.Time{})
	}
	if mt.WantError(t, f.err, "max-buffer-size"); f.bytes < len(f.frames)*2<<20 {
		t.Errorf("%d frames count as %d bytes", len(f.frames), f.bytes)
	}
}

func TestTracksThatWaitForDownstreamAreBounded(t *testing.T) {
	l := &lane{}
	for range maxFeeds {
		l.stages = append(l.stages, &stage{feeds: []*feed{{}}})
	}
	mt.Must(t, checkBacklog([]*lane{l}))
	mt.WantError(t, checkBacklog([]*lane{l, l}), "limit of 2048")
}

func TestLayersAreBounded(t *testing.T) {
	for length, plays := range map[int]bool{maxLayers: true, maxLayers + 1: false, 100: false} {
		var c msf.Catalog
		for i := range length {
			c.Tracks = append(c.Tracks, msf.Track{Name: fmt.Sprint(i), Packaging: msf.PackagingLOC, Codec: "opus", Depends: []string{fmt.Sprint(i + 1)}})
		}
		c.Tracks[length-1].Depends = nil
		if pads, problems := plan(&c, selection{names: []string{"0"}}); !plays {
			mt.WantError(t, errors.Join(problems...), "limit of 16 layers")
		} else if len(pads) != 1 || len(pads[0].renditions[0]) != length {
			t.Errorf("%d layers give %v and %v", length, pads, problems)
		}
	}
}
