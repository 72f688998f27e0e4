package subscribe

import (
	"errors"
	"reflect"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/subscribe/jitter"
	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/subscribe/track"
)

// owner is the state of a Receiver. Only the goroutine in run touches it.
type owner struct {
	*Receiver
	host     Host
	warnings media.Once
	callers  endpoint.Reminder // of those that are turned away

	status
	follower     *follower         // of the connection in use
	names        []string          // of the tracks that are wanted
	selected     []string          // the IDs of the streams that the application has selected, if it has
	hasSelection bool              // some of those are left
	listed       []Stream          // as the application was last told
	passedOver   map[string]string // the language of each stream that has no pad, by its ID in the catalog
	outputs      []*output
	padCount     map[string]int // by kind

	complete  bool // the catalog track has ended
	abandoned bool // the application has asked for EOS
}

func (o *owner) run() {
	tick := time.NewTicker(rendition.Interval)
	defer tick.Stop()
	for o.ctx.Err() == nil {
		select {
		case command := <-o.commands:
			command(o)
			o.publish()
		case <-tick.C:
			o.adapt()
			o.reportStalls()
		case <-o.ctx.Done():
		}
	}
}

// publish gives the other goroutines the present status.
func (o *owner) publish() {
	s := o.status
	s.outdated = make(chan struct{})
	for _, kind := range []string{media.KindAudio, media.KindVideo} {
		if i := slices.IndexFunc(o.outputs, func(out *output) bool { return out.kind == kind }); i >= 0 {
			s.leader = o.outputs[i].base
		}
	}
	close(o.published.Swap(&s).outdated)
}

// reportStalls tells the application of each pad whose frames have stopped, or come again.
func (o *owner) reportStalls() {
	for _, out := range o.outputs {
		s := out.queue.Stats()
		if resumes := out.stalled && s.Frames > out.stalledAt; resumes || !out.stalled && s.Stalled {
			out.stalled, out.stalledAt = !resumes, s.Frames
			o.host.TrackStalled(out.name, out.current.Top().Name, out.stalled)
		}
	}
}

// takeOver makes a connection the one in use. A caller's old one is going away, and serves on until
// its Endpoint ends it. A listener's has fallen silent.
func (o *owner) takeOver(f *follower) {
	if old := o.follower; old != nil {
		old.replace()
		if o.config.Listen {
			old.drop(errors.New("another publisher has called"))
		}
		o.takeovers++
	}
	o.follower, o.ready = f, false
}

// applyCatalog makes the pads follow the catalog that has come on a connection.
func (o *owner) applyCatalog(conn track.Connection) error {
	if conn.Current.Err() != nil {
		return nil
	}
	previous, c := o.conn, conn.Catalog
	o.conn, o.complete = &conn, false
	o.publish() // a handler may ask for the duration
	if previous == nil || previous.Catalog.IsComplete != c.IsComplete || !reflect.DeepEqual(previous.Catalog.Tracks, c.Tracks) {
		o.config.Events.Debugf("the catalog has %d tracks; complete: %v", len(c.Tracks), c.IsComplete)
		if text, err := c.Marshal(); err == nil {
			o.host.CatalogChanged(text)
		}
	}
	defer func() { o.ready = true }() // the tracks subscribe only once the catalog has had its say on them
	if c.IsComplete && len(c.Tracks) == 0 {
		return nil
	}
	return o.replan()
}

// applyChoice changes which tracks and streams are wanted.
func (o *owner) applyChoice() {
	c := o.pending.Swap(nil)
	if o.selected = c.selected; c.names != nil {
		o.names = *c.names
	}
	if o.conn == nil || o.complete && !isOnDemand(o.conn.Catalog) {
		return
	}
	if err := o.replan(); err != nil {
		o.config.Fail(err)
	}
}

// isOnDemand reports whether a catalog is that of a broadcast that has ended and can still be fetched.
func isOnDemand(c *msf.Catalog) bool { return c.IsComplete && len(c.Tracks) > 0 }

// finish takes the end of the catalog track, and returns the tracks that may have more to bring.
func (o *owner) finish(f *follower) ([]*jitter.Track, error) {
	switch {
	case f != o.follower:
		return nil, nil
	case len(o.outputs) == 0 && !o.keepsListening():
		return nil, transport.Fatal(errors.New("the broadcast has already ended; start the publisher again"))
	}
	o.complete = true
	return o.endTracks((*jitter.Track).Expire), nil
}

// abandon takes the application's EOS.
func (o *owner) abandon() {
	o.abandoned = true
	o.endTracks((*jitter.Track).Abandon)
}

// keepsListening reports whether the pads are to outlast this publisher.
func (o *owner) keepsListening() bool {
	return o.config.Listen && o.config.KeepListening && !o.abandoned
}

func (o *owner) endTracks(do func(*jitter.Track)) (tracks []*jitter.Track) {
	for _, out := range o.outputs {
		out.queue.Hold(o.keepsListening() && !out.retired && !out.bounded)
		tracks = append(tracks, out.queue.Tracks()...)
	}
	for _, t := range tracks {
		do(t)
	}
	return tracks
}
