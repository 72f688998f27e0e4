package subscribe

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/endpoint"
)

// Stats are a Receiver's counters.
type Stats struct {
	endpoint.Stats
	Objects, DroppedGroups uint64
	BufferedBytes          int
	Playing                []string // the tracks that the pads are on
	// Delay is from when the publisher sends fresh media to when it is due, or media.None.
	Delay time.Duration
}

// Stats returns the counters.
func (r *Receiver) Stats() Stats {
	s := Stats{Stats: r.endpoint.Stats(), Objects: r.objects.Load(), DroppedGroups: r.losses.groups.Load(), Delay: r.clock.delay()}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.config.Listen {
		s.Reconnects = r.takeovers
	}
	if s.Delay != media.None && r.conn != nil {
		s.Delay += r.conn.Session.Info().SmoothedRTT / 2
	}
	for _, o := range r.outputs {
		o.mu.Lock()
		for _, t := range o.tracks() {
			s.BufferedBytes += t.Size()
		}
		if len(o.queues) > 0 && o.padState == streaming {
			s.Playing = append(s.Playing, o.queues[0].rendition.Top().Name)
		}
		o.mu.Unlock()
	}
	return s
}

// losses counts the groups that were lost, and warns of the first for each cause.
type losses struct {
	groups atomic.Uint64
	warned sync.Map // by advice
}

func (r *Receiver) noteLoss(track string, groups uint64, why string) {
	if r.ctx.Err() != nil {
		return // the stop has ended the track's session, and has yet to reach the track
	}
	r.losses.groups.Add(groups)
	r.config.Events.Debugf("%q: %d groups are lost %s", track, groups, why)
	if _, again := r.losses.warned.LoadOrStore(why, true); !again {
		r.warnLater(fmt.Errorf("track %q lost media %s; stats counts further losses", track, why))
	}
}
