package nettest

import (
	"sync"
	"testing"
	"time"
)

// line runs a Link by the clock.
type line struct {
	mu                 sync.Mutex
	link               *Link
	packets, overtaken chan flight
}

type flight struct {
	due     time.Time
	deliver func()
}

// newLine starts a line that runs until the test ends.
func newLine(t testing.TB, c Conditions, seed uint64) *line {
	l := &line{link: NewLink(c, seed), packets: make(chan flight, 1<<14), overtaken: make(chan flight, 1<<10)}
	stop := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() { deliverAll(l.packets, stop) })
	running.Go(func() { deliverAll(l.overtaken, stop) })
	t.Cleanup(func() {
		close(stop)
		running.Wait()
	})
	return l
}

func deliverAll(lane <-chan flight, stop <-chan struct{}) {
	for {
		select {
		case f := <-lane:
			time.Sleep(time.Until(f.due))
			f.deliver()
		case <-stop:
			return
		}
	}
}

// send calls deliver when a packet arrives, if it does.
func (l *line) send(size int, deliver func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	due, arrives := l.link.Carry(time.Now(), size)
	if !arrives {
		return
	}
	lane := l.packets
	if due.After(l.link.lastDue) {
		lane = l.overtaken
	}
	select {
	case lane <- flight{due, deliver}:
	default:
	}
}

func (l *line) set(c Conditions) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.link.Conditions = c
}

func (l *line) load() Load {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.link.Load
}
