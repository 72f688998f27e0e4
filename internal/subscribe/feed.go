package subscribe

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// feed turns the objects of one track, from one session after another, into a
// queue of frames.
type feed struct {
	r      *Receiver
	source *source
	ctx    context.Context
	cancel context.CancelFunc
	wake   *time.Timer // fires when order stops waiting for an object
	// redirect is where the peer has sent the track's requests, if anywhere.
	redirect atomic.Pointer[moqt.Redirect]

	// mu is shared with the lane that takes the frames, and guards the rest.
	mu       *task.Cond
	order    order
	unpacker unpacker
	frames   []*frame
	bytes    int // in frames
	blocked  int // streams that wait for room
	done     bool
	err      error

	from, until  uint64 // the groups that it serves; until is exclusive
	subscription *moqt.Subscription
	timescale    uint64
	skipBefore   time.Duration
	byFetch      bool // it plays a range, whose end the FETCH will say
	expiring     bool // the catalog says that the track is over
	waited       bool // since its end, for long enough that no successor is due
	unwanted     bool // the application has ended it, so the rest is no loss
	lastArrival  time.Time
	discont      bool
	probe        probe
	cadence      cadence
	reportedLoss uint64 // groups

	// How the latest subscription began.
	edge     *wire.Location // the largest location then
	join     *join
	joinDue  bool // the next frame is its first
	atEdge   bool
	joinedAt time.Time
}

// intake is the moqt.Receiver of one subscription.
type intake struct {
	*feed
	info    moqt.Info
	streams map[*moqt.Stream]*partial
}

func (in *intake) Begin(s *moqt.Stream) {
	in.update(func(now time.Time) {
		if s.Group >= in.until {
			s.Stop()
		} else if g := in.order.begin(s, now); g != nil {
			in.streams[s] = g
		}
	})
}

func (in *intake) End(s *moqt.Stream, complete bool) {
	in.update(func(time.Time) {
		if g := in.streams[s]; g != nil {
			// A LOCMAF group is one stream, whether or not its header says so.
			in.order.finish(g, s, complete, s.EndsGroup || in.source.LocmafVersion != "")
			delete(in.streams, s)
		}
	})
}

func (in *intake) Object(ctx context.Context, _ *moqt.Stream, w *wire.Object) error {
	return in.take(ctx, w, false)
}

func (in *intake) newObject(w *wire.Object, fetched bool) *object {
	return &object{
		Location: w.Location, payload: w.Payload, properties: w.Properties, priority: w.Priority,
		coding: in.info.Varint, timescale: w.Timescale, fetched: fetched, gap: w.Status == wire.Unknown,
		arrived: time.Now(), running: in.r.host.RunningTime(),
	}
}

// take adds an object, once there is room for it.
func (in *intake) take(ctx context.Context, w *wire.Object, fetched bool) error {
	o := in.newObject(w, fetched)
	in.mu.Lock()
	defer in.mu.Unlock()
	for limit := in.r.config.MaxBufferSize; in.bytes+in.order.bytes > limit && (in.bytes > 0 || !in.order.needs(o)); {
		in.blocked++
		err := in.mu.Wait(ctx, time.Time{})
		in.blocked--
		in.order.progress = time.Now() // what was held back has yet to cross the path
		if err != nil {
			return err
		}
	}
	now := time.Now()
	in.lastArrival = now
	in.probe.bytes += len(w.Payload)
	switch {
	case w.Group >= in.until, o.gap && !fetched:
	case w.Status == wire.Normal, o.gap:
		in.order.add(o)
		if w.EndsGroup {
			in.order.endGroup(w.Next(), now)
		}
	default:
		in.order.endGroup(w.Location, now)
	}
	in.pump(now, false)
	return in.err
}

// update changes the order's state and takes what that frees.
func (f *feed) update(change func(now time.Time)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	change(now)
	f.pump(now, false)
}

// pump unpacks the objects whose turn has come. The caller holds mu.
func (f *feed) pump(now time.Time, drain bool) {
	defer f.mu.Broadcast()
	f.order.held = f.blocked > 0 && f.bytes > 0
	for !f.done {
		o, lost, retry := f.order.pop(now, drain)
		if o != nil && o.Group < f.until {
			f.unpack(o, lost, now)
			continue
		}
		if f.order.started && f.order.next.Group >= f.until {
			f.finish(nil)
		} else if !retry.IsZero() {
			f.wake.Reset(retry.Sub(now))
		}
		if lost := f.order.lostGroups - f.reportedLoss; lost > 0 && !f.unwanted {
			f.probe.lost, f.reportedLoss = true, f.order.lostGroups
			f.r.noteLoss(f.source.Name, lost, f.order.cause)
		}
		return
	}
}

