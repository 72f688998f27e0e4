package jitter

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/rendition"
	mt "gstlocmaf/tests/mediatest"
)

// events returns the input of an event timeline that nobody plays, and whose first group is 0.
func events(ctx context.Context, t *testing.T) (*Buffer, Input) {
	b := New(ctx, Config{MaxBufferSize: 1 << 20, Debugf: t.Logf})
	r := rendition.Rendition{{Track: msf.Track{Packaging: msf.PackagingEventTimeline}}}
	return b, Input{Track: b.NewQueue("data_0", media.KindData, r, downstream.Use{}, 0).Tracks()[0]}
}

func event(t *testing.T, id uint64, size int) *wire.Object {
	e := msf.Event{MediaTime: new(int64(id)), Data: fmt.Appendf(nil, `"%s"`, strings.Repeat("x", size))}
	payload, err := msf.MarshalRecords([]msf.Event{e}, true)
	mt.Must(t, err)
	return &wire.Object{Location: wire.Location{Object: id}, Payload: payload}
}

func TestGzippedEventsCountAtTheirFullSize(t *testing.T) {
	b, in := events(t.Context(), t)
	in.Subscribing() // so that all are let in before any is read
	for id := range uint64(20) {
		mt.Must(t, in.Object(t.Context(), nil, event(t, id, 2<<20)))
	}
	in.Track.End(nil)
	mt.WantError(t, in.err, "max-buffer-size")
	if s := b.Stats(); s.BufferedBytes < int(s.Objects)*2<<20 {
		t.Errorf("%d frames count as %d bytes", s.Objects, s.BufferedBytes)
	}
}

// A stop reaches the connection and the tracks in any order, so a track may see its session end first.
func TestWhatIsMissingAtAStopIsNoLoss(t *testing.T) {
	for stops, want := range map[bool]uint64{false: 1, true: 0} {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		b, in := events(ctx, t)
		b.config.Latency, in.order.Latency = time.Hour, time.Hour
		mt.Must(t, in.Fetched(ctx, event(t, 0, 1)))
		mt.Must(t, in.Object(ctx, nil, event(t, 2, 1)))
		if stops {
			stop()
		}
		in.Track.End(nil)
		if got := b.Stats().DroppedGroups; got != want {
			t.Errorf("after a stop: %v, %d groups count as dropped", stops, got)
		}
	}
}
