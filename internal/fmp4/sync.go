package fmp4

// The timestamps of chunks, in an MP4 with several tracks. All tracks have one segment, which keeps them in sync.

import (
	"slices"
	"time"

	"gstlocmaf/internal/media"
)

// lag is how far a track may be behind the others before it gets a gap.
const lag = 500 * time.Millisecond

func (r *Reader) send(chunks []chunk) error {
	stamped := false
	for i := range chunks {
		found := r.restamp(&chunks[i])
		stamped = stamped || found
	}
	goesBack := func(c chunk) bool { return c.meta.DTS < c.track.last }
	switch {
	case stamped && !r.output.Timed:
		r.setOutput(media.NewSegment(0, 0)) // a muxer's timestamps are running time
	case !r.output.Timed:
		r.begin(chunks, r.runningTime())
	case !stamped && slices.ContainsFunc(chunks, goesBack):
		r.begin(chunks, r.output.Running(r.end)) // the file starts again
	}
	for _, c := range chunks {
		c.track.last = c.meta.Start()
		c.track.covered = max(c.track.covered, c.meta.Start()+c.meta.Duration)
		r.end = max(r.end, c.track.covered)
		if err := c.track.Write(media.NewBuffer(c.data, c.meta)); err != nil {
			return err
		}
	}
	return r.fillGaps(chunks[0].meta.Start() - lag)
}

// restamp gives a chunk the timestamp of its first sample's buffer, if mp4mux has stamped that.
func (r *Reader) restamp(c *chunk) bool {
	s, found := r.stamps[r.position+uint64(c.first.at)]
	if !found || s.size != c.first.size {
		return false
	}
	c.meta = c.track.muxer.stamp(c.meta, c.first.pts, s.Meta)
	return true
}

// runningTime returns that of the buffer in which the fragment began, or 0.
func (r *Reader) runningTime() time.Duration {
	if !r.input.Timed || r.began.Start() == media.None {
		return 0
	}
	return max(0, r.input.Running(r.began.Start()))
}

// begin makes the earliest of some chunks start at a running time.
func (r *Reader) begin(chunks []chunk, base time.Duration) {
	start := chunks[0].meta.DTS
	for _, c := range chunks {
		start = min(start, c.meta.DTS, c.meta.PTS)
	}
	room := min(start, base) // for a track that begins sooner, in a later fragment
	r.setOutput(media.NewSegment(start-room, base-room))
}

func (r *Reader) setOutput(s media.Segment) {
	r.output = s
	r.end = s.Start
	for _, t := range r.tracks {
		t.last = 0
		t.covered = s.Start
		t.SetInput(s)
	}
}

// fillGaps keeps a sink from waiting for a sparse track, and so blocking the others.
func (r *Reader) fillGaps(until time.Duration) error {
	for _, t := range r.tracks {
		if t.header == nil || t.covered >= until {
			continue
		}
		from := t.covered
		t.covered = until
		if err := t.Gap(from, until-from); err != nil {
			return err
		}
	}
	return nil
}
