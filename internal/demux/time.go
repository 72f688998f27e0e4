package demux

// The timestamps of chunks. All tracks have one segment, which keeps them in sync.

import (
	"slices"
	"time"

	"gstlocmaf/internal/media"
)

// lag is how far a track may be behind the others before it gets a gap.
const lag = 500 * time.Millisecond

func (d *Demuxer) send(chunks []chunk) error {
	stamped := false
	for i := range chunks {
		found := d.restamp(&chunks[i])
		stamped = stamped || found
	}
	goesBack := func(c chunk) bool { return c.meta.DTS < c.track.last }
	switch {
	case stamped && !d.output.Timed:
		d.setOutput(media.NewSegment(0, 0)) // a muxer's timestamps are running time
	case !d.output.Timed:
		d.begin(chunks, d.runningTime())
	case !stamped && slices.ContainsFunc(chunks, goesBack):
		d.begin(chunks, d.output.Running(d.end)) // the file starts again
	}
	for _, c := range chunks {
		c.track.last = c.meta.Start()
		c.track.covered = max(c.track.covered, c.meta.Start()+c.meta.Duration)
		d.end = max(d.end, c.track.covered)
		if err := c.track.Write(media.NewBuffer(c.data, c.meta)); err != nil {
			return err
		}
	}
	return d.fillGaps(chunks[0].meta.Start() - lag)
}

// restamp gives a chunk the timestamp of its first sample's buffer, if mp4mux has stamped that.
// Each of its tracks counts from zero, so nothing else tells how they are aligned.
func (d *Demuxer) restamp(c *chunk) bool {
	s, found := d.stamps[d.position+uint64(c.first.at)]
	if !found || s.size != c.first.size {
		return false
	}
	if c.track.added == nil {
		c.track.added = new(media.AddedByMuxer(s.Meta))
	}
	shift := s.PTS - *c.track.added - c.first.pts
	c.meta = media.Meta{PTS: max(0, c.meta.PTS+shift), DTS: media.None, Duration: c.meta.Duration}
	return true
}

// runningTime returns that of the buffer in which the fragment began, or 0.
func (d *Demuxer) runningTime() time.Duration {
	if !d.input.Timed || d.began.Start() == media.None {
		return 0
	}
	return max(0, d.input.Running(d.began.Start()))
}

// begin makes the earliest of some chunks start at a running time.
func (d *Demuxer) begin(chunks []chunk, base time.Duration) {
	start := chunks[0].meta.DTS
	for _, c := range chunks {
		start = min(start, c.meta.DTS, c.meta.PTS)
	}
	room := min(start, base) // for a track that begins sooner, in a later fragment
	d.setOutput(media.NewSegment(start-room, base-room))
}

func (d *Demuxer) setOutput(s media.Segment) {
	d.output = s
	d.end = s.Start
	for _, t := range d.tracks {
		t.last = 0
		t.covered = s.Start
		t.SetInput(s)
	}
}

// fillGaps keeps a sink from waiting for a sparse track, and so blocking the others.
func (d *Demuxer) fillGaps(until time.Duration) error {
	for _, t := range d.tracks {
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
