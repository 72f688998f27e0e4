package publish_test

import (
	"fmt"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
)

// untagged links a pad whose stream says nothing of its bitrate.
func (s *sink) untagged(caps media.Caps) *pad {
	p := &pad{sink: s, caps: caps}
	p.Source = s.NewSource(p, s.pads)
	s.pads++
	p.SetSegment(media.NewSegment(0, 0))
	mt.Must(s, p.SetCaps(s.Context(), caps))
	return p
}

// film writes frames of 20 ms: key frames of 5,100 bytes, and others of 100.
func (p *pad) film(frames, group int) {
	for i := range frames {
		if at := time.Duration(i) * 20 * ms; i%group == 0 {
			p.write(frame(at, 0, 5100))
		} else {
			p.write(frame(at, media.Delta, 100))
		}
	}
}

func TestBitrateIsStatedOrMeasuredAndNeverChanges(t *testing.T) {
	for name, c := range map[string]struct {
		feed func(*sink)
		want int
	}{
		"max-bitrate comes before the tags": {func(s *sink) {
			p := s.link(vp9, plain)
			p.most = 900_000
			p.keys(0)
		}, 900_000},
		"audio goes by its first frame":             {func(s *sink) { s.untagged(opus).keys(0, 20*ms) }, 40_000},
		"a key frame is spread over group-duration": {func(s *sink) { s.untagged(vp9).film(200, 100) }, 80_000},
		"or over its group, if that has ended":      {func(s *sink) { s.untagged(vp9).film(200, 10) }, 240_000},
	} {
		t.Run(name, func(t *testing.T) {
			onAir(t, publish.Config{}, func(s *sink) {
				c.feed(s)
				time.Sleep(600 * ms)
				has(s, s.latest("catalog"), fmt.Sprintf(`{"tracks": [{"bitrate": %d}]}`, c.want))
				same(s, s.places("catalog"), []string{"0.0"})
			})
		})
	}
}

func TestASuccessorHasTheBitrateOfTheTrackBeforeIt(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		p := s.untagged(vp9)
		p.film(50, 50)
		p.caps = vp9.With("width", 640)
		p.keys(time.Second)
		has(s, s.latest("catalog"), `{"addTracks": [{"name": "video0.2", "bitrate": 80000}]}`)
	})
}

func TestOnlyAlternatesKeepASubscriberWaitingForTheirBitrate(t *testing.T) {
	for name, c := range map[string]struct {
		format   publish.CatalogFormat
		altGroup *int
		wait     time.Duration
		want     string
	}{
		"one key frame says nothing":        {publish.CatalogAuto, nil, 0, "null"},
		"unless the format demands a value": {publish.CatalogMSF01, nil, 0, "2040000"},
		"an alternate that stands still":    {publish.CatalogAuto, new(1), 500 * ms, "80000"},
	} {
		t.Run(name, func(t *testing.T) {
			onAir(t, publish.Config{CatalogFormat: c.format}, func(s *sink) {
				s.subscribe("catalog")
				p := s.untagged(vp9)
				p.settings.AltGroup = c.altGroup
				mt.Must(s, p.SetCaps(s.Context(), vp9))
				p.film(2, 50)
				time.Sleep(c.wait + 100*ms)
				has(s, s.latest("catalog"), `{"tracks": [{"bitrate": `+c.want+`}]}`)
			})
		})
	}
}
