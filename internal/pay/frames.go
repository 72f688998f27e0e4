package pay

import (
	"cmp"
	"fmt"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

// frameInput takes an encoder's frames. Its output's timestamps are their media times.
type frameInput struct {
	*writer
	language  *string
	muxer     fmp4.Writer
	grouper   media.Grouper
	segmented bool // the output has had a segment since the last flush
}

func newFrameInput(w *writer, language *string) *frameInput {
	return &frameInput{writer: w, language: language, grouper: media.Grouper{Duration: w.settings.GroupDuration}}
}

func (in *frameInput) SetCaps(caps media.Caps) error { return in.muxer.SetCaps(caps) }
func (in *frameInput) SetInput(s media.Segment)      { in.muxer.Segment = s }
func (in *frameInput) End() error                    { return nil }

func (in *frameInput) Write(b *media.Buffer) error {
	if limit := cmp.Or(in.settings.MaxObjectSize, cmaf.DefaultMaxPayload); b.Size > limit {
		return fmt.Errorf("a frame of %d bytes is over the limit of %d; raise max-object-size", b.Size, limit)
	}
	in.muxer.Language = *in.language
	c, err := in.muxer.Write(b)
	if err != nil || c.Chunk == nil {
		in.countUndecodable(b)
		return err
	}
	if c.Header != in.header {
		in.grouper.Reset()
		if err := in.Header(c.Header); err != nil {
			return err
		}
	}
	sample := c.Samples[0]
	// DISCONT begins a group, which only a sync sample can.
	discont := !in.segmented || sample.IsSync() && b.Flags&media.Discont != 0
	var m media.Meta
	m.PTS, m.DTS, m.Duration = c.Times(c.Header)
	startsGroup := in.grouper.Starts(media.Unit{Time: m.DTS, Sync: sample.IsSync(), Video: c.Header.Handler == "vide", Frames: 1})
	m.Flags = media.Discont.If(discont) | media.Delta.If(!startsGroup)
	if !in.segmented {
		in.out.SetSegment(media.NewSegment(0, 0))
		in.segmented = true
	}
	p := payload{data: c.Data, size: int(sample.Size)}
	if p.data == nil {
		in.out.Keep(c.Offset, p.size, p.size)
	}
	return in.write(c.Chunk, p, m)
}

// countUndecodable counts the frames that come before a key frame.
func (in *frameInput) countUndecodable(b *media.Buffer) {
	if b.Flags&media.Delta != 0 {
		in.stats.ObjectsDropped.Add(1)
	}
}

func (in *frameInput) Gap(start, duration time.Duration) error {
	if in.segmented && in.muxer.Segment.Timed {
		in.out.Gap(max(0, in.muxer.Segment.Running(start)), duration)
	}
	return nil
}

func (in *frameInput) Flush() {
	in.muxer.Flush()
	in.grouper.Reset()
	in.segmented = false
}
