package publish_test

import (
	"bytes"
	"context"
	"testing"
	"time"

	mp4ff "github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
)

func TestKeyFrameOrFlushBeginsAGroup(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		video := s.link(vp9, plain)
		video.write(frame(0, 0, 9), frame(20*ms, media.Delta, 9), frame(40*ms, 0, 9))
		time.Sleep(time.Second) // a later track begins at the wall clock
		audio := s.link(opus, plain)
		audio.keys(0, 20*ms)
		audio.Flush()
		audio.keys(40 * ms)
		same(s, s.places("video0"), []string{"0.0", "0.1", "1.0"})
		same(s, s.places("audio1"), []string{"1000.0", "1000.1", "1001.0"})
	})
}

func TestTrackIsDeclaredWithItsPadsSettings(t *testing.T) {
	for name, c := range map[string]struct {
		caps     media.Caps
		settings publish.TrackSettings
		track    string
		priority uint8
		want     string
	}{
		"audio by default": {opus, plain, "audio0", 64, `{"lang": "de", "bitrate": 64000}`},
		"video by default": {vp9, plain, "video0", 128, `{"framerate": 25, "bitrate": 64000}`},
		"all chosen": {
			opus, publish.TrackSettings{
				Name: "main", Role: "audiodescription", Label: "Main", Lang: "sv", RenderGroup: new(1), AltGroup: new(2),
				Priority: new(uint8(0)), Bitrate: 96000, Fields: `{"com.example-x": 3}`,
			}, "main", 0,
			`{"role": "audiodescription", "label": "Main", "lang": "sv", "renderGroup": 1, "altGroup": 2, "bitrate": 96000, "com.example-x": 3}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			onAir(t, publish.Config{}, func(s *sink) {
				p := s.link(c.caps, c.settings)
				p.SetTags(media.Tags{Language: "de"})
				p.keys(0)
				has(s, s.latest("catalog"), `{"tracks": [`+c.want+`]}`)
				same(s, s.fetch(c.track)[0].Priority, c.priority)
			})
		})
	}
}

func TestTrackSaysHowItIsDelivered(t *testing.T) {
	for mapping, want := range map[publish.Mapping]string{
		publish.StreamPerGroup:  `{"delivery": "lossless", "packagingMetadata": null}`,
		publish.StreamPerObject: `{"delivery": "lossless", "packagingMetadata": "streamMapping=object"}`,
		publish.Datagrams:       `{"delivery": null}`,
	} {
		onAir(t, publish.Config{CatalogFormat: publish.CatalogMSF02}, func(s *sink) {
			p := s.link(opus, publish.TrackSettings{Mapping: mapping})
			p.Pipeline = mt.Lossless
			p.keys(0)
			has(s, s.latest("catalog"), `{"tracks": [`+want+`]}`)
		})
	}
}

func TestNewCapsBeginATrackThatReplacesTheFirst(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		p := s.link(vp9, plain)
		p.keys(0, 20*ms)
		old := s.subscribe("video0")
		p.caps = vp9.With("width", 640, "height", 360)
		mt.Must(s, p.SetCaps(s.Context(), p.caps))
		p.keys(40 * ms)
		mt.Must(s, old.Wait())
		has(s, s.latest("catalog"), `{"addTracks": [{"name": "video0.2", "replaces": "video0", "width": 640}], "removeTracks": [{"name": "video0"}]}`)
		same(s, s.places("video0.2"), []string{"2.0"})
	})
}

func TestAlternatesHaveTheSameGroupIDs(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		alternate := publish.TrackSettings{AltGroup: new(1)}
		s.link(vp9, alternate).keys(0, 500*ms, 1000*ms)
		time.Sleep(time.Second)
		s.link(vp9, alternate).write(frame(0, 0, 9), frame(1000*ms, 0, 9), frame(1020*ms, media.Delta, 9))
		same(s, s.places("video0"), []string{"0.0", "1.0", "2.0"})
		same(s, s.places("video1"), []string{"0.0", "2.0", "2.1"})
	})
}

func TestSettingThatCannotWorkIsAnError(t *testing.T) {
	for why, c := range map[string]struct {
		format   publish.CatalogFormat
		caps     media.Caps
		settings publish.TrackSettings
	}{
		"a WARP catalog can describe only CMAF": {publish.CatalogWARP, opus, plain},
		"LOCMAF needs the order of one stream":  {publish.CatalogAuto, locmaf("0.2"), publish.TrackSettings{Mapping: publish.Datagrams}},
		"key encrypts only LOC":                 {publish.CatalogAuto, mp4, publish.TrackSettings{Key: mt.Key}},
		"catalog-fields is not a JSON object":   {publish.CatalogAuto, mp4, publish.TrackSettings{Fields: "3"}},
		`two tracks are named "catalog"`:        {publish.CatalogAuto, mp4, publish.TrackSettings{Name: "catalog"}},
		`two tracks are named "audio0"`:         {publish.CatalogAuto, mp4, publish.TrackSettings{Name: "audio0"}},
	} {
		onAir(t, publish.Config{CatalogFormat: c.format}, func(s *sink) {
			s.announce(mp4, plain)
			p := s.request(c.settings)
			err := p.SetCaps(s.Context(), c.caps)
			if err == nil {
				err = p.Gap()
			}
			mt.WantError(s, err, why)
		})
	}
}

func TestEachTrackOfAnMP4IsPublished(t *testing.T) {
	header := mp4ff.CreateEmptyInit()
	fragment, err := mp4ff.CreateMultiTrackFragment(1, []uint32{1, 2})
	mt.Must(t, err)
	samples := map[string][]byte{"audio0": []byte("first"), "audio0_1": []byte("other")}
	for i, name := range []string{"audio0", "audio0_1"} {
		mt.Must(t, header.AddEmptyTrack(48000, "audio", "und").SetAACDescriptor(2, 48000))
		sample := mp4ff.FullSample{Sample: mp4ff.Sample{Flags: mp4ff.SyncSampleFlags, Dur: 1024, Size: 5}, Data: samples[name]}
		mt.Must(t, fragment.AddFullSampleToTrack(sample, uint32(i+1)))
	}
	var file bytes.Buffer
	mt.Must(t, header.Encode(&file))
	mt.Must(t, fragment.Encode(&file))

	onAir(t, publish.Config{}, func(s *sink) {
		p := s.request(publish.TrackSettings{Label: "Main", RenderGroup: new(1)})
		p.write(media.NewBuffer(file.Bytes(), media.Untimed(0)))
		time.Sleep(600 * ms) // in which the catalog waits to measure them
		has(s, s.latest("catalog"), `{"tracks": [
			{"name": "audio0", "packaging": "cmaf", "renderGroup": 1, "label": "Main"},
			{"name": "audio0_1", "packaging": "cmaf", "renderGroup": 1, "label": "mp4ff audio handler"}]}`)
		for name, sample := range samples {
			same(s, bytes.HasSuffix(s.fetch(name)[0].Payload, mt.Box("mdat", sample)), true)
		}
		second := s.subscribe("audio0_1")
		mt.Must(s, p.End(s.Context()))
		mt.Must(s, second.Wait())
		mt.Must(s, p.Remove())
		_, err := s.tryFetch("audio0_1")
		mt.WantError(s, err, "there is no track")
	})
}

func TestMediaWaitsForASubscriberOrFor2SecondsAfterAnotherTracks(t *testing.T) {
	onAir(t, publish.Config{WaitForSubscriber: true}, func(s *sink) {
		var written journal
		for name, p := range map[string]*pad{"video": s.link(vp9, plain), "audio": s.link(opus, plain)} {
			go func() {
				p.keys(0)
				written.note(name)
			}()
		}
		s.subscribe("catalog")
		time.Sleep(time.Minute)
		same(s, written.take(), nil)

		video := s.subscribe("video0")
		time.Sleep(1990 * ms)
		same(s, written.take(), []string{"video"})
		same(s, video.take(), []string{"0.0"})
		time.Sleep(10 * ms)
		same(s, written.take(), []string{"audio"})
	})
}

func TestWaitForASubscriberCanBeCancelled(t *testing.T) {
	onAir(t, publish.Config{WaitForSubscriber: true}, func(s *sink) {
		ctx, cancel := context.WithTimeout(s.Context(), time.Hour)
		defer cancel()
		same(s, s.link(opus, plain).Write(ctx, frame(0, 0, 9)), context.DeadlineExceeded)
	})
}

func TestStatsCountSubscribersAndTheirObjects(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		video := s.link(vp9, plain)
		video.keys(0)
		before := s.Stats().CachedBytes
		video.write(frame(20*ms, media.Delta, 1000))
		s.subscribe("video0")
		s.subscribe("catalog")
		s.dial("18", s.config.Port) // which takes nothing
		time.Sleep(100 * ms)
		got := s.Stats()
		got.Stats = endpoint.Stats{}
		same(s, got, publish.Stats{Subscribers: 1, Subscriptions: 2, Objects: 3, CachedBytes: before + 1000 + media.ObjectOverhead})
	})
}
