package reorder

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

var epoch = time.Unix(1000, 0)

func at(ms int) time.Time { return epoch.Add(time.Duration(ms) * time.Millisecond) }

func (r *Buffer) arrive(ms int, group uint64, ids ...uint64) {
	for _, id := range ids {
		r.Add(&Object{Object: packaging.Object{Location: wire.Location{Group: group, Object: id}}, Arrived: at(ms)})
	}
}

// expect takes all that is due. An exclamation mark stands for a loss.
func (r *Buffer) expect(t *testing.T, ms int, want string) {
	t.Helper()
	var got []string
	for o, lost, _ := r.Pop(at(ms), Arriving); o != nil; o, lost, _ = r.Pop(at(ms), Arriving) {
		if lost {
			got = append(got, "!")
		}
		got = append(got, fmt.Sprintf("%d.%d", o.Group, o.Location.Object))
	}
	if strings.Join(got, " ") != want {
		t.Fatalf("at %d ms got %q, want %q", ms, got, want)
	}
}

func TestLateGroupIsAwaitedForLatencyAndNoLonger(t *testing.T) {
	r, stopped := &Buffer{Config: Config{Latency: 200 * time.Millisecond}}, false
	r.StartAt(1, at(0))
	r.BeginStream(&moqt.Stream{Group: 1, Stop: func() { stopped = true }}, at(0))
	r.arrive(0, 1, 0)
	r.arrive(100, 2, 0, 1)
	r.expect(t, 100, "1.0")
	r.arrive(250, 1, 1)
	r.expect(t, 299, "1.1")
	r.expect(t, 300, "! 2.0 2.1")
	r.arrive(310, 1, 2)
	r.expect(t, 310, "")
	if !stopped || r.lost != 1 || r.bytes != 0 {
		t.Fatalf("stopped is %v, with %d groups lost and %d bytes held", stopped, r.lost, r.bytes)
	}
}

func TestResetGroupIsNotAwaited(t *testing.T) {
	r := &Buffer{Config: Config{Latency: time.Hour}}
	r.StartAt(1, at(0))
	s := &moqt.Stream{Group: 1}
	r.BeginStream(s, at(0))
	r.arrive(0, 1, 0)
	r.arrive(1, 2, 0)
	r.EndStream(s, false, true)
	r.expect(t, 1, "1.0 ! 2.0")
}

func TestFirstGroupOfABurstMayComeSecond(t *testing.T) {
	r := &Buffer{Config: Config{Latency: 200 * time.Millisecond}}
	r.arrive(0, 8, 0)
	r.expect(t, 0, "")
	r.arrive(10, 7, 0)
	r.EndGroup(wire.Location{Group: 7, Object: 1}, at(10))
	r.expect(t, 60, "7.0 8.0")
}

func TestAnyArrivalOrderIsRestored(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		r, want := &Buffer{Config: Config{Latency: time.Hour}}, []string(nil)
		r.StartAt(0, at(0))
		for i := range 20 {
			want = append(want, fmt.Sprintf("%d.%d", i/5, i%5))
			r.EndGroup(wire.Location{Group: uint64(i / 5), Object: 5}, at(0))
		}
		for _, i := range append(random.Perm(20), random.Perm(20)[:5]...) {
			r.arrive(0, uint64(i/5), uint64(i%5))
		}
		r.expect(t, 0, strings.Join(want, " "))
	}
}

func TestEmptyStreamsCannotFillMemory(t *testing.T) {
	r, stopped := &Buffer{}, 0
	for id := range uint64(10 * maxGroups) {
		r.BeginStream(&moqt.Stream{Group: id, Stop: func() { stopped++ }}, at(0))
	}
	if len(r.groups) != maxGroups || stopped != 9*maxGroups {
		t.Fatalf("%d groups wait, and %d streams were stopped", len(r.groups), stopped)
	}
}

func TestFinishedStreamsAreForgottenWhileAnotherStaysOpen(t *testing.T) {
	r := &Buffer{}
	r.BeginStream(&moqt.Stream{}, at(0))
	g := r.groups[0]
	for range 100 {
		s := &moqt.Stream{}
		r.BeginStream(s, at(0))
		r.EndStream(s, true, false)
	}
	if len(g.open) != 1 {
		t.Fatalf("%d streams are kept", len(g.open))
	}
}

func TestJoinMovesOnToALaterGroupOnceThatHasHadItsLatency(t *testing.T) {
	for phase, want := range map[Phase]string{Joining: "! 2.0", Fetching: ""} {
		r := &Buffer{Config: Config{Latency: 200 * time.Millisecond}, Phase: phase}
		r.StartAt(1, at(0))
		r.arrive(0, 1, 0)
		r.arrive(100, 2, 0)
		r.expect(t, 299, "1.0")
		r.expect(t, 300, want)
		if lost, _ := r.TakeLosses(); lost != 0 {
			t.Errorf("%d groups count as lost", lost)
		}
	}
}

func TestGroupThatMayHaveEndedIsWholeOnlyIfNoMoreOfItComes(t *testing.T) {
	for _, more := range []bool{false, true} {
		r := &Buffer{Config: Config{Latency: 200 * time.Millisecond}}
		r.EndGroup(wire.Location{Group: 2, Object: 1}, at(0))
		r.StartAt(1, at(0))
		r.arrive(0, 1, 0)
		r.expect(t, 0, "1.0")
		r.MayEnd()
		if more {
			r.arrive(10, 1, 2)
			r.arrive(20, 2, 0)
			r.expect(t, 20, "")
			r.expect(t, 500, "! 1.2 ! 2.0")
		} else {
			r.arrive(20, 2, 0)
			r.expect(t, 20, "2.0")
		}
	}
}
