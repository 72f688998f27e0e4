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
)

// clock gives each frame its times in ticks, without waiting for the next.
type clock struct {
	timescale uint32
	video     bool
	nominal   int64 // a frame's duration by the caps or the codec, or 0
	reorder   int
	// lead is added to running time, and the edit list takes it off again. It makes room for
	// priming, and for frames before the segment.
	lead int64

	started    bool
	last, next int64 // the last frame's decode time and its end, which may be negative
	firstFree  int64 // the least decode time that is free, while those before zero are being moved
	ignoresDTS bool
	decode     media.DecodeClock
	cadence
}

// cadence is what the video's frames so far say of how long the next will last.
type cadence struct {
	usual        int64
	interval     int64 // between the last two
	longest      int64 // of late
	stated       int64 // the last buffer's duration
	trustsStated bool  // the buffer before it had the right duration
}

// renew returns the clock for a new header. samples is the length of an audio frame.
func (c *clock) renew(f *media.Format, video bool, reorder int, samples int64) clock {
	fresh := clock{timescale: uint32(f.SampleRate), video: video, nominal: samples, reorder: reorder}
	frames, seconds := int64(f.Framerate.Num), int64(f.Framerate.Den)
	switch {
	case video && (frames <= 0 || seconds <= 0 || seconds > 1<<19):
		fresh.timescale = variableTimescale
		fresh.trustsStated = true
	case video:
		scale := (leastTimescale + frames - 1) / frames
		fresh.timescale = uint32(scale * frames)
		fresh.nominal = scale * seconds
	}
	fresh.usual = fresh.nominal
	if c.started {
		fresh.next = (c.next - c.lead) * int64(fresh.timescale) / int64(c.timescale)
	}
	return fresh
}

func (c *clock) restart() {
	c.started = false
	c.next = 0
	c.firstFree = 0
	c.decode = media.DecodeClock{}
}

func (c *clock) ticks(d time.Duration) int64 { return media.Ticks(d, c.timescale) }

// findLead takes the first frame under a header.
func (c *clock) findLead(first media.Meta, segment media.Segment) {
	c.lead = int64(first.TrimStart)
	if first.PTS != media.None && segment.Timed {
		c.lead += max(0, -c.ticks(segment.Running(first.PTS)))
	}
	c.next += c.lead - int64(first.TrimStart)
}

// place sets a sample's duration and offset, and returns its decode time. samples is the
// length of an audio frame.
func (c *clock) place(s *cmaf.Sample, m media.Meta, segment media.Segment, samples int64) uint64 {
	decode, shown := c.timesOf(m, segment)
	tolerance := c.ticks(videoTolerance)
	if !c.video {
		decode = shown - int64(m.TrimStart)
		tolerance = min(c.ticks(audioTolerance), samples/2)
	}
	if c.started && abs(decode-c.next) <= tolerance {
		decode = c.next
	}
	duration, offset := max(1, samples-int64(m.TrimEnd)), int64(0)
	if c.video {
		duration = c.duration(decode, c.ticks(max(0, m.Duration)), tolerance)
		offset = shown - decode
		if whole := (offset + c.usual/2) / c.usual * c.usual; abs(offset-whole) <= tolerance {
			offset = whole
		}
	}
	c.started = true
	c.last = decode
	c.next = decode + duration

	// With B-frames, the first decode times are before zero, which tfdt cannot say. Those frames
	// are decoded a tick apart, and shown when they should be.
	at := decode
	if decode < c.firstFree {
		at = c.firstFree
		c.firstFree++
	}
	s.Duration = uint32(min(duration, math.MaxUint32))
	s.CompositionOffset = int32(max(-at, math.MinInt32, min(decode+offset-at, math.MaxInt32)))
	if !c.video {
		s.CompositionOffset = 0
	}
	return uint64(at)
}

// timesOf returns a buffer's decode and composition times, or else those that follow from the others'.
// Call it once for each buffer, since it learns from them.
func (c *clock) timesOf(m media.Meta, segment media.Segment) (decode, shown int64) {
	mediaTime := func(t time.Duration) int64 { return c.ticks(segment.Running(t)) + c.lead }
	// After RTP, a DTS may be no more than the time of arrival.
	decodedLate := m.PTS != media.None && m.DTS > m.PTS
	if c.reorder == 0 || decodedLate {
		c.ignoresDTS = true
	}
	switch {
	case !segment.Timed || m.Start() == media.None:
		return c.next, c.next + int64(m.TrimStart)
	case m.PTS == media.None:
		return mediaTime(m.DTS), mediaTime(m.DTS)
	case m.DTS != media.None && !c.ignoresDTS:
		return mediaTime(m.DTS), mediaTime(m.PTS)
	}
	// No reordering shows a key frame before an earlier frame is decoded, so the timestamps have
	// gone back. The DecodeClock would crowd every frame until they had caught up.
	isKey := m.Flags&media.Delta == 0
	if isKey && c.started && mediaTime(m.PTS) < c.last {
		c.decode = media.DecodeClock{}
		c.usual = cmp.Or(c.nominal, c.usual) // crowded frames may have shortened it
	}
	const room = time.Minute // for a DTS before running time 0
	pts := segment.Running(m.PTS) + room
	step := time.Duration(c.usual) * time.Second / time.Duration(c.timescale)
	dts := c.decode.Next(pts, pts, c.reorder, step)
	return c.ticks(dts-room) + c.lead, mediaTime(m.PTS)
}

// duration guesses a video frame's. The buffer's counts only while those prove right.
func (c *clock) duration(decode, stated, tolerance int64) int64 {
	near := func(a, b int64) bool { return abs(a-b) <= tolerance }
	if interval := decode - c.last; c.started && interval > 0 {
		c.trustsStated = near(interval, c.stated)
		switch {
		case near(interval, c.nominal) && c.nominal > 0:
			c.usual = c.nominal
		case near(interval, c.interval) && !near(interval, c.usual):
			c.usual = interval
		}
		c.interval = interval
		c.longest = max(min(interval, int64(c.timescale)), c.longest-c.longest/64)
	}
	c.stated = stated
	c.usual = cmp.Or(c.usual, stated, int64(c.timescale)/30)
	switch {
	case stated > 0 && c.trustsStated && !near(stated, c.usual):
		return stated
	case c.nominal == 0 && !c.trustsStated:
		// A browser waits for a key frame if the next comes over twice the duration later.
		return max(c.usual, c.longest*3/5)
	}
	return c.usual
}

func abs(n int64) int64 { return max(n, -n) }
