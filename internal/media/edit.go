package media

import (
	"errors"
	"time"
)

// Edit says which part of a track is shown, as an edit list does. The frames outside it are only decoded.
type Edit struct {
	// Lead is how much sooner than its timestamp a frame is shown, which hides the first ones.
	Lead time.Duration
	// End is the timestamp from which nothing is shown, or 0.
	End time.Duration
	// MayGoOn says that End is only where the track was expected to end. It then hides no more than
	// the frames that earlier ones refer to.
	MayGoOn bool
}

// Moved returns the edit for timestamps that have been moved.
func (e Edit) Moved(by time.Duration) Edit {
	if e.End > 0 {
		e.End += by
	}
	return e
}

// ErrEOS is what a push returns once downstream has passed the end of its segment.
var ErrEOS = errors.New("downstream has reached its end")

// Timeline is the side of a pad that takes times.
type Timeline interface {
	SetSegment(Segment)
	Gap(start, duration time.Duration)
}

// MuxerFeed is a Timeline that can tell whether its frames reach a muxer.
type MuxerFeed interface{ FeedsMuxer() bool }

// Editor applies an Edit to the segments of a stream of frames, as a demuxer would. It is a Timeline
// in front of another.
type Editor struct {
	Pad Timeline

	segment  Segment // as it was given
	lead     time.Duration
	room     time.Duration // added to all timestamps, so that no DTS is negative
	free     time.Duration // or else the least DTS, while those are crowded after 0
	stop     time.Duration // or 0
	outlived bool          // the track has gone on past its expected end
}

// SetLead takes effect at once.
func (e *Editor) SetLead(lead time.Duration) {
	if lead != e.lead {
		e.lead = lead
		e.send()
	}
}

// SetSegment takes one for unedited timestamps.
func (e *Editor) SetSegment(s Segment) {
	e.segment = s
	e.send()
}

// Reset forgets the segment, when another is about to follow.
func (e *Editor) Reset() { e.segment = Segment{} }

// Gap takes unedited timestamps.
func (e *Editor) Gap(start, duration time.Duration) { e.Pad.Gap(max(0, start+e.lead+e.room), duration) }

// Precede goes before each frame, and returns the timestamps to push it with. The segment gets a stop only once a frame is past it, since a
// decoder takes that for the end of the stream.
func (e *Editor) Precede(m Meta, edit Edit) Meta {
	isPast := edit.End > 0 && m.PTS >= edit.End
	stop := e.stop
	if m.Flags&Delta == 0 {
		e.outlived, stop = isPast, 0
	}
	if edit.End > 0 && m.DTS >= edit.End {
		e.outlived = true
	}
	switch {
	case e.outlived && edit.MayGoOn:
		stop = 0
	case isPast:
		stop = edit.End
	}
	room := e.roomFor(m.DTS)
	if stop != e.stop || room != e.room {
		e.stop, e.room = stop, room
		e.send()
	}
	return e.lift(m)
}

// roomFor leaves timestamps as they are, unless a muxer would take crowded ones for short frames.
// mp4mux would then end its edit list before the last ones.
func (e *Editor) roomFor(dts time.Duration) time.Duration {
	if dts == None || dts+e.room >= 0 {
		return e.room
	}
	if pad, knows := e.Pad.(MuxerFeed); knows && pad.FeedsMuxer() {
		return -dts
	}
	return e.room
}

func (e *Editor) lift(m Meta) Meta {
	if m.PTS != None {
		m.PTS += e.room
	}
	if m.DTS == None {
		return m
	}
	if m.DTS += e.room; m.DTS >= e.free {
		e.free = 0
		return m
	}
	m.PTS, m.DTS = max(m.PTS, e.free), e.free
	e.free += leastStep
	return m
}

// Filter takes the result of a push, and hides the end that the edit has caused.
func (e *Editor) Filter(err error) error {
	if e.stop > 0 && errors.Is(err, ErrEOS) {
		return nil
	}
	return err
}

func (e *Editor) send() {
	if !e.segment.Timed {
		return
	}
	s := e.segment.Earlier(-e.lead)
	if e.stop > 0 && (s.Stop == None || e.stop < s.Stop) {
		s.Stop = max(s.Start, e.stop)
	}
	e.Pad.SetSegment(s.Earlier(-e.room))
}
