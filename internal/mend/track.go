package mend

import (
	"cmp"
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
)

// Frame is what is known of one, in running time.
type Frame struct {
	PTS, DTS time.Duration // the DTS may be media.None
	Duration time.Duration // or 0
	Reorder  int
	Key      bool
	// Stuck says that a muxer has held its decode time back, so that it is only known to follow the last.
	Stuck   bool
	Arrival time.Duration
}

// Shift is what to add to a frame's times.
type Shift struct {
	PTS, DTS time.Duration
	// Lasting is the part that the frames around it get too.
	Lasting time.Duration
}

// IsAlone reports whether the frame moves otherwise than its track.
func (s Shift) IsAlone() bool { return s.PTS != s.Lasting || s.DTS != s.Lasting }

// Track is one stream of a Feed. One goroutine at a time uses it.
type Track struct {
	feed  *Feed
	name  string
	input Input
	now   time.Duration // when the last buffer arrived, which may hold several frames
	state
}

type state struct {
	track *discont.Track // nil before the first frame of audio or video

	last, length time.Duration // the last frame's mended time in decode order, and its duration
	// paced counts the frames that have come at their own pace, since one came before its running time.
	paced     int
	strayedBy time.Duration // of the last frame. The next shows whether that began a jump.
	strays    int           // in a row
	stuck     stuck
	cadence   cadence
	order     order

	data struct {
		started        bool
		shift, transit time.Duration
	}
}

// Shift takes each frame of audio or video, in decode order.
func (t *Track) Shift(f Frame) Shift {
	shift, stray, jump := t.judge(f)
	if shift.IsAlone() {
		t.feed.Faults.Mended.Add(1)
	}
	t.warn(stray, jump)
	return shift
}

// judge also returns the size of any stray or jump that is now certain.
func (t *Track) judge(f Frame) (s Shift, stray, jump time.Duration) {
	feed := t.feed
	feed.mu.Lock()
	defer feed.mu.Unlock()
	if t.track == nil {
		feed.feed.Debugf = feed.Debugf
		t.track = feed.feed.NewTrack(t.name)
		feed.tracks = append(feed.tracks, t)
		f.Stuck = false
	}
	before := t.track.Lasting()
	judged, byDTS := t.toJudge(f)
	given := judged.Time
	if judged.Reorder == 0 && !f.Stuck {
		judged.Duration = t.cadence.length(given, f.Duration)
	}
	if f.Stuck {
		judged.Time = t.last + t.length - before
	}
	// A feed takes a second to show its pace. Until then, only a frame from the future, or one that goes
	// back, is judged by its arrival.
	feed.feed.Pace = discont.Claimed
	if at := judged.Time + before; t.isOnClock() && (at > f.Arrival+discont.Jitter || at < t.last) {
		feed.feed.Pace = discont.RealTime
	}
	shift, verdict := t.track.Shift(judged)
	s.Lasting = t.track.Lasting()
	if verdict == discont.Jump {
		t.confirmSharedJump()
	}
	stray, t.strayedBy = t.strayedBy, 0
	switch verdict {
	case discont.Stray:
		t.strayedBy = s.Lasting - shift
	case discont.Jump:
		stray, jump = 0, before-s.Lasting
		fallthrough
	default:
		shift = s.Lasting // a small step back is left to the player, as it is in input that is not live
		if judged.Time+shift > f.Arrival+discont.Jitter {
			t.paced = 0
		} else if t.track.Paced() {
			t.paced = min(t.paced+1, pacedEnough)
		}
	}
	t.last, t.length = judged.Time+shift, cmp.Or(judged.Duration, t.track.Step())
	s.PTS, s.DTS = t.last-given, t.last-given
	if byDTS {
		s.PTS = t.shiftOfPTS(f, s)
		if s.PTS != s.DTS && s.PTS != s.Lasting {
			t.strayedBy = s.Lasting - s.PTS
		}
	}
	if !byDTS {
		strayedBack, jumpedBack := t.stuck.note(f.Stuck && s.DTS-s.Lasting > t.length/2, verdict)
		stray, jump = cmp.Or(stray, strayedBack), cmp.Or(jump, jumpedBack)
	}
	if t.strayedBy == 0 {
		t.strays = 0
		return s, stray, jump
	}
	t.strays++
	if t.strays > media.MaxReorder { // the PTS has jumped, and the DTS is not going to
		jump, t.strayedBy = t.strayedBy, 0
	}
	return s, 0, jump
}

// toJudge returns a frame by its DTS if it may be reordered, and else by its PTS, which is all that a player shows.
func (t *Track) toJudge(f Frame) (judged discont.Frame, byDTS bool) {
	judged = discont.Frame{Time: f.PTS, Duration: f.Duration, Arrival: f.Arrival}
	switch {
	case f.Reorder == 0:
	case f.DTS == media.None:
		judged.Reorder = f.Reorder
	default:
		judged.Time, byDTS = f.DTS, true
	}
	return judged, byDTS
}

// Elapsed returns how far the stream can have gone on from the start of its last frame, by some arrival.
// That is known only of a stream that comes in real time.
func (t *Track) Elapsed(arrival time.Duration) (elapsed time.Duration, known bool) {
	t.feed.mu.Lock()
	defer t.feed.mu.Unlock()
	if t.track == nil || !t.isTimed() {
		return 0, false
	}
	return arrival - t.track.Transit() - t.last, true
}

// confirmSharedJump keeps together the tracks that have made the same jump. An encoder or a muxer
// that then falls behind would otherwise pass for a pause in one of them.
func (t *Track) confirmSharedJump() {
	for _, other := range t.feed.tracks {
		if other != t && other.track.Lasting() == t.track.Lasting() {
			other.track.Confirm()
			t.track.Confirm()
		}
	}
}

// pacedEnough is how many frames must have kept their own pace. One or two may have been held up.
const pacedEnough = 3

func (t *Track) isOnClock() bool { return t.paced >= pacedEnough }

func (t *Track) isTimed() bool { return t.isOnClock() || t.track.Proven() }

// stuck counts the frames in a row that a muxer has held back, which hides how far their times went back.
type stuck struct {
	frames int
	// explained says that they follow a stray or a jump that has been seen.
	explained bool
}

// note takes each frame. It returns someWayBack for a stray or a jump that is now certain.
func (s *stuck) note(isStuck bool, verdict discont.Verdict) (stray, jump time.Duration) {
	if !isStuck {
		if s.frames > 0 && verdict == discont.Even {
			stray = someWayBack
		}
		*s = stuck{explained: verdict != discont.Even}
	} else if !s.explained {
		s.frames++
	}
	if s.frames > media.MaxReorder {
		jump = someWayBack
	}
	return stray, jump
}

// cadence finds the time between frames where they state another, as under a wrong frame rate.
type cadence struct {
	last, interval time.Duration
	stated, actual time.Duration // actual is 0 while the stated duration proves right
}

// length takes each frame's time and stated duration, and returns how long it will last.
func (c *cadence) length(at, stated time.Duration) time.Duration {
	const rounding = 2 * time.Millisecond
	interval := at - c.last
	switch {
	case stated != c.stated, (interval - stated).Abs() <= rounding:
		c.actual = 0
	case interval > rounding && (interval-c.interval).Abs() <= rounding:
		c.actual = interval
	}
	c.last, c.interval, c.stated = at, interval, stated
	return cmp.Or(c.actual, stated)
}
