package publish

import (
	"math"
	"slices"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
)

// joinTimeout is how long a joining fetch waits for its subscription.
const joinTimeout = 2 * time.Second

// span is a range of locations. end is exclusive.
type span struct{ start, end wire.Location }

func (p *peer) fetch(f *moqt.FetchResponse) error {
	if f.Range.Type != wire.StandaloneFetch {
		return p.joiningFetch(f)
	}
	t, err := p.find(f.Context, f.Track)
	if err != nil {
		return err
	}
	want := span{f.Range.Start, f.Range.End}
	if want.end.Object == 0 {
		want.end.Object = math.MaxUint64
	}
	if !want.start.Before(want.end) {
		return moqt.Reject(wire.InvalidRange, "the range ends before it starts")
	}
	return p.sendFetched(f, t, want, want.end, 6)
}

func (p *peer) joiningFetch(f *moqt.FetchResponse) (err error) {
	var d *delivery
	if !p.active.Await(f.Context, joinTimeout, func() bool {
		for d = range p.ranks {
			if d.pub.ID() == f.Range.JoiningID {
				return true
			}
		}
		return false
	}) {
		return moqt.Reject(wire.InvalidJoiningRequestID, "there is no subscription %d", f.Range.JoiningID)
	}
	var want span
	var limit wire.Location
	d.track.mu.Do(func() {
		if d.joining == nil || !d.forward {
			err = moqt.Reject(wire.InvalidRange, "the subscription has nothing before it")
			return
		}
		want = span{wire.Location{Group: f.Range.JoiningStart}, d.joining.Next()}
		if f.Range.Type == wire.RelativeJoiningFetch {
			want.start.Group = d.joining.Group - min(d.joining.Group, f.Range.JoiningStart)
		}
		// What the subscription already replays is not sent again.
		if limit = want.end; d.settled && d.start.Before(limit) {
			limit = d.start
		}
		d.fetched = true
	})
	if err != nil {
		return err
	}
	return p.sendFetched(f, d.track, want, limit, p.rank(d))
}

// sendFetched answers for the range want, and sends its objects below limit.
func (p *peer) sendFetched(f *moqt.FetchResponse, t *track, want span, limit wire.Location, urgency int8) error {
	groups, answer, err := t.snapshot(want)
	if err != nil {
		return err
	}
	if f.Params.Order == wire.Descending {
		slices.Reverse(groups)
	}
	stream, err := f.Accept(answer)
	if err != nil {
		return err
	}
	stream.SetUrgency(urgency)
	defer p.tasks.AfterFunc(f.Context, func() { stream.Reset(wire.Cancelled) })()
	for _, g := range groups {
		// The groups are looked up one by one, so that a slow reader does not keep
		// them all in memory.
		first, objects := t.objectsOf(g)
		for i, o := range objects {
			at := wire.Location{Group: g, Object: first + uint64(i)}
			if err == nil && !at.Before(want.start) && at.Before(limit) {
				w, head := t.wireObject(at, o, p.coding)
				err = stream.Write(&w, head)
				p.sentObjects.Add(1)
			}
		}
	}
	if err == nil {
		err = stream.Close()
	}
	if err != nil {
		stream.Reset(wire.Cancelled)
	}
	return err
}

// snapshot returns the IDs of the cached groups in a range, and the FETCH_OK.
func (t *track) snapshot(want span) (groups []uint64, answer moqt.Fetched, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	largest := t.largest()
	switch {
	case largest == nil || largest.Before(want.start):
		return nil, answer, moqt.Reject(wire.InvalidRange, "the range has not been published yet")
	case want.end.Group < t.groups[0].id:
		return nil, answer, moqt.Reject(wire.InvalidRange,
			"the range is no longer cached; the oldest group is %d, and cache-duration sets how many are kept", t.groups[0].id)
	}
	if answer.End = want.end; largest.Before(want.end) {
		answer = moqt.Fetched{End: largest.Next(), EndOfTrack: t.ended}
	} else if answer.End.Object == math.MaxUint64 {
		answer.End.Object = 0
	}
	for g := t.from(want.start.Group); g != nil && g.id <= answer.End.Group; g = t.from(g.id + 1) {
		groups = append(groups, g.id)
	}
	return groups, answer, nil
}

func (t *track) objectsOf(id uint64) (first uint64, objects []*object) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if g := t.from(id); g != nil && g.id == id {
		return g.first, g.objects
	}
	return 0, nil
}
