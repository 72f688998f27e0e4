// Package pay is the work of locmafpay: fragmented MP4 or an encoder's frames in, LOCMAF objects out.
// The element calls it from its streaming thread, so it has no lock. Only its Keys are set from others.
package pay

import (
	"errors"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

// Settings are the user's choices.
type Settings struct {
	codec.Options
	LengthPrefixed bool
	GroupDuration  time.Duration
	MaxObjectSize  int
	Upstream       media.Upstream

	Scheme    string // of encryption, or ""
	Keys      *Keys
	ClearLead time.Duration
	Label     string // for the usage rules of CPIX

	// Branch returns the output for one of the several tracks in an MP4, counted from 0.
	Branch func(index int) media.Output
}

// input is a stream in one form: frames, or MP4.
type input interface {
	fmp4.Track
	Flush()
	End() error
}

// Payloader converts one stream.
type Payloader struct {
	input
	settings Settings
	out      media.Output
	report   media.Reporter
	stats    *media.Stats

	segment media.Segment
	tags    media.Tags
	// protections are those in the input's caps.
	protections []msf.ContentProtection
	mp4         *mp4Input // it stays while frames come, as its pads do
}

// New returns a Payloader, unless the settings contradict each other.
func New(s Settings, out media.Output, report media.Reporter, stats *media.Stats) (*Payloader, error) {
	if s.LengthPrefixed && s.Version != codec.V03 {
		return nil, errors.New("framing=length-prefixed needs locmaf-version=0.3, " +
			"because version 0.2 has no object that can carry the CMAF header")
	}
	if err := s.Keys.source().check(s.Scheme); err != nil {
		return nil, err
	}
	s.Warn = report.Warn
	if _, err := codec.NewEncoder(&cmaf.Header{}, s.Options); err != nil {
		return nil, err
	}
	p := &Payloader{settings: s, out: out, report: report, stats: stats}
	p.mp4 = newMP4Input(p)
	p.input = p.mp4
	return p, nil
}

func (p *Payloader) newWriter(out media.Output) *writer {
	return &writer{payloader: p, settings: &p.settings, out: out, report: p.report, stats: p.stats, protection: newProtection(&p.settings, p.report.Warn)}
}

// SetCaps takes the input's caps.
func (p *Payloader) SetCaps(caps media.Caps) error {
	p.protections = caps.Protections()
	switch takesMP4 := p.input == p.mp4; {
	case caps.IsMP4() && !takesMP4:
		p.mp4.restart()
		p.input = p.mp4
		p.input.SetInput(p.segment)
	case !caps.IsMP4() && takesMP4:
		frames := newFrameInput(p.newWriter(p.out))
		frames.SetTags(p.tags)
		p.input = frames
		p.input.SetInput(p.segment)
	}
	return p.input.SetCaps(caps)
}

// SetTags takes some of the stream's, for a header that is yet to be written.
func (p *Payloader) SetTags(tags media.Tags) {
	p.tags.Update(tags)
	if frames, writesHeader := p.input.(*frameInput); writesHeader {
		frames.SetTags(p.tags)
	}
}

// SetInput takes the input's segment.
func (p *Payloader) SetInput(s media.Segment) {
	p.segment = s
	p.input.SetInput(s)
}

// End finishes the stream. media.ErrTruncated is only a warning.
func (p *Payloader) End() error {
	err := p.input.End()
	if errors.Is(err, media.ErrTruncated) {
		p.stats.Dropped.Add(1)
	}
	return err
}
