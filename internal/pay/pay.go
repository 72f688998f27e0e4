// Package pay is the work of locmafpay: fragmented MP4 or an encoder's frames in, LOCMAF objects out.
// The element calls it from its streaming thread, so it has no lock.
package pay

import (
	"errors"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/demux"
	"gstlocmaf/internal/media"
)

// Settings are the user's choices.
type Settings struct {
	codec.Options
	LengthPrefixed bool
	GroupDuration  time.Duration
	MaxObjectSize  int
	// Branch returns the output for one of the several tracks in an MP4, counted from 0.
	Branch func(index int) media.Output
}

// input is one track, in one form.
type input interface {
	SetCaps(media.Caps) error
	SetInput(media.Segment)
	Write(*media.Buffer) error
	Gap(start, duration time.Duration) error
	Flush()
	End() error
}

// Payloader converts one stream.
type Payloader struct {
	settings Settings
	out      media.Output
	report   media.Reporter
	stats    *media.Stats

	segment  media.Segment
	language string
	current  input
	demuxer  demux.Demuxer
	tracks   []input // the demuxer's
}

// New returns a Payloader, unless the settings contradict each other.
func New(s Settings, out media.Output, report media.Reporter, stats *media.Stats) (*Payloader, error) {
	if s.LengthPrefixed && s.Version != codec.V03 {
		return nil, errors.New("framing=length-prefixed needs locmaf-version=0.3, " +
			"because version 0.2 has no object that can carry the CMAF header")
	}
	s.Warn = report.Warn
	if _, err := codec.NewEncoder(&cmaf.Header{}, s.Options); err != nil {
		return nil, err
	}
	p := &Payloader{settings: s, out: out, report: report, stats: stats}
	p.switchTo(true)
	p.demuxer = demux.Demuxer{MaxPayload: s.MaxObjectSize, NewTrack: p.newTrack, Warn: report.Warn}
	return p, nil
}

func (p *Payloader) newWriter(out media.Output) *writer {
	return &writer{settings: &p.settings, out: out, report: p.report, stats: p.stats}
}

func (p *Payloader) newTrack(index int) (demux.Track, error) {
	if p.settings.Branch == nil {
		return nil, errors.New("the MP4 has several tracks, and there is an output for only one")
	}
	t := newMP4Input(p.newWriter(p.settings.Branch(index)))
	t.copies = true
	p.tracks = append(p.tracks, t)
	return t, nil
}

func (p *Payloader) isSplitting() bool { return p.takesMP4() && p.demuxer.Active() }

// inputs returns those that are in use.
func (p *Payloader) inputs() []input {
	if p.isSplitting() {
		return p.tracks
	}
	return []input{p.current}
}

// SetCaps takes the input's caps.
func (p *Payloader) SetCaps(caps media.Caps) error {
	if caps.IsMP4() != p.takesMP4() {
		p.switchTo(caps.IsMP4())
	}
	if caps.IsMP4() {
		taken, err := p.demuxer.SetCaps(caps)
		if taken {
			return err
		}
	}
	return p.current.SetCaps(caps)
}

func (p *Payloader) switchTo(mp4 bool) {
	if mp4 {
		p.current = newMP4Input(p.newWriter(p.out))
	} else {
		p.current = newFrameInput(p.newWriter(p.out), &p.language)
	}
	p.current.SetInput(p.segment)
}

func (p *Payloader) takesMP4() bool {
	_, is := p.current.(*mp4Input)
	return is
}

// SetLanguage takes the stream's language tag, for a header that is yet to be written.
func (p *Payloader) SetLanguage(tag string) { p.language = tag }

// SetInput takes the input's segment.
func (p *Payloader) SetInput(s media.Segment) {
	p.segment = s
	p.demuxer.SetInput(s)
	p.current.SetInput(s)
}

// Write takes the next buffer.
func (p *Payloader) Write(b *media.Buffer) error {
	if p.takesMP4() {
		taken, err := p.demuxer.Write(b)
		if taken {
			return err
		}
	}
	return p.current.Write(b)
}

// Gap passes on a gap, once there are caps for it to follow.
func (p *Payloader) Gap(start, duration time.Duration) error {
	if p.isSplitting() {
		return nil // it does not say which track has it
	}
	return p.current.Gap(start, duration)
}

// Flush drops any incomplete chunk.
func (p *Payloader) Flush() {
	p.demuxer.Flush()
	for _, in := range p.inputs() {
		in.Flush()
	}
}

// End finishes the stream. media.ErrTruncated is only a warning.
func (p *Payloader) End() error {
	err := p.demuxer.End()
	for _, in := range p.inputs() {
		err = errors.Join(err, in.End())
	}
	if errors.Is(err, media.ErrTruncated) {
		p.stats.ObjectsDropped.Add(1)
	}
	return err
}
