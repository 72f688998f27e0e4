package discont

import (
	"slices"
	"time"

	"gstlocmaf/internal/media"
)

// spare is how many more frames than it says a stream may reorder, with a stray among them.
const spare = 3

// history is what a track's timestamps have been, and so what the next may be.
type history struct {
	last   Frame
	frames int
	step   time.Duration // the usual time between frames, or 0
	newest time.Duration
	older  time.Duration // what newest was before the last frame
	// highest are the latest few times in order, if the track reorders frames.
	highest []time.Duration
}

func (h *history) note(f Frame) {
	if h.step > 0 && f.Duration > 2*h.step+Correction {
		f.Duration = 0 // a muxer has stretched it over a pause or a jump
	}
	step := max(0, f.Time-h.newest)
	switch {
	case f.Duration > 0:
		step = f.Duration
	case h.frames == 0 || f.AfterLoss || f.Rejoined:
		step = h.step
	case h.step == 0:
		step = min(step, LongestLag) // it may be a pause, and a slow track soon shows itself
	default:
		step = min(step, media.MaxReorder*h.step) // more is a pause
	}
	if h.step == 0 {
		h.frames = min(h.frames, 1)
		h.step = step
	}
	h.frames++
	h.step += (step - h.step) / time.Duration(min(max(1, h.frames-1), memory))
	h.last = f
	h.older = h.newest
	h.newest = max(h.newest, f.Time)
	if f.Reorder > 0 {
		i, _ := slices.BinarySearch(h.highest, f.Time)
		h.highest = slices.Insert(h.highest, i, f.Time)
		h.highest = slices.Delete(h.highest, 0, max(0, len(h.highest)-f.Reorder-spare))
	}
}

// resumeAt forgets the times so far.
func (h *history) resumeAt(t time.Duration) {
	h.newest = t - h.length()
	h.highest = h.highest[:0]
}

// length returns how long the last frame lasts.
func (h *history) length() time.Duration {
	if h.last.Duration > 0 {
		return h.last.Duration
	}
	return h.step
}

// next returns the time at which the track should go on.
func (h *history) next() time.Duration { return h.newest + max(h.length(), time.Millisecond) }

// disorder returns how far B-frames may put a frame from its neighbours.
func (h *history) disorder(f Frame) time.Duration {
	switch {
	case f.Reorder == 0:
		return 0
	case h.frames <= media.MaxReorder: // the step is not known yet
		return max(LongestLag, media.MaxReorder*h.step)
	}
	return (media.MaxReorder + 1) * h.step
}

// isBehind reports whether a frame is further back than reordering explains.
func (h *history) isBehind(f Frame) bool {
	if f.Reorder > 0 && len(h.highest) >= f.Reorder+spare {
		return f.Time < h.highest[0]
	}
	return f.Time < h.newest-h.disorder(f)
}

// leavesHole reports whether there is room for several frames before this one.
func (h *history) leavesHole(f Frame) bool {
	return f.Time > h.next()+max(h.length(), Jitter)+h.disorder(f)
}

// silence returns how much longer than usual the track has waited for a frame.
func (h *history) silence(f Frame) time.Duration { return f.Arrival - h.last.Arrival - h.length() }
