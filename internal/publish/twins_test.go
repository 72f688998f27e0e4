package publish_test

import (
	"bytes"
	"errors"
	"testing"

	"gstlocmaf/codec/loc"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
)

func TestLOCMAFIsListedAsCMAFToo(t *testing.T) {
	onAir(t, publish.Config{CMAFTwins: true}, func(s *sink) {
		s.announce(locmaf("0.2"), plain)
		has(s, s.latest("catalog"), `{"tracks": [
			{"name": "audio0", "packaging": "locmaf", "twinOf": null},
			{"name": "audio0-cmaf", "packaging": "cmaf", "twinOf": "audio0", "locmafVersion": null}]}`)
		has(s, s.latest("catalog.json"), `{"audio": {"renditions": {"audio0": null, "audio0-cmaf": {"container": {"kind": "cmaf"}}}}}`)

		s.announce(mp4, publish.TrackSettings{Name: "other-cmaf"})
		mt.WantError(s, s.link(locmaf("0.2"), publish.TrackSettings{Name: "other"}).Gap(), `two tracks are named "other-cmaf"`)
	})
}

func TestLOCIsServedInHangsLegacyContainer(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		s.link(vp9, plain).write(frame(10*ms, 0, 9))
		has(s, s.latest("catalog.json"), `{"msfCatalog": "catalog", "video": {"renditions": {
			"video0-hang": {"container": {"kind": "legacy"}, "codedWidth": 320, "jitter": 20}}}}`)
		same(s, s.fetch("video0-hang")[0].Payload, mt.Hex("6710 82498342 0013f00b30")) // 10,000 µs as a QUIC varint, and the frame
		same(s, s.places("catalog.json.z"), []string{"0.0"})
	})
}

func TestPlayerThatAsksForTheHangCatalogCausesOneWarningOfWhatItLacks(t *testing.T) {
	for why, c := range map[string]struct {
		caps     media.Caps
		settings publish.TrackSettings
	}{
		"cannot read LOCMAF":           {locmaf("0.2"), plain},
		"cannot decrypt it":            {opus, publish.TrackSettings{Key: mt.Key, CipherSuite: loc.AES128GCM}},
		"need a stream for each group": {opus, publish.TrackSettings{Mapping: publish.Datagrams}},
		"cannot join layers":           {opus, publish.TrackSettings{Depends: []string{"audio1-hang"}}},
		"another track has that name":  {opus, plain},
	} {
		t.Run(why, func(t *testing.T) {
			onAir(t, publish.Config{}, func(s *sink) {
				s.announce(mp4, publish.TrackSettings{Name: "audio1-hang"})
				p := s.link(c.caps, c.settings)
				if c.caps.Type == opus.Type {
					p.keys(0)
				}
				mt.Must(s, p.Gap())
				s.subscribe("catalog")
				same(s, s.warnings.take(), nil)

				s.subscribe("catalog.json.z")
				s.subscribe("catalog.json")
				s.wantWarning(why)
				objects := s.fetch("catalog.json")
				same(s, bytes.Equal(objects[1].Payload, objects[0].Payload), true) // as before the track
			})
		})
	}
}

func TestLOCMAF02IsListedAs03TooAndTheCatalogKeepsItsForm(t *testing.T) {
	onAir(t, publish.Config{LOCMAFTwins: true, Timeline: publish.ExplicitTimeline, TargetLatency: 800 * ms}, func(s *sink) {
		first, second, third := s.link(locmaf("0.2"), plain), s.link(locmaf("0.2"), publish.TrackSettings{AltGroup: new(1), Lang: "de"}), s.link(mp4, plain)
		first.write(media.NewBuffer(mt.Hex("17 04 0a64 0e01 aa"), media.Untimed(0)))
		mt.Must(s, errors.Join(second.Gap(), third.Gap()))
		has(s, s.latest("catalog"), `{"version": 1, "tracks": [
			{"name": "audio0", "locmafVersion": "0.2", "targetLatency": 800}, {"depends": ["audio0", "audio0-v03"]},
			{"name": "audio1"}, {"depends": ["audio1", "audio1-v03"]}, {"name": "audio2", "targetLatency": 800}, {"depends": ["audio2"]},
			{"name": "audio0-v03", "packaging": "locmaf", "locmafVersion": "0.3", "locmafVarint": null, "twinOf": "audio0", "bitrate": 64000,
				"targetLatency": 800, "replaces": "audio0", "lang": "und"},
			{"name": "audio1-v03", "altGroup": 1, "replaces": null, "lang": "DE"}]}`)
		same(s, s.fetch("audio0-v03")[0].Payload, mt.Hex("02 04 0a64 0e01 aa"))
		has(s, s.latest("catalog.json"), `{"audio": {"renditions": {"audio0-v03": null}}}`)
	})
}

func TestATwinIn03GivesWayToATrackOfItsName(t *testing.T) {
	onAir(t, publish.Config{LOCMAFTwins: true}, func(s *sink) {
		first, second := s.link(locmaf("0.2"), plain), s.link(mp4, publish.TrackSettings{Name: "audio0-v03"})
		mt.Must(s, errors.Join(first.Gap(), second.Gap()))
		has(s, s.latest("catalog"), `{"tracks": [{"name": "audio0"}, {"name": "audio0-v03", "packaging": "cmaf"}]}`)
	})
}
