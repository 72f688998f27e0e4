package jitter

// How a Track reads its objects, once their turn has come.

import (
	"cmp"
	"fmt"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/jitter/playout"
	"gstlocmaf/internal/subscribe/jitter/reorder"
)

// longestLead bounds the delay that an edit can cause.
const longestLead = 10 * time.Second

// Frame is an object that is ready for a pad.
type Frame struct {
	playout.Frame
	StartsGroup bool

	track *Track
	size  int
}

// BadMedia is an error in the objects themselves.
type BadMedia struct{ error }

func (e BadMedia) Unwrap() error { return e.error }

// release makes room for further frames.
func (f *Frame) release() {
	f.track.bytes -= f.size
	f.track.offerRoom()
}

// advance reads what is due, and passes it on.
func (t *Track) advance(now time.Time) {
	outlook := reorder.Arriving
	if len(t.blocked) > 0 && t.bytes > 0 {
		outlook = reorder.HeldBack
	}
	t.pump(now, outlook)
	if t.request.joining && t.order.Phase == reorder.Following {
		// The fill has ended, or a later group has overtaken it.
		t.request.joining = false
		t.request.subscription.StopFill()
	}
	t.offerRoom()
}

func (t *Track) pump(now time.Time, outlook reorder.Outlook) {
	for !t.done {
		o, lost, retry := t.order.Pop(now, outlook)
		if o != nil && o.Group < t.until {
			t.read(o, lost, now)
			continue
		}
		t.reportLosses()
		if next, _ := t.order.Next(); next.Group >= t.until {
			t.finish(nil)
		} else if !retry.IsZero() {
			t.b.wakeBy(retry)
		}
		return
	}
}

// read queues an object's frame, if it has one. lost says that objects are missing before it.
func (t *Track) read(o *reorder.Object, lost bool, now time.Time) {
	unpacked := &t.unpacked
	*unpacked = media.Frame{Meta: media.Untimed(media.Delta.If(o.Location.Object != 0))}
	o.Timescale = cmp.Or(o.Timescale, t.request.Timescale)
	if o.Config == nil {
		o.Config = t.request.Config
	}
	if err := t.reader.Read(&o.Object, lost, unpacked); err != nil {
		t.finish(BadMedia{fmt.Errorf("track %q, group %d, object %d: %w", t.Name, o.Group, o.Location.Object, err)})
		return
	}
	if lost {
		t.Debugf("objects are missing before %v", o.Location)
	}
	undecodable := unpacked.Data == nil && unpacked.Flags&media.Gap == 0 && t.Codec != ""
	t.discont = t.discont || lost || undecodable
	if unpacked.Data == nil {
		return
	}
	// A gzipped timeline was let in at its compressed size.
	size, limit := max(o.Size(), len(unpacked.Data)), t.b.config.MaxBufferSize
	if size > o.Size() && t.bytes > limit+msf.MaxDocumentSize {
		t.finish(BadMedia{fmt.Errorf("track %q expands to over the limit of %d bytes at once; raise max-buffer-size", t.Name, limit)})
		return
	}
	f := &Frame{track: t, size: size, StartsGroup: o.Location.Object == 0, Frame: playout.Frame{
		Frame: *unpacked, Arrival: o.Arrival, Origin: t.originOf(o), From: t.request.from,
		Rejoined: t.request.rejoins || t.restarts, Restarted: t.restarts, Held: o.Held, Sealed: t.Traits().Chunks,
	}}
	f.Arrival += min(f.Edit.Lead, longestLead) // to be shown that much sooner is to have come that much later
	f.Flags |= media.Discont.If(t.discont)
	if f.StartsGroup {
		t.Debugf("group %d begins at %v", o.Group, f.PTS)
	}
	t.discont, t.request.rejoins, t.restarts = false, false, false
	if f.PTS != media.None {
		t.cadence.note(f)
		t.lastFrame = now
	}
	if !t.OnTrial {
		t.frames = append(t.frames, f)
		t.bytes += size
		t.queue.collect()
	}
}

func (t *Track) originOf(o *reorder.Object) playout.Origin {
	switch edge := t.request.Largest; {
	case edge == nil && o.Fetched, edge != nil && o.Before(*edge):
		return playout.Cached
	case edge != nil && o.Location == *edge:
		return playout.Edge
	}
	return playout.Fresh
}
