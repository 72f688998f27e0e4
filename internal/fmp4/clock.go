package fmp4

import (
	"cmp"
	"math"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

const (
	// How far a timestamp may be from where the last frame ended, and be taken to be there.
	// LOCMAF then need not send it. The error does not add up.
	videoTolerance = 2 * time.Millisecond
	audioTolerance = 15 * time.Millisecond

	// leastTimescale makes a tick short enough to go unnoticed. More would lengthen the offsets of B-frames.
	leastTimescale    = 3000
	variableTimescale = 90000
	mostTimescale     = 1 << 20

	// longestSlip is how far timestamps may step before that is a jump, which a player has to deal with.
	longestSlip = time.Second
)

// clock gives each frame its times in ticks, without waiting for the next.
type clock struct {
	timescale uint32
	video     bool
	nominal   int64 // a frame's duration by the caps or the codec, or 0
	reorder   int
	// lead is added to running time, and the edit list takes it off again. It makes room for
	// priming, and for frames before the segment.
	lead    int64
	priming int64 // the samples that are yet to be trimmed

	started    bool
	last, next int64 // when the last frame was due to be decoded, and the next is. They may be negative.
	free       int64 // the least decode time that the last frame has left free
	check      media.DTSCheck
	decode     media.DecodeClock
	cadence
}

// cadence is what the video's frames so far say of how long the next will last.
type cadence struct {
	usual        int64
	interval     int64 // between the last two
	stated       int64 // the last buffer's duration
	trustsStated bool  // the buffer before it had the right duration
}

// newClock takes the first frame under a header.
func newClock(first *media.Frame, video bool) clock {
	f := first.Format
	c := clock{timescale: uint32(f.SampleRate), video: video, reorder: f.Reorder}
	frames, seconds := int64(f.Framerate.Num), int64(f.Framerate.Den)
	switch {
	case !video:
		c.nominal = c.ticks(first.Duration)
	case frames <= 0 || seconds <= 0 || max(frames, seconds) > mostTimescale:
		c.timescale = variableTimescale
		c.trustsStated = true
	default:
		scale := (leastTimescale + frames - 1) / frames
		c.timescale = uint32(scale * frames)
		c.nominal = scale * seconds
	}
	c.usual = c.nominal
	c.priming = int64(first.TrimStart)
	if c.priming == c.nominal { // it goes on in the next frames
		c.priming = max(c.priming, int64(f.Priming))
	}
	c.lead = c.priming + max(0, -c.ticks(first.PTS))
	return c
}

func (c *clock) ticks(d time.Duration) int64 { return media.Ticks(d, c.timescale) }

// place sets a sample's duration and offset, and returns its decode time.
func (c *clock) place(s *cmaf.Sample, m media.Meta) uint64 {
	due, shown := c.timesOf(m)
	duration, tolerance := c.ticks(max(0, m.Duration)), c.ticks(videoTolerance)
	if !c.video {
		tolerance = min(c.ticks(audioTolerance), duration/2)
	}
	if c.started && abs(due-c.next) <= tolerance {
		due = c.next
	}
	if c.video {
		duration = c.duration(due, duration, tolerance)
		if whole := (shown - due + c.usual/2) / c.usual * c.usual; abs(shown-due-whole) <= tolerance {
			shown = due + whole
		}
	} else {
		duration = max(1, duration-int64(m.TrimEnd))
	}
	at := c.decodeTime(due, m.Flags&media.Delta == 0)
	if at-shown <= c.usual {
		shown = max(shown, at) // jitter is not worth a negative offset
	}
	c.started, c.last, c.next, c.free = true, due, due+duration, at+1
	s.Duration = uint32(min(max(duration, c.next-at), math.MaxUint32))
	if c.video {
		s.CompositionOffset = int32(max(math.MinInt32+1, min(shown-at, math.MaxInt32)))
	}
	return uint64(at)
}

// decodeTime keeps a browser from dropping frames until the next key frame. It does so when decode
// time goes back, or on by over twice the last duration (Media Source Extensions, coded frame processing).
func (c *clock) decodeTime(due int64, isKey bool) int64 {
	ahead, back := int64(math.MaxInt32/2), c.usual
	switch {
	case isKey:
		ahead = c.ticks(longestSlip) // nothing is lost by a hole here
	case c.reorder == 0:
		back = c.ticks(longestSlip) // its offset can only mean this, so a receiver finds its true time
	}
	switch late := due - c.next; {
	case !c.started:
	case c.video && 2*late > c.next-c.last && late <= ahead:
		// It is decoded when it was expected. Its offset shows it on time, and its duration makes up for the pause.
		due = c.next
	case max(0, due) < c.free-1-back:
		return max(0, due)
	}
	// With B-frames, the first decode times are before zero too, which tfdt cannot say.
	return max(due, c.free)
}

// timesOf returns a frame's decode and composition times. Call it once for each, since it learns from them.
func (c *clock) timesOf(m media.Meta) (decode, shown int64) {
	shown = c.ticks(m.PTS) + c.lead
	if !c.video {
		trimmed := max(c.priming, int64(m.TrimStart))
		c.priming = max(0, c.priming-c.ticks(m.Duration))
		return shown - trimmed, shown
	}
	if isSound := c.check.IsSound(m); isSound && c.reorder > 0 {
		return c.ticks(m.DTS) + c.lead, shown
	}
	// No reordering shows a key frame before an earlier frame is decoded, so the timestamps have
	// gone back. The DecodeClock would crowd every frame until they had caught up.
	isKey := m.Flags&media.Delta == 0
	if isKey && c.started && shown < c.last {
		c.decode = media.DecodeClock{}
		c.usual = cmp.Or(c.nominal, c.usual) // crowded frames may have shortened it
	}
	dts := c.decode.Next(m.PTS, m.PTS, c.reorder, media.Duration(c.usual, c.timescale))
	return c.ticks(dts) + c.lead, shown
}

// duration foresees a video frame's. The buffer's counts only while those prove right.
func (c *clock) duration(due, stated, tolerance int64) int64 {
	near := func(a, b int64) bool { return abs(a-b) <= tolerance }
	if interval := due - c.last; c.started && interval > 0 {
		c.trustsStated = near(interval, c.stated)
		switch {
		case near(interval, c.nominal) && c.nominal > 0:
			c.usual = c.nominal
		case interval > tolerance && near(interval, c.interval) && !near(interval, c.usual):
			c.usual = interval
		}
		c.interval = interval
	}
	c.stated = stated
	c.usual = cmp.Or(c.usual, stated, int64(c.timescale)/30)
	if stated > 0 && c.trustsStated && !near(stated, c.usual) {
		return stated
	}
	return c.usual
}

func abs(n int64) int64 { return max(n, -n) }
