package subscribe

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe/jitter"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
)

const (
	second  = time.Second
	forever = time.Hour
)

var (
	video   = input{Name: "v"}
	english = input{Name: "en", Lang: "en", AltGroup: new(1), Label: "Commentary"}
	german  = input{Name: "de", Lang: "de", AltGroup: new(1)}
)

func onDemand(c *publish.Config) { c.VOD = true }

func TestEachTrackGetsAPadAndPlaysToItsEndInSync(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(video, 3*second)
		p.feed(english, 3*second)
		h := n.play("", func(c *Config) { c.Start = jitter.StartGroup })
		time.Sleep(2 * second)
		h.want("video_0 added", "audio_0 added", "no more pads")
		if s := h.Stats(); !slices.Equal(s.Playing, []string{"v", "en"}) || s.Objects != 2*20 || s.DroppedGroups != 0 {
			n.Errorf("after 20 frames of each track, the stats are %+v", s)
		}
		p.finish()
		h.set(func() { slices.Sort(h.events) })
		h.want("audio_0 eos", "video_0 eos")
		v, a := h.shown("video_0"), h.shown("audio_0")
		wantRun(n, v, 0, 2900*ms)
		wantRun(n, a, 0, 2900*ms)
		for i := range v {
			if v[i].running != a[i].running || (v[i].flags&media.Discont != 0) != (i == 0) {
				n.Fatalf("%+v plays with %+v", v[i], a[i])
			}
		}
	})
}

func TestAJoinHidesTheCachedFramesOnlyFromAPlayer(t *testing.T) {
	for _, c := range []struct {
		name       string
		start      jitter.Start
		branch     downstream.Branch
		firstShown time.Duration
	}{
		{"player", jitter.StartAuto, moqttest.Player, 2600 * ms},
		{"gateway", jitter.StartAuto, moqttest.Gateway, 2600 * ms},
		{"recorder", jitter.StartAuto, moqttest.Recorder, 2 * second},
		{"recorder that asks for the live edge", jitter.StartLive, moqttest.Recorder, 2600 * ms},
		{"player that asks for the group", jitter.StartGroup, moqttest.Player, 2 * second},
	} {
		t.Run(c.name, func(t *testing.T) {
			run(t, func(n network) {
				n.publish().feed(video, forever)
				time.Sleep(2560 * ms) // so that the subscription is made just after the frame at 2.6 s
				h := n.play("", func(config *Config) { config.Start = c.start })
				h.set(func() { h.branch = c.branch })
				time.Sleep(990 * ms)
				wantRun(n, h.pushed("video_0"), 2*second, 3500*ms)
				wantRun(n, h.shown("video_0"), c.firstShown, 3500*ms)
			})
		})
	}
}

func TestARecorderThatIsLinkedTooLateIsWarned(t *testing.T) {
	run(t, func(n network) {
		n.publish().feed(video, forever)
		time.Sleep(2500 * ms)
		h := n.play("")
		time.Sleep(second)
		h.forget()
		h.set(func() { h.branch, h.relinked = moqttest.Recorder, true })
		time.Sleep(3 * second)
		h.want("warning: a recorder was linked after")
	})
}

func TestAPlayerComesBackToTheLiveEdge(t *testing.T) {
	for _, c := range []struct {
		name    string
		upset   func(h *host)
		dropped bool
		events  []string
	}{
		{name: "after a pause", upset: func(h *host) {
			h.SetPlaying(false)
			time.Sleep(10 * second)
			h.set(func() { h.base = h.base.Add(10 * second) })
			h.SetPlaying(true)
		}},
		{name: "after being slow", dropped: true, events: []string{`warning: track "v" lost media because downstream is too slow`}, upset: func(h *host) {
			h.set(func() { h.cost = 5 * frameTime })
			time.Sleep(10 * second)
			h.set(func() { h.cost = 0 })
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			run(t, func(n network) {
				n.publish().feed(video, forever)
				h := n.play("")
				h.SetPipelineLatency(250 * ms)
				time.Sleep(3 * second)
				h.forget()
				c.upset(h)
				time.Sleep(3050 * ms)
				h.want(c.events...)
				all := h.shown("video_0")
				if last := all[len(all)-1]; last.pts != 16*second || (h.RunningTime()-last.running).Abs() > frameTime || len(all) > 100 {
					n.Errorf("at %v, the last of %d frames is %+v", h.RunningTime(), len(all), last)
				}
				const least = oneWay + 200*ms // the path's delay plus latency, which it must be within 100 ms of
				if s := h.Stats(); (s.DroppedGroups > 0) != c.dropped || s.Delay < least || s.Delay > least+100*ms {
					n.Errorf("%d groups count as dropped, and the delay is %v", s.DroppedGroups, s.Delay)
				}
			})
		})
	}
}

