package cache

import (
	"context"
	"errors"
	"testing"
	"time"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	mt "gstlocmaf/tests/mediatest"
)

func TestCacheStaysWithinItsLimit(t *testing.T) {
	// The longer group is an encoder that sends no key frames.
	for _, groupLength := range []uint64{10, 1 << 20} {
		track := New(Settings{Keep: time.Hour, MaxBytes: 1 << 16})
		for i := range uint64(5000) {
			at := wire.Location{Group: i / groupLength, Object: i % groupLength}
			mt.Must(t, track.Add(t.Context(), at, packaging.Encoded{Payload: make([]byte, 1000)}, 0))
			if track.Size() > track.MaxBytes || *track.Largest() != at {
				t.Fatalf("after %v it holds %d bytes, up to %v", at, track.Size(), track.Largest())
			}
		}
		if track.Size() < track.MaxBytes/3 {
			t.Fatalf("it keeps only %d bytes", track.Size())
		}
	}
}

// stalled is a Reader that has been sent nothing.
type stalled struct{ *Track }

func (stalled) Forwarding() bool        { return true }
func (s stalled) Backlog() int64        { return s.total }
func (stalled) Owed(wire.Location) bool { return true }

func TestOnlyALosslessTrackWaitsForItsSubscriber(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, lossless := range []bool{false, true} {
		track := New(Settings{MaxBytes: 1 << 16, Lossless: lossless})
		track.Attach(stalled{track})
		var err error
		for group := uint64(0); group < 3 && err == nil; group++ {
			err = track.Add(ctx, wire.Location{Group: group}, packaging.Encoded{Payload: make([]byte, backlogLimit)}, 0)
		}
		if errors.Is(err, context.Canceled) != lossless {
			t.Fatalf("lossless is %v, and the error %v", lossless, err)
		}
	}
}
