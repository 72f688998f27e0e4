package track

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/playout"
	"gstlocmaf/internal/subscribe/reorder"
)

// heldTime is for how long after a wait for room the objects that arrive were held back too.
const heldTime = time.Second

// BadMedia is an error in the objects themselves.
type BadMedia struct{ error }

func (e BadMedia) Unwrap() error { return e.error }

// intake is the moqt.Receiver of the requests on one session.
type intake struct {
	*Subscriber
	session moqt.Session
	coding  varint.Coding
}

func (s *Subscriber) intake(session moqt.Session) *intake {
	return &intake{Subscriber: s, session: session, coding: session.Info().Varint}
}

func (in *intake) Begin(s *moqt.Stream) {
	in.update(func(now time.Time) {
		if s.Group >= in.until {
			s.Stop()
		} else {
			in.order.BeginStream(s, now)
		}
	})
}

func (in *intake) End(s *moqt.Stream, complete bool) {
	// A LOCMAF group is one stream, whether or not its header says so.
	in.update(func(time.Time) { in.order.EndStream(s, complete, s.EndsGroup || in.Track.LocmafVersion != "") })
}

func (in *intake) Object(ctx context.Context, _ *moqt.Stream, w *wire.Object) error {
	return in.take(ctx, w, false)
}

func (in *intake) fetched(ctx context.Context, w *wire.Object) error { return in.take(ctx, w, true) }

func (in *intake) newObject(w *wire.Object) packaging.Object {
	return packaging.Object{
		Location: w.Location, Payload: w.Payload, Properties: w.Properties, Priority: w.Priority,
		Coding: in.coding, Timescale: w.Timescale, Config: w.Config, Arrival: time.Since(in.Epoch),
	}
}

// take adds an object, once there is room for it.
func (in *intake) take(ctx context.Context, w *wire.Object, fetched bool) error {
	o := &reorder.Object{Object: in.newObject(w), Arrived: time.Now(), Fetched: fetched, Gap: w.Status == wire.Unknown}
	in.Lock.Lock()
	defer in.Lock.Unlock()
	if err := in.awaitRoom(ctx, o); err != nil {
		return err
	}
	now := time.Now()
	o.Held = now.Sub(in.freed) < heldTime
	in.lastArrival = now
	in.probe.bytes += len(w.Payload)
	switch {
	case w.Group >= in.until, o.Gap && !fetched:
	case w.Status == wire.Normal, o.Gap:
		in.order.Add(o)
		if w.EndsGroup {
			in.order.EndGroup(w.Next(), now)
		}
	default:
		in.order.EndGroup(w.Location, now)
	}
	in.advance(now)
	return in.err
}

func (s *Subscriber) awaitRoom(ctx context.Context, o *reorder.Object) error {
	for s.Size() > s.MaxBufferSize && (s.bytes > 0 || !s.order.Needs(o)) {
		s.blocked++
		err := s.Lock.Wait(ctx, time.Time{})
		s.blocked--
		s.freed = time.Now()
		s.order.Progress(s.freed) // what was held back has yet to cross the path
		if err != nil {
			return err
		}
	}
	return nil
}

// update makes a change under the lock, and takes what that frees.
func (s *Subscriber) update(change func(now time.Time)) {
	s.Lock.Lock()
	defer s.Lock.Unlock()
	now := time.Now()
	change(now)
	s.advance(now)
}

func (s *Subscriber) advance(now time.Time) {
	outlook := reorder.Arriving
	if s.blocked > 0 && s.bytes > 0 {
		outlook = reorder.HeldBack
	}
	s.pump(now, outlook)
	if s.request.joining && s.order.Phase == reorder.Following {
		s.request.joining = false
		s.request.subscription.StopFill()
	}
	s.Changed()
	s.Lock.Broadcast()
}

// pump reads the objects whose turn has come.
func (s *Subscriber) pump(now time.Time, outlook reorder.Outlook) {
	for !s.Done() {
		o, lost, retry := s.order.Pop(now, outlook)
		if o != nil && o.Group < s.until {
			s.read(o, lost, now)
			continue
		}
		if groups, why := s.order.TakeLosses(); groups > 0 && s.state != abandoned && s.ctx.Err() == nil {
			s.probe.lost = true
			s.Broadcast.NoteLoss(s.Track.Name, groups, why)
		}
		if next, _ := s.order.Next(); next.Group >= s.until {
			s.finish(nil)
		} else if !retry.IsZero() {
			s.wake.Reset(retry.Sub(now))
		}
		return
	}
}

func (s *Subscriber) read(o *reorder.Object, lost bool, now time.Time) {
	read := &s.unpacked
	*read = packaging.Frame{Meta: media.Untimed(media.Delta.If(o.Location.Object != 0))}
	o.Timescale = cmp.Or(o.Timescale, s.request.timescale)
	if o.Config == nil {
		o.Config = s.request.config
	}
	if err := s.reader.Read(&o.Object, lost, read); err != nil {
		s.finish(BadMedia{fmt.Errorf("track %q, group %d, object %d: %w", s.Track.Name, o.Group, o.Location.Object, err)})
		return
	}
	if lost {
		s.debugf("objects are missing before %v", o.Location)
	}
	s.discont = s.discont || lost || read.Data == nil && s.Track.Codec != "" && !read.Marker
	if read.Data == nil {
		return
	}
	// A gzipped timeline was let in at its compressed size.
	size := max(o.Size(), len(read.Data))
	if size > o.Size() && s.bytes > s.MaxBufferSize+msf.MaxDocumentSize {
		s.finish(BadMedia{fmt.Errorf("track %q expands to over the limit of %d bytes at once; raise max-buffer-size",
			s.Track.Name, s.MaxBufferSize)})
		return
	}
	f := &Frame{
		Frame: playout.Frame{
			Meta: read.Meta, Reorder: read.Reorder, Arrival: o.Arrival, Origin: s.originOf(o),
			Rejoined: s.request.rejoins, Held: o.Held, Sealed: s.Track.IsCMAF(),
		},
		Data: read.Data, Caps: read.Caps, Time: read.Time, From: s.request.from,
		StartsGroup: o.Location.Object == 0, Subscriber: s, size: size,
	}
	f.Arrival += read.Edit // to be shown that much sooner is to have come that much later
	f.Flags |= media.Discont.If(s.discont)
	if f.StartsGroup {
		s.debugf("group %d begins at %v", o.Group, f.PTS)
	}
	s.frames = append(s.frames, f)
	s.bytes += size
	s.discont = false
	s.request.rejoins = false
	if f.PTS != media.None {
		s.measure(f, now)
	}
}

func (s *Subscriber) originOf(o *reorder.Object) playout.Origin {
	switch largest := s.request.largest; {
	case largest != nil && o.Location == *largest:
		return playout.Edge
	case largest != nil && o.Before(*largest), largest == nil && o.Fetched:
		return playout.Cached
	}
	return playout.Fresh
}

func (s *Subscriber) measure(f *Frame, now time.Time) {
	s.cadence.note(f)
	s.probe.note(f, now)
	// A group that delivers faster than it plays is not late, whatever overtakes it.
	if f.Arrival-f.Time <= s.probe.baseline+s.Latency/2 {
		s.order.Progress(now)
	}
}
