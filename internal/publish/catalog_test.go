package publish_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
)

// plain leaves every choice to the stream.
var plain publish.TrackSettings

func TestFirstCatalogWaitsForEveryPad(t *testing.T) {
	onAir(t, publish.Config{CatalogFields: `{"com.example-tier": "premium"}`}, func(s *sink) {
		video, audio, empty := s.link(vp9, plain), s.link(opus, plain), s.link(opus, plain)
		audio.keys(0)
		video.keys(0)
		_, err := s.tryFetch("catalog")
		same(s, moqt.HasCode(err, wire.InvalidRange), true)

		mt.Must(s, empty.End(s.Context()))
		same(s, s.places("catalog"), []string{"0.0"})
		has(s, s.latest("catalog"), `{"version": 1, "com.example-tier": "premium", "tracks": [
			{"name": "video0", "packaging": "loc", "isLive": true, "role": "video", "width": 320, "height": 180},
			{"name": "audio1", "packaging": "loc", "isLive": true, "role": "audio", "codec": "opus"}]}`)
	})
}

func TestFirstCatalogGoesWithoutAPadThatIsSilentFor5Seconds(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		video, audio := s.link(vp9, plain), s.link(opus, plain)
		audio.keys(0)
		time.Sleep(4999 * ms)
		same(s, s.warnings.take(), nil)
		time.Sleep(ms)
		s.wantWarning("a pad had no data within 5s")
		has(s, s.latest("catalog"), `{"generatedAt": 946684805000, "tracks": [{"name": "audio1"}]}`)

		video.keys(0)
		has(s, s.latest("catalog"), `{"deltaUpdate": true, "addTracks": [{"name": "video0"}]}`)
	})
}

func TestReleasedPadLeavesTheCatalogAndEndsItsTrack(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		s.announce(mp4, plain)
		video := s.link(vp9, plain)
		video.keys(0)
		watching := s.subscribe("video1")
		mt.Must(s, video.Remove())
		mt.Must(s, watching.Wait())
		has(s, s.latest("catalog"), `{"deltaUpdate": true, "removeTracks": [{"name": "video1"}]}`)
		_, err := s.tryFetch("video1")
		same(s, moqt.HasCode(err, wire.DoesNotExist), true)
	})
}

func TestCatalogBeginsAGroupAfter16Deltas(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		for range 18 {
			s.announce(mp4, plain)
		}
		same(s, s.places("catalog")[16:], []string{"0.16", "1.0"})
		same(s, len(s.latest("catalog")["tracks"].([]any)), 18)
	})
}

func TestCatalogHasTheVersionThatIsChosenOrNeeded(t *testing.T) {
	for name, c := range map[string]struct {
		format publish.CatalogFormat
		caps   media.Caps
		want   string
	}{
		"auto, LOCMAF 0.2": {publish.CatalogAuto, locmaf("0.2"), `{"version": 1}`},
		"auto, LOCMAF 0.3": {publish.CatalogAuto, locmaf("0.3"), `{"version": "draft-01"}`},
		"-00":              {publish.CatalogMSF00, locmaf("0.3"), `{"version": 1}`},
		"-01":              {publish.CatalogMSF01, mp4, `{"version": "draft-01"}`},
		"-02":              {publish.CatalogMSF02, mp4, `{"version": "draft-02"}`},
	} {
		t.Run(name, func(t *testing.T) {
			onAir(t, publish.Config{CatalogFormat: c.format}, func(s *sink) {
				s.announce(c.caps, plain)
				has(s, s.latest("catalog"), c.want)
			})
		})
	}
}

func TestCatalogStatesTheVarintsOfEachSession(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		s.announce(locmaf("0.2"), plain)
		for draft, coding := range map[string]string{"18": "vi64", "16": "quic"} {
			s.viewer = s.dial(draft, s.config.Port)
			has(s, s.latest("catalog"), fmt.Sprintf(`{"tracks": [{"locmafVarint": %q}]}`, coding))
		}
	})
}

func TestEventTimelineDependsOnTheMediaThatThereWasAtFirst(t *testing.T) {
	for format, depends := range map[publish.CatalogFormat]string{publish.CatalogMSF00: `["audio0"]`, publish.CatalogMSF02: `null`} {
		onAir(t, publish.Config{CatalogFormat: format, VOD: true, VODDuration: ms}, func(s *sink) {
			s.link(opus, plain).keys(0)
			s.link(media.Caps{Type: media.TypeJSON}, publish.TrackSettings{EventType: "com.example.scores"})
			s.link(vp9, plain).keys(0)
			mt.Must(s, s.End(s.Context())) // for a catalog that lists all
			has(s, s.latest("catalog"), `{"tracks": [{}, {"name": "data1", "packaging": "eventtimeline", "depends": `+depends+`}, {}]}`)
		})
	}
}

// The bytes are those of WARP, 3.1: type, version, parent, count, and then the changes.
func TestWARPCatalogAddsAndDeletesTracks(t *testing.T) {
	onAir(t, publish.Config{CatalogFormat: publish.CatalogWARP}, func(s *sink) {
		header := mt.Init{}.Bytes()
		add := func(name string) []byte {
			return mt.Pack(uint8(len(name)), name, uint8(1), uint16(0x4000+len(header)), header)
		}
		first := s.announce(mp4, plain)
		first.write(media.NewBuffer(mt.Frame(0, 1024, true, "a"), media.Untimed(0)))
		s.announce(mp4, plain)
		mt.Must(s, first.Remove())
		mt.Must(s, s.End(s.Context()))

		same(s, s.places("catalog"), []string{"0.0", "0.1", "0.2", "1.0"})
		objects := s.fetch("catalog")
		for i, want := range [][]byte{
			mt.Pack(mt.Hex("01 01 00 01"), add("live/audio0")),
			mt.Pack(mt.Hex("01 01 00 01"), add("live/audio1")),
			mt.Pack(mt.Hex("01 01 01 01 0b"), "live/audio0", uint8(0), uint64(3<<62+firstGroup), uint8(0)),
			mt.Hex("01 01 00 00"),
		} {
			same(s, objects[i].Payload, want)
		}
	})
}

func TestCatalogThatNobodyCouldReadIsAnError(t *testing.T) {
	_, err := publish.Start(publish.Config{CatalogFields: "[]"})
	mt.WantError(t, err, "catalog-fields is not a JSON object")

	tooDeep := `{"a": ` + strings.Repeat("[", 33) + strings.Repeat("]", 33) + "}"
	onAir(t, publish.Config{CatalogFields: tooDeep}, func(s *sink) {
		mt.WantError(s, s.link(mp4, plain).Gap(), "cut down catalog-fields")
	})
}
