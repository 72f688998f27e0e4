package congestion_test

import (
	"time"

	"gstlocmaf/tests/nettest"
)

const (
	ms     = time.Millisecond
	second = time.Second
)

var epoch = time.Unix(1000, 0)

// world is one bottleneck and the flows that cross it, on simulated time.
type world struct {
	now      time.Duration // since epoch
	events   []event       // a heap
	serial   int
	up, down *nettest.Link
}

type event struct {
	at     time.Duration
	serial int
	do     func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.serial < other.serial
}

func newWorld(c nettest.Conditions, seed uint64) *world {
	return &world{up: nettest.NewLink(c, seed), down: nettest.NewLink(c, ^seed)}
}

func (w *world) clock() time.Time { return epoch.Add(w.now) }

func (w *world) set(c nettest.Conditions) { w.up.Conditions, w.down.Conditions = c, c }

func (w *world) at(t time.Duration, do func()) {
	w.serial++
	w.events = append(w.events, event{t, w.serial, do})
	e := w.events
	for i := len(e) - 1; i > 0 && e[i].before(&e[(i-1)/2]); i = (i - 1) / 2 {
		e[i], e[(i-1)/2] = e[(i-1)/2], e[i]
	}
}

// pop is container/heap's, without the allocations that would double the sweep's time.
func (w *world) pop() event {
	first, last := w.events[0], len(w.events)-1
	w.events[0] = w.events[last]
	w.events = w.events[:last]
	e := w.events
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && e[child+1].before(&e[child]) {
			child++
		}
		if !e[child].before(&e[i]) {
			break
		}
		e[i], e[child] = e[child], e[i]
	}
	return first
}

// run lets time pass, and returns what the bottleneck was given in it.
func (w *world) run(d time.Duration) nettest.Load {
	end, before := w.now+d, w.up.Load
	for len(w.events) > 0 && w.events[0].at <= end {
		e := w.pop()
		w.now = max(w.now, e.at)
		e.do()
	}
	w.now = end
	return w.up.Since(before)
}

// timer is an event that can be moved. It leaves few events behind when it is put off.
type timer struct {
	*world
	due, queued time.Duration // 0 for never
	do          func()
}

func (t *timer) reset(due time.Duration) {
	t.due = due
	if due == 0 || t.queued != 0 && t.queued <= due {
		return
	}
	t.queued = due
	t.at(due, func() {
		if t.queued != due {
			return
		}
		t.queued = 0
		if t.due != due {
			t.reset(t.due)
			return
		}
		t.due = 0
		t.do()
	})
}