func TestLanguagesAreListedAndSelected(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(english, forever)
		p.feed(german, forever)
		h := n.play("")
		time.Sleep(2 * second)
		h.want("audio_0 added", "no more pads")
		var listed []Stream
		h.set(func() { listed = h.listed })
		var described []string
		for _, s := range listed {
			described = append(described, fmt.Sprint(s.Kind, " ", s.Language, " ", s.Default, " ", s.TrackID))
		}
		if !slices.Equal(described, []string{"audio en true 1", "audio de false 1"}) || listed[0].Title != "Commentary" {
			n.Fatalf("the streams are %+v", listed)
		}
		h.SelectStreams([]string{listed[1].ID})
		time.Sleep(second)
		h.want("audio_1 added", "audio_0 eos", "audio_0 removed")
		if before, after := h.shown("audio_0")[0].track, h.shown("audio_1")[0].track; before != "en" || after != "de" {
			n.Errorf("%q is followed by %q", before, after)
		}
	})
}

func TestAPadChangesRenditionBetweenGroups(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(input{Name: "low", AltGroup: new(1), Bitrate: 100_000}, forever)
		p.feed(input{Name: "high", AltGroup: new(1), Bitrate: 900_000}, forever)
		h := n.play("", func(c *Config) { c.Start = jitter.StartGroup })
		time.Sleep(2500 * ms)
		h.SetTracks([]string{"low"})
		time.Sleep(2050 * ms)
		h.want("video_0 added", "no more pads")
		all := h.shown("video_0")
		wantRun(n, all, 0, 4500*ms)
		for _, f := range all {
			if (f.track == "high") != (f.pts < 3*second) {
				n.Fatalf("the frame at %v is from %q", f.pts, f.track)
			}
		}
	})
}

func TestPadsFollowTheCatalog(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(video, forever)
		h := n.play("")
		time.Sleep(second)
		h.forget()
		sound := p.feed(english, second)
		time.Sleep(2 * second)
		h.want("audio_0 added")
		mt.Must(n, takeBack(sound).Remove())
		time.Sleep(3 * second)
		h.want("audio_0 eos", "warning: pad audio_0 has ended while others go on", "audio_0 removed")
	})
}

func TestANameThatIsNotInTheCatalogIsWaitedFor(t *testing.T) {
	run(t, func(n network) {
		n.publish().feed(video, forever)
		h := n.play("", func(c *Config) { c.Tracks = []string{"other"} })
		time.Sleep(second)
		h.want(`warning: none of the catalog's tracks ["v"] is among those wanted, ["other"]`)
		h.End()
		h.SetTracks(nil)
		time.Sleep(second)
		h.want() // after EOS, it gets no pad
	})
}

func TestHowAPadEnds(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(h *host)
		want string
	}{
		"the application sends EOS": {func(h *host) { h.End() }, "video_0 eos"},
		"downstream has had enough": {func(h *host) { h.set(func() { h.flow = ErrUnwanted }) }, "video_0 eos"},
		"downstream fails":          {func(h *host) { h.set(func() { h.flow = ErrStopped }) }, "error: streaming stopped"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(n network) {
				n.publish().feed(video, forever)
				h := n.play("")
				time.Sleep(second)
				h.forget()
				c.end(h)
				time.Sleep(second)
				h.want(c.want)
			})
		})
	}
}

func TestASeekShowsItsTargetAndGoesOnFromThere(t *testing.T) {
	run(t, func(n network) {
		p := n.publish(onDemand)
		p.feed(video, 8*second)
		p.finish()
		h := n.play("")
		time.Sleep(second)
		wantRun(n, h.shown("video_0"), 0, 7900*ms)
		if start, end, ok := h.Seekable(); !ok || start != 0 || end != 8*second || h.Duration() != 8*second {
			n.Errorf("it can be sought from %v to %v (%v), and lasts %v", start, end, ok, h.Duration())
		}
		h.forget()
		h.SetPlaying(false)
		if !h.Seek(4500*ms, 6*second, func(begin bool) { h.note("flush %v", begin) }) {
			n.Fatal("the seek is refused")
		}
		time.Sleep(2 * second)
		h.want("flush true", "flush false", "video_0 eos")
		wantRun(n, h.pushed("video_0"), 4*second, 6*second)
		wantRun(n, h.shown("video_0"), 4500*ms, 6*second)
	})
}

func TestALiveBroadcastCanBeSoughtAsFarBackAsItIsCached(t *testing.T) {
	run(t, func(n network) {
		n.publish(func(c *publish.Config) { c.CacheDuration = 4500 * ms }).feed(video, forever)
		h := n.play("")
		if h.Seek(0, media.None, func(bool) {}) {
			n.Error("a seek is taken before there is a session")
		}
		time.Sleep(10050 * ms)
		start, end, ok := h.Seekable()
		if !ok || start < 4*second || start > 6*second || end != 10*second || h.Duration() != media.None {
			n.Errorf("it can be sought from %v to %v (%v), and lasts %v", start, end, ok, h.Duration())
		}
	})
}

