package track

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/reorder"
	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
)

func TestGzippedEventsCountAtTheirFullSize(t *testing.T) {
	events := &packaging.Track{Track: msf.Track{Packaging: msf.PackagingEventTimeline}}
	s := newSubscriber(t.Context(), Config{Track: events, MaxBufferSize: 1 << 20, Lock: new(task.Cond)})
	for id := uint64(0); !s.Done() && id < 20; id++ {
		event := msf.Event{MediaTime: new(int64(id)), Data: fmt.Appendf(nil, `"%s"`, strings.Repeat("x", 2<<20))}
		payload, err := msf.MarshalRecords([]msf.Event{event}, true)
		mt.Must(t, err)
		s.read(&reorder.Object{Object: packaging.Object{Location: wire.Location{Object: id}, Payload: payload}}, false, time.Time{})
	}
	mt.WantError(t, s.Err(), "max-buffer-size")
	if s.Size() < len(s.frames)*2<<20 {
		t.Errorf("%d frames count as %d bytes", len(s.frames), s.Size())
	}
}
