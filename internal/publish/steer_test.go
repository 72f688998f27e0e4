package publish_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

var atOnce = []string{fmt.Sprint(media.None)}

func TestKeyFramesAreRequestedAtMostOnceASecond(t *testing.T) {
	onAir(t, publish.Config{RequestKeyFrames: true}, func(s *sink) {
		video := s.link(vp9, plain)
		video.keys(0)
		sub := s.subscribe("video0")
		same(s, video.keyFrames.take(), atOnce)

		mt.Must(s, sub.Update(wire.Params{NewGroup: new(uint64(0))}))
		time.Sleep(900 * ms)
		same(s, video.keyFrames.take(), nil)
		time.Sleep(200 * ms)
		same(s, video.keyFrames.take(), atOnce)
		time.Sleep(2 * time.Second)
		same(s, video.keyFrames.take(), nil)
	})
}

func TestKeyFramesAreRequestedOnlyOfVideoAndIfAllowed(t *testing.T) {
	for allowed, caps := range map[bool]media.Caps{true: opus, false: vp9} {
		onAir(t, publish.Config{RequestKeyFrames: allowed}, func(s *sink) {
			p := s.link(caps, publish.TrackSettings{Name: "track"})
			p.keys(0)
			s.subscribe("track")
			same(s, p.keyFrames.take(), nil)
		})
	}
}

func TestAlternatesAreAskedForTheSameKeyFrame(t *testing.T) {
	onAir(t, publish.Config{RequestKeyFrames: true}, func(s *sink) {
		var pads []*pad
		for _, altGroup := range []*int{new(1), new(1), new(2), nil} {
			p := s.link(vp9, publish.TrackSettings{AltGroup: altGroup})
			p.keys(0)
			pads = append(pads, p)
		}
		s.session()
		time.Sleep(7*time.Second - ms - pads[0].RunningTime()) // the request takes 1 ms
		s.subscribe("video0")
		for i, want := range [][]string{{"7.1s"}, {"7.1s"}, nil, nil} {
			same(s, pads[i].keyFrames.take(), want)
		}
	})
}

func TestEncoderFollowsItsSubscribersPath(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		const most, path = 1_000_000, 400_000
		video := &pad{sink: s, most: most, caps: vp9}
		video.Source = s.NewSource(video, 0)
		video.SetSegment(media.NewSegment(0, 0))
		mt.Must(s, video.SetCaps(s.Context(), vp9))
		video.keys(0)
		time.Sleep(100 * ms)
		same(s, video.bitrates.take(), []string{fmt.Sprint(most)}) // while nobody watches

		s.network.Set(nettest.Conditions{Rate: path, Delay: 10 * ms})
		s.subscribe("video0")
		rate, lowest := most, most
		for at := 20 * ms; at < 3*time.Second; at += 20 * ms {
			video.write(frame(at, media.Delta, rate/8/50))
			time.Sleep(20 * ms)
			for _, asked := range video.bitrates.take() {
				rate, _ = strconv.Atoi(asked)
				lowest = min(lowest, rate)
			}
		}
		if lowest >= path {
			s.Errorf("the encoder was never asked for less than %d bit/s", lowest)
		}

		s.network.Set(nettest.Conditions{})
		time.Sleep(time.Second)
		s.viewer.Close("done")
		time.Sleep(time.Second)
		asked := video.bitrates.take()
		same(s, asked[len(asked)-1], fmt.Sprint(most))
	})
}
