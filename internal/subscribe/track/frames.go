package track

import (
	"cmp"
	"fmt"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/playout"
	"gstlocmaf/internal/subscribe/reorder"
)

// longestLead bounds the delay that an edit can cause.
const longestLead = 10 * time.Second

// Frame is an object that is ready for a pad.
type Frame struct {
	playout.Frame
	StartsGroup bool

	Subscriber *Subscriber
	size       int
}

// BadMedia is an error in the objects themselves.
type BadMedia struct{ error }

func (e BadMedia) Unwrap() error { return e.error }

// Head returns the next frame, or nil.
func (s *Subscriber) Head() *Frame {
	if len(s.frames) == 0 {
		return nil
	}
	return s.frames[0]
}

// Take removes that frame. It counts against MaxBufferSize until it is released.
func (s *Subscriber) Take() *Frame {
	f := s.frames[0]
	s.frames[0] = nil
	s.frames = s.frames[1:]
	return f
}

// Release makes room for further frames.
func (f *Frame) Release() {
	s := f.Subscriber
	s.bytes -= f.size
	s.offerRoom()
}

// Size returns the bytes that wait.
func (s *Subscriber) Size() int { return s.bytes + s.order.Size() }

// update makes a change under the lock, and reads the objects that it lets out.
func (s *Subscriber) update(change func(now time.Time)) {
	s.Lock.Lock()
	defer s.Lock.Unlock()
	now := time.Now()
	change(now)
	s.advance(now)
}

// advance reads what is due, and tells those who wait.
func (s *Subscriber) advance(now time.Time) {
	outlook := reorder.Arriving
	if len(s.blocked) > 0 && s.bytes > 0 {
		outlook = reorder.HeldBack
	}
	s.pump(now, outlook)
	if s.request.joining && s.order.Phase == reorder.Following {
		// The fill has ended, or a later group has overtaken it.
		s.request.joining = false
		s.request.subscription.StopFill()
	}
	s.Changed()
	s.offerRoom()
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
		s.reportLosses()
		if next, _ := s.order.Next(); next.Group >= s.until {
			s.finish(nil)
		} else if !retry.IsZero() {
			s.wake.Reset(retry.Sub(now))
		}
		return
	}
}

func (s *Subscriber) reportLosses() {
	groups, why := s.order.TakeLosses()
	if groups > 0 && s.state != abandoned && s.Receiving() {
		s.stats.lost = true
		s.Broadcast.NoteLoss(s.Track.Name, groups, why)
	}
}

// read queues an object's frame, if it has one. lost says that objects are missing before it.
func (s *Subscriber) read(o *reorder.Object, lost bool, now time.Time) {
	unpacked := &s.unpacked
	*unpacked = media.Frame{Meta: media.Untimed(media.Delta.If(o.Location.Object != 0))}
	o.Timescale = cmp.Or(o.Timescale, s.request.timescale)
	if o.Config == nil {
		o.Config = s.request.config
	}
	if err := s.reader.Read(&o.Object, lost, unpacked); err != nil {
		s.finish(BadMedia{fmt.Errorf("track %q, group %d, object %d: %w", s.Track.Name, o.Group, o.Location.Object, err)})
		return
	}
	if lost {
		s.debugf("objects are missing before %v", o.Location)
	}
	undecodable := unpacked.Data == nil && unpacked.Flags&media.Gap == 0 && s.Track.Codec != ""
	if lost || undecodable {
		s.discont = true
	}
	if unpacked.Data == nil {
		return
	}
	// A gzipped timeline was let in at its compressed size.
	size := max(o.Size(), len(unpacked.Data))
	if size > o.Size() && s.bytes > s.MaxBufferSize+msf.MaxDocumentSize {
		s.finish(BadMedia{fmt.Errorf("track %q expands to over the limit of %d bytes at once; raise max-buffer-size",
			s.Track.Name, s.MaxBufferSize)})
		return
	}
	f := &Frame{
		Frame: playout.Frame{
			Frame: *unpacked, Arrival: o.Arrival, Origin: s.originOf(o),
			From: s.request.from, Rejoined: s.request.rejoins, Held: o.Held, Sealed: s.Track.Traits().Chunks,
		},
		StartsGroup: o.Location.Object == 0, Subscriber: s, size: size,
	}
	f.Arrival += min(f.Edit.Lead, longestLead) // to be shown that much sooner is to have come that much later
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
	switch edge := s.request.largest; {
	case edge == nil && o.Fetched:
		return playout.Cached
	case edge == nil:
		return playout.Fresh
	case o.Before(*edge):
		return playout.Cached
	case o.Location == *edge:
		return playout.Edge
	}
	return playout.Fresh
}

func (s *Subscriber) measure(f *Frame, now time.Time) {
	s.cadence.note(f)
	s.stats.note(f, now)
	// A group that delivers faster than it plays is not late, whatever overtakes it.
	if f.Arrival-f.Time <= s.stats.baseline+s.Latency/2 {
		s.order.Progress(now)
	}
}