func TestARangeInTheURLIsAllThatPlays(t *testing.T) {
	run(t, func(n network) {
		p := n.publish(onDemand)
		p.feed(video, 5*second)
		p.finish()
		h := n.play("&mediatime-range=1500-2999")
		time.Sleep(2 * second)
		h.want("video_0 added", "no more pads", "video_0 eos")
		wantRun(n, h.shown("video_0"), 1500*ms, 2900*ms)
	})
}

func TestAPadIsNotRemovedWhileItsEOSIsOnItsWay(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(video, forever)
		sound := p.feed(english, second)
		h := n.play("")
		time.Sleep(2 * second)
		h.forget()
		h.set(func() { h.during = func(string) { time.Sleep(5 * second) } }) // as a sink that waits for the clock
		mt.Must(n, takeBack(sound).End(n.Context()))
		time.Sleep(3 * second)
		h.SetTracks([]string{"v"})
		time.Sleep(5 * second)
		h.want("audio_0 eos", "audio_0 removed")
	})
}

func TestEOSReachesAPadThatIsBeingAdded(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(video, forever)
		h := n.play("")
		time.Sleep(second)
		h.forget()
		h.set(func() {
			h.during = func(event string) {
				if event == "audio_0 added" {
					h.End()
				}
			}
		})
		p.feed(english, forever)
		time.Sleep(3 * second)
		h.set(func() { slices.Sort(h.events) })
		h.want("audio_0 added", "audio_0 eos", "video_0 eos")
	})
}

func TestTracksThatWaitForDownstreamAreBounded(t *testing.T) {
	run(t, func(n network) {
		n.publish().feed(video, forever)
		h := n.play("")
		time.Sleep(second)
		h.forget()
		h.asOwner(func(o *owner) {
			for range maxTracks {
				o.outputs[0].queue.Append(o.outputs[0].current, false)
			}
		})
		h.SetTracks(nil)
		time.Sleep(second)
		h.want("error: the tracks that wait for downstream are over the limit of 2048")
	})
}

func TestASeekIsTakenAfterAChangeOfTracksAndFromAHandler(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(english, forever)
		p.feed(german, forever)
		p.feed(video, forever)
		h := n.play("", func(c *Config) { c.Tracks = []string{"en"} })
		time.Sleep(5 * second)
		seek := func(to time.Duration) {
			if !h.Seek(to, media.None, func(bool) { h.set(func() { clear(h.frames) }) }) {
				n.Errorf("the seek to %v is refused", to)
			}
		}
		h.SetTracks([]string{"de"})
		seek(second)
		time.Sleep(second)
		if first := h.shown("audio_0")[0]; first.track != "de" || first.pts != second {
			n.Errorf("after the seek comes %+v", first)
		}
		h.set(func() { h.during = func(string) { seek(3 * second) } })
		h.SetTracks([]string{"de", "v"})
		time.Sleep(2 * second)
		if first := h.shown("video_0")[0]; first.pts != 3*second {
			n.Errorf("after the handler's seek comes %+v", first)
		}
	})
}

func TestTheLastTracksFailureIsAnErrorAfterOthersHaveEnded(t *testing.T) {
	run(t, func(n network) {
		p := n.publish(func(c *publish.Config) { c.CacheDuration = 4 * second })
		p.feed(video, forever)
		p.feed(english, forever)
		h := n.play("")
		time.Sleep(2 * second)
		h.SetTracks([]string{"v"})
		time.Sleep(20 * second)
		h.forget()
		h.Seek(second, 2*second, func(bool) {})
		time.Sleep(3 * second)
		h.want(`error: cannot receive track "v": the range is no longer cached`)
	})
}

func TestOnlyTheLastOfManyChoicesCounts(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(video, forever)
		p.feed(english, forever)
		h := n.play("", func(c *Config) { c.Tracks = []string{"v"} })
		time.Sleep(second)
		h.forget()
		h.asOwner(func(*owner) {
			for range 2 * maxCommands {
				h.SetTracks([]string{"other"})
			}
			h.SetTracks(nil)
			h.SelectStreams([]string{"v", "alternates audio1"})
		})
		time.Sleep(second)
		h.want("audio_0 added")
	})
}

func TestAPadStepsUpToARenditionWhoseEncoderIsSlower(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(input{Name: "low", AltGroup: new(1), Bitrate: 100_000}, forever)
		time.Sleep(250 * ms)
		p.feed(input{Name: "high", AltGroup: new(1), Bitrate: 900_000}, forever)
		time.Sleep(second)
		h := n.play("", func(c *Config) { c.Tracks, c.Latency = []string{"low"}, 700*ms })
		time.Sleep(2 * second)
		h.SetTracks(nil)
		time.Sleep(20 * second)
		if playing := h.Stats().Playing; playing[0] != "high" {
			t.Errorf("it plays %q", playing)
		}
	})
}