func (f *feed) unpack(o *object, lost bool, now time.Time) {
	fr := &frame{
		Meta: media.Untimed(media.Delta.If(o.Object != 0)), arrival: o.running, from: f.skipBefore,
		group: o.Group, startsGroup: o.Object == 0, cost: o.size(),
	}
	o.timescale = cmp.Or(o.timescale, f.timescale)
	if err := f.unpacker.unpack(o, lost, fr); err != nil {
		f.finish(badMedia{fmt.Errorf("track %q, group %d, object %d: %w", f.source.Name, o.Group, o.Object, err)})
		return
	}
	if f.discont = f.discont || lost; fr.data == nil {
		f.discont = f.discont || f.source.Codec != ""
		return
	}
	// A gzipped timeline was let in at its compressed size.
	if fr.cost = max(fr.cost, len(fr.data)); fr.cost > o.size() && f.bytes > f.r.config.MaxBufferSize+msf.MaxDocumentSize {
		f.finish(badMedia{fmt.Errorf("track %q expands to over the limit of %d bytes at once; raise max-buffer-size",
			f.source.Name, f.r.config.MaxBufferSize)})
		return
	}
	fr.Flags |= media.Discont.If(f.discont)
	f.frames, f.bytes, f.discont = append(f.frames, fr), f.bytes+fr.cost, false
	f.r.objects.Add(1)
	if fr.untimed {
		return
	}
	f.cadence.note(fr)
	// A group that delivers faster than it plays is not late, whatever overtakes it.
	transit := fr.arrival - fr.time
	if f.probe.note(fr); transit <= f.probe.baseline+f.order.latency/2 {
		f.order.progress = now
	}
	f.noteJoin(fr, o, transit)
}

// noteJoin finds the transit of the live edge, as the burst before it comes in.
func (f *feed) noteJoin(fr *frame, o *object, transit time.Duration) {
	if f.joinDue {
		fr.first, f.joinDue, f.atEdge, f.joinedAt = true, false, false, time.Now()
		f.join.transit = transit
	}
	if f.join != nil && !f.atEdge {
		if f.edge != nil && o.Before(f.edge.Next()) {
			f.join.transit = min(f.join.transit, transit)
			f.join.burst = f.join.burst || !fr.first
		}
		f.atEdge = f.edge == nil || !o.Before(*f.edge)
	}
}

// badMedia is an error in the objects themselves.
type badMedia struct{ error }

func (e badMedia) Unwrap() error { return e.error }

// finish ends the feed after the frames that it has. The caller holds mu.
func (f *feed) finish(err error) {
	if !f.done {
		f.done, f.err = true, err
		f.order.discard()
		f.cancel()
		f.mu.Broadcast()
	}
}

// end finishes the feed with whatever can still be put in order.
func (f *feed) end(err error) {
	f.mu.Do(func() {
		f.pump(time.Now(), true)
		f.finish(err)
	})
}

// quietTime is how long a track that the catalog has ended may be silent before
// its PUBLISH_DONE is given up on.
const quietTime = 2 * time.Second

// expire notes that the catalog has ended or removed the track.
func (f *feed) expire() {
	f.mu.Do(func() {
		if !f.expiring {
			f.expiring, f.lastArrival = true, time.Now()
		}
	})
}

func (f *feed) expired() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.expiring
}

// watch keeps the feed's time while nothing arrives.
func (f *feed) watch() {
	tick := time.NewTicker(quietTime / 4)
	defer tick.Stop()
	for {
		select {
		case <-f.ctx.Done():
			return
		case <-f.wake.C:
		case <-tick.C:
		}
		f.update(func(now time.Time) {
			if f.blocked > 0 || f.join == nil || f.byFetch {
				f.lastArrival = now
			} else if f.expiring && now.Sub(f.lastArrival) > quietTime+f.order.patience() {
				f.pump(now, true)
				f.finish(nil)
			}
		})
	}
}

// next removes the first frame. The caller holds mu.
func (f *feed) next() *frame {
	fr := f.frames[0]
	f.frames[0], f.frames, f.bytes = nil, f.frames[1:], f.bytes-fr.cost
	if f.blocked > 0 {
		f.mu.Broadcast()
	}
	return fr
}
