package publish_test

import (
	"bytes"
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
