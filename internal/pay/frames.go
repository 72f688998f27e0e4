package pay

import (
	"cmp"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

// frameInput takes an encoder's frames. Its output's timestamps are their media times.
type frameInput struct {
	codecs.Parser
	*writer
	muxer     fmp4.Writer
	grouper   media.Grouper
	buffer    *media.Buffer // the element's input, during Write
	segmented bool          // the output has had a segment since the last flush
}

func newFrameInput(w *writer) *frameInput {
	in := &frameInput{writer: w, grouper: media.Grouper{Duration: w.settings.GroupDuration}}
	in.Parser = codecs.Parser{
		Stamper: media.Stamper{Upstream: w.settings.Upstream, Warnings: &media.Once{Report: w.report.Warn}},
		Emit:    in.writeFrame, MaxSize: cmp.Or(w.settings.MaxObjectSize, cmaf.DefaultMaxPayload), Counts: &w.stats.Faults,
	}
	return in
}

func (in *frameInput) SetInput(s media.Segment) { in.SetSegment(s) }

func (in *frameInput) SetTags(tags media.Tags) {
	in.Parser.SetTags(tags)
	in.muxer.Language = tags.Language
}

func (in *frameInput) Write(b *media.Buffer) error {
	in.buffer = b
	defer func() { in.buffer = nil }()
	return in.Parser.Write(b)
}

func (in *frameInput) writeFrame(f *media.Frame) error {
	c, data, err := in.muxer.Write(f)
	if err != nil {
		return err
	}
	h := in.muxer.Header
	if h != in.header {
		in.grouper.Reset()
		if err := in.Header(h); err != nil {
			return err
		}
	}
	isSync := c.Samples[0].IsSync()
	// DISCONT begins a group, which only a sync sample can.
	discont := !in.segmented || isSync && f.Flags&media.Discont != 0
	var m media.Meta
	m.PTS, m.DTS, m.Duration = c.Times(h)
	startsGroup := in.grouper.Starts(media.Unit{Time: m.DTS, Sync: isSync, Video: h.Handler == "vide", Frames: 1})
	m.Flags = media.Discont.If(discont) | media.Delta.If(!startsGroup) | f.Flags&media.Live
	if !in.segmented {
		in.out.SetSegment(media.NewSegment(0, 0))
		in.segmented = true
	}
	if in.protection == nil && in.buffer != nil && in.buffer.EndsWith(data) {
		in.out.Keep(in.buffer.Size-len(data), len(data), len(data))
		return in.write(c, payload{size: len(data)}, m)
	}
	return in.write(c, payload{data: data, size: len(data)}, m)
}

func (in *frameInput) Gap(start, duration time.Duration) error {
	if in.segmented && in.Segment.Timed {
		in.out.Gap(max(0, in.Segment.Running(start)), duration)
	}
	return nil
}

func (in *frameInput) Flush() {
	in.Parser.Flush()
	in.muxer.Flush()
	in.grouper.Reset()
	in.segmented = false
}
