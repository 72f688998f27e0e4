package publish

// An MP4 with several tracks. The pad's Source publishes the first, and has a further Source,
// a part, for each of the others.

import (
	"context"
	"time"

	"gstlocmaf/internal/demux"
	"gstlocmaf/internal/media"
)

// forPart leaves out what can be true of only one track.
func (t TrackSettings) forPart() TrackSettings {
	return TrackSettings{Name: t.Name, RenderGroup: t.RenderGroup, Mapping: t.Mapping}
}

// partInput hides a pad's encoder, which only the first track steers.
type partInput struct{ pad Input }

func (p partInput) Settings() (TrackSettings, error) {
	settings, err := p.pad.Settings()
	return settings.forPart(), err
}

func (p partInput) Pace(ctx context.Context, running time.Duration) error {
	return p.pad.Pace(ctx, running)
}

func (p partInput) Lossless() bool { return p.pad.Lossless() }

// newPart is the demuxer's NewTrack.
func (s *Source) newPart(index int) (demux.Track, error) {
	part := s
	if index > 0 {
		part = &Source{b: s.b, input: partInput{s.input}, index: s.index, part: index}
		s.parts = append(s.parts, part)
		s.b.addSource(part)
	}
	part.packaging = "" // its writer may have had the start of the whole header
	return partTrack{pad: s, part: part}, part.setCaps(media.Caps{})
}

// partTrack is a Source as a demux.Track.
type partTrack struct{ pad, part *Source }

func (t partTrack) SetInput(s media.Segment) { t.part.setSegment(s) }

func (partTrack) Gap(_, _ time.Duration) error { return nil }

func (t partTrack) Write(b *media.Buffer) error {
	t.part.ctx = t.pad.ctx
	if err := t.part.writer.Write(b); err != nil {
		return err
	}
	if b.Flags&media.Header == 0 {
		return nil
	}
	// All parts come on one thread, so the catalog cannot wait for the first chunk of each.
	return t.part.Gap()
}
