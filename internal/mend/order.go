package mend

// The PTS of a stream with B-frames. An encoder gives each frame the DTS of an earlier picture, so
// a fault in its input shows first in a PTS, and some frames later in a DTS.

import (
	"slices"
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
)

// order is how a track has been reordering its frames. Its times are mended ones.
type order struct {
	frames      int
	least, most time.Duration // of PTS less DTS
	recent      [media.MaxReorder]time.Duration
	highest     time.Duration
	advance     time.Duration // by which highest last rose within a group
	// own is the shift that the last PTS needed, in case the next has jumped with it.
	own time.Duration
}

// shiftOfPTS takes the shift of a frame's DTS, after which t.last is that DTS.
func (t *Track) shiftOfPTS(f Frame, s Shift) time.Duration {
	o, step := &t.order, t.length
	offset := func(shift time.Duration) time.Duration { return f.PTS + shift - t.last }
	longest := (media.MaxReorder + 1) * step
	isFamiliar := func(shift time.Duration) bool {
		return o.least-step/2 <= offset(shift) && offset(shift) <= o.most+step/2
	}
	isPossible := func(shift time.Duration) bool {
		isBehind := offset(shift) < min(0, o.least)-time.Duration(f.Reorder)*step-discont.Jitter
		isEarly := t.isTimed() && f.PTS+shift > t.now-t.track.Transit()+longest
		return !isBehind && (offset(shift) <= longest || !isEarly) // the PTS makes a pause first too
	}
	others := t.feed.feed.Shift()
	if o.own != s.Lasting && others != s.Lasting && (others-o.own).Abs() <= discont.Correction {
		o.own = others // another track has made the same jump
	}
	known := []time.Duration{s.DTS, s.Lasting, o.own, others}
	if f.Stuck {
		known[0] = s.Lasting
	}
	i := slices.IndexFunc(known, isFamiliar)
	if i < 0 {
		i = slices.IndexFunc(known[:3], isPossible)
	}
	switch {
	case o.frames == 0:
		o.own, o.highest = s.DTS, f.PTS+s.DTS
	case i >= 0:
		o.own = known[i]
	default:
		o.own = o.vacancy(t.last, step, f.Key) - f.PTS
	}
	if offset(o.own) <= longest {
		o.least, o.most = min(o.least, offset(o.own)), max(o.most, offset(o.own))
	}
	o.note(f.PTS+o.own, f.Key)
	return o.own
}

func (o *order) note(pts time.Duration, isKey bool) {
	if pts > o.highest && !isKey {
		o.advance = pts - o.highest
	}
	o.recent[o.frames%len(o.recent)] = pts
	o.highest = slices.Max(o.recent[:min(o.frames+1, len(o.recent))])
	o.frames++
}

// vacancy returns the likeliest PTS for a frame that has lost its own. A B-frame fills the first place that
// is free. If none is, the frame leads the next few, as the last such frame did.
func (o *order) vacancy(dts, step time.Duration, isKey bool) time.Duration {
	if isKey {
		return max(o.highest+step, dts+o.least)
	}
	for n := time.Duration(media.MaxReorder - 1); n > 0; n-- {
		at := o.highest - n*step
		isTaken := slices.ContainsFunc(o.recent[:], func(pts time.Duration) bool { return (pts - at).Abs() <= step/2 })
		if !isTaken && at >= dts+o.least-step/2 && at > o.highest-o.advance {
			return at
		}
	}
	return min(max(o.highest+max(o.advance, step), dts+o.least), dts+o.most)
}
