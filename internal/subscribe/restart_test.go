package subscribe

import (
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"weak"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe/jitter"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
	"gstlocmaf/tests/nettest"
)

func reconnecting(c *Config) { c.Reconnect = true }

func keepListening(c *Config) { c.KeepListening = true }

// wantPlaying requires that a pad has just had a frame of a track, in time, and that its running time has only risen.
func (h *host) wantPlaying(pad, track string) {
	h.t.Helper()
	all := h.shown(pad)
	if last := all[len(all)-1]; last.track != track || (h.RunningTime()-last.running).Abs() > 2*frameTime {
		h.t.Errorf("at %v, the last frame on %s is %+v, want one of %q", h.RunningTime(), pad, last, track)
	}
	if !slices.IsSortedFunc(all, func(a, b frame) int { return int((a.running - b.running) / ms) }) {
		h.t.Errorf("the running time on %s goes back: %v", pad, all)
	}
}

// wantNone requires that no event so far has any of some words.
func (h *host) wantNone(words ...string) {
	h.t.Helper()
	h.set(func() {
		for _, event := range h.events {
			if slices.ContainsFunc(words, func(word string) bool { return strings.Contains(event, word) }) {
				h.t.Errorf("there is the event %q", event)
			}
		}
	})
}

func TestATrackKeepsItsPadThroughARestart(t *testing.T) {
	en, de := input{Name: "a1", Lang: "en"}, input{Name: "a2", Lang: "de"}
	for name, c := range map[string]struct {
		prompt, late []input
		want         [3]string // on video_0, audio_0 and audio_1
	}{
		"as it was":              {prompt: []input{video, en, de}, want: [3]string{"v", "a1", "a2"}},
		"with another header":    {prompt: []input{{Name: "v", Bitrate: otherHeader}, en, de}, want: [3]string{"v", "a1", "a2"}},
		"with a late camera":     {prompt: []input{en, de}, late: []input{video}, want: [3]string{"v", "a1", "a2"}},
		"with a late microphone": {prompt: []input{video, de}, late: []input{en}, want: [3]string{"v", "a1", "a2"}},
		"with other names": {
			prompt: []input{{Name: "y", Lang: "de"}, {Name: "x", Lang: "en"}}, late: []input{{Name: "z"}}, want: [3]string{"z", "x", "y"},
		},
		"with names that have changed places": {
			prompt: []input{{Name: "v", Lang: "de"}, {Name: "a1"}, {Name: "a2", Lang: "en"}}, want: [3]string{"a1", "a2", "v"},
		},
		"with languages that have": {
			prompt: []input{video, {Name: "a1", Lang: "de"}, {Name: "a2", Lang: "en"}}, want: [3]string{"v", "a2", "a1"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(n network) {
				first := n.publish()
				for _, in := range []input{video, en, de} {
					first.feed(in, 3550*ms)
				}
				h := n.play("", reconnecting)
				time.Sleep(3550 * ms)
				h.want("video_0 added", "audio_0 added", "audio_1 added", "no more pads")
				first.Close()
				next := n.publish()
				for _, in := range c.prompt {
					next.feed(in, forever)
				}
				time.Sleep(7 * second)
				for _, in := range c.late {
					next.feedFrom(in, 7*second, forever)
				}
				time.Sleep(4 * second)
				h.wantNone("added", "eos", "removed", "error", "raise latency")
				for i, pad := range []string{"video_0", "audio_0", "audio_1"} {
					h.wantPlaying(pad, c.want[i])
				}
			})
		})
	}
}

func TestAnAlternateKeepsItsLanguageWhenTheOrderChanges(t *testing.T) {
	run(t, func(n network) {
		first := n.publish()
		first.feed(english, 2*second)
		first.feed(german, 2*second)
		h := n.play("", reconnecting)
		time.Sleep(2 * second)
		h.want("audio_0 added", "no more pads")
		first.Close()
		next := n.publish()
		next.feed(german, forever)
		next.feed(english, forever)
		time.Sleep(5 * second)
		h.wantNone("added", "eos")
		h.wantPlaying("audio_0", "en")
	})
}

func TestAPadWhoseTrackNeverComesBackEndsWithTheBroadcast(t *testing.T) {
	run(t, func(n network) {
		first := n.publish()
		first.feed(video, 2*second)
		first.feed(english, 2*second)
		h := n.play("", reconnecting)
		time.Sleep(2 * second)
		first.Close()
		next := n.publish()
		next.feed(english, 10*second)
		time.Sleep(9 * second)
		h.wantNone("eos")
		h.forget()
		next.finish()
		h.set(func() { slices.Sort(h.events) })
		h.want("audio_0 eos", "video_0 eos")
	})
}

func TestAListenerThatKeepsListeningPlaysOnePublisherAfterAnother(t *testing.T) {
	run(t, func(n network) {
		h := n.play("", listening, keepListening)
		for _, tracks := range [][]input{{video, english}, {english}, {english, video}} {
			p := n.publish(calling)
			for _, in := range tracks {
				p.feed(in, 5*second)
			}
			time.Sleep(4 * second)
			h.wantPlaying("audio_0", "en")
			if len(tracks) == 2 {
				h.wantPlaying("video_0", "v")
			}
			p.finish()
			p.Close()
			time.Sleep(3 * second)
		}
		h.want("video_0 added", "audio_0 added", "no more pads")
		h.End()
		time.Sleep(second)
		h.set(func() { slices.Sort(h.events) })
		h.want("audio_0 eos", "video_0 eos")
	})
}

func TestEarlierPublishersDoNotPileUp(t *testing.T) {
	for name, ends := range map[string]struct {
		receiver  func(*Config)
		publisher func(*publish.Config)
	}{
		"a listener": {listening, calling},
		"a caller":   {reconnecting, func(*publish.Config) {}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(n network) {
				h := n.play("", ends.receiver)
				var oldFollower weak.Pointer[follower]
				var oldTrack weak.Pointer[jitter.Track]
				for i := range int64(4) {
					// Another header each time, so that the pad takes another track.
					p := n.publish(ends.publisher)
					p.feed(input{Name: "v", Bitrate: i % 2 * otherHeader}, 6*second)
					time.Sleep(6 * second)
					h.wantPlaying("video_0", "v")
					if i == 1 { // a pad keeps its very first frame
						h.asOwner(func(o *owner) {
							oldFollower, oldTrack = weak.Make(o.follower), weak.Make(o.outputs[0].queue.Tracks()[0])
						})
					}
					p.Close()
				}
				runtime.GC()
				if oldFollower.Value() != nil || oldTrack.Value() != nil {
					t.Errorf("the second publisher's follower is at %p, and its track at %p", oldFollower.Value(), oldTrack.Value())
				}
			})
		})
	}
}

func TestAListenerThatHasEndedTurnsTheNextPublisherAway(t *testing.T) {
	run(t, func(n network) {
		h := n.play("", listening)
		first := n.publish(calling)
		first.feed(video, 2*second)
		first.finish()
		h.want("video_0 added", "no more pads", "video_0 eos")
		told := &host{t: t}
		n.publish(calling, func(c *publish.Config) { c.Fail = func(err error) { told.note("%v", err) } }).feed(video, forever)
		time.Sleep(10 * second)
		h.want("warning: a caller from 127.0.0.1:10002 was turned away: the broadcast here has ended")
		told.set(func() {
			if len(told.events) != 1 || !strings.Contains(told.events[0], "keep-listening=true") {
				t.Errorf("the publisher is told %q", told.events)
			}
		})
	})
}

func TestANewURIIsPlayedOnTheSamePad(t *testing.T) {
	for name, c := range map[string]struct {
		namespace, track string
		age              time.Duration // of the second publisher, when the first begins
	}{
		"an older publisher":  {"live", "v", 20 * second},
		"a younger publisher": {"live", "v", -2 * second},
		"another namespace":   {"other", "w", 20 * second},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(n network) {
				other := func() {
					n.publish(func(p *publish.Config) { p.Port, p.Namespace = p.Port+1, []string{c.namespace} }).feed(input{Name: c.track}, forever)
				}
				if c.age > 0 {
					other()
					time.Sleep(c.age)
				}
				first := n.publish()
				first.feed(video, 5*second)
				h := n.play("", reconnecting)
				if c.age < 0 {
					time.Sleep(-c.age)
					other()
				}
				time.Sleep(4*second + min(0, c.age))
				h.want("video_0 added", "no more pads")
				moved := endpoint.Config{Endpoint: h.config.Endpoint, Namespace: []string{c.namespace}}
				moved.Port = moqttest.Port + 1
				mt.Must(n, h.Update(moved))
				time.Sleep(5 * second)
				h.wantNone("added", "eos", "error", "raise latency")
				h.wantPlaying("video_0", c.track)
				all := h.shown("video_0")
				for i, f := range all[1:] {
					if hole := f.running - all[i].running; hole > 4*frameTime {
						t.Errorf("%+v follows %+v", f, all[i])
					}
				}
				if first.Stats().Subscribers != 0 {
					t.Error("the first publisher still has a subscriber")
				}
			})
		})
	}
}

func TestAListenerThatMovesHasNotLostItsPublisher(t *testing.T) {
	run(t, func(n network) {
		h := n.play("", func(c *Config) { c.Listen = true })
		p := n.publish(calling, func(c *publish.Config) { c.Reconnect = true })
		p.feed(video, forever)
		time.Sleep(2 * second)
		moved := endpoint.Config{Endpoint: h.config.Endpoint, Namespace: []string{"live"}}
		moved.Port++
		mt.Must(n, h.Update(moved))
		mt.Must(n, p.Update(moved))
		time.Sleep(8 * second)
		h.want("video_0 added", "no more pads")
		wantRun(n, h.pushed("video_0"), 0, 9900*ms)
	})
}

func (n network) outage() {
	n.Set(nettest.Conditions{Loss: 1})
	time.Sleep(8 * second)
	n.Set(nettest.Conditions{Delay: oneWay})
	time.Sleep(8 * second)
}

func TestAReconnectionRevivesNothingThatHasEnded(t *testing.T) {
	for name, c := range map[string]struct {
		more string
		end  func(*host, *publish.Source)
	}{
		"a range":                        {"&mediatime-range=1000-2999", func(*host, *publish.Source) {}},
		"a track":                        {"", func(h *host, s *publish.Source) { mt.Must(h.t, s.End(h.t.Context())) }},
		"a pad whose downstream is done": {"", func(h *host, _ *publish.Source) { h.set(func() { h.flow = ErrUnwanted }) }},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(n network) {
				p := n.publish()
				p.feed(video, forever)
				sound := p.feed(english, 5*second)
				time.Sleep(4 * second)
				h := n.play(c.more, reconnecting)
				time.Sleep(2 * second)
				c.end(h, takeBack(sound))
				time.Sleep(3 * second)
				h.forget()
				n.outage()
				h.wantNone("added", "eos", "removed")
			})
		})
	}
}

func TestARangeEndsAsAskedAfterAReconnection(t *testing.T) {
	run(t, func(n network) {
		n.publish().feed(video, forever)
		time.Sleep(40 * second)
		h := n.play("&mediatime-range=1000-29999", reconnecting)
		h.set(func() { h.cost = frameTime })
		time.Sleep(2 * second)
		n.outage()
		time.Sleep(30 * second)
		wantRun(n, h.shown("video_0"), second, 29900*ms)
	})
}

// withoutItsCamera returns a viewer whose publisher has restarted, and has only its sound so far.
func (n network) withoutItsCamera() *host {
	first := n.publish()
	first.feed(video, 2*second)
	first.feed(english, 2*second)
	h := n.play("", reconnecting)
	time.Sleep(2 * second)
	first.Close()
	n.publish().feed(english, forever)
	time.Sleep(9 * second)
	h.forget()
	return h
}

func TestAPadThatWaitsForItsTrack(t *testing.T) {
	t.Run("stays in the list of streams", func(t *testing.T) {
		run(t, func(n network) {
			h := n.withoutItsCamera()
			h.set(func() {
				if len(h.listed) != 2 || h.listed[0].Kind != media.KindVideo {
					t.Errorf("the streams are %+v", h.listed)
				}
			})
		})
	})
	t.Run("can be deselected", func(t *testing.T) {
		run(t, func(n network) {
			h := n.withoutItsCamera()
			h.SetTracks([]string{"audio"})
			time.Sleep(second)
			h.want("video_0 eos", "video_0 removed")
		})
	})
	t.Run("holds up no seek", func(t *testing.T) {
		run(t, func(n network) {
			h := n.withoutItsCamera()
			h.SetPlaying(false)
			h.set(func() { h.during = func(string) { time.Sleep(5 * second) } }) // as a sink that is paused holds EOS
			h.Seek(3*second, media.None, func(bool) { h.set(func() { clear(h.frames) }) })
			time.Sleep(second)
			if first := h.shown("audio_0")[0]; first.pts != 3*second {
				t.Errorf("after the seek comes %+v", first)
			}
			time.Sleep(5 * second)
			h.want("video_0 eos", "warning: pad video_0 has ended while others go on", "video_0 removed")
		})
	})
}

func TestAnAlternateGoesBackToItsLanguageOnceThatIsListed(t *testing.T) {
	run(t, func(n network) {
		first := n.publish()
		first.feed(english, 2*second)
		first.feed(german, 2*second)
		h := n.play("", reconnecting)
		time.Sleep(2 * second)
		h.forget()
		first.Close()
		next := n.publish()
		next.feed(german, forever)
		time.Sleep(7 * second)
		h.wantPlaying("audio_0", "de")
		next.feedFrom(english, 7*second, forever)
		time.Sleep(5 * second)
		h.wantPlaying("audio_0", "en")
		h.wantNone("added", "eos")
	})
}

func TestAPadTakesNoTrackOfAnotherKind(t *testing.T) {
	run(t, func(n network) {
		first := n.publish()
		first.feed(video, 2*second)
		h := n.play("", reconnecting)
		time.Sleep(2 * second)
		first.Close()
		n.publish().feed(input{Name: video.Name, Lang: "en"}, forever)
		time.Sleep(5 * second)
		h.wantPlaying("audio_0", video.Name)
	})
}

func TestTheNextPublisherPlaysAtOnceWhateverItsTimes(t *testing.T) {
	for _, from := range []time.Duration{0, 5 * second, 20 * second, 2000 * second} {
		run(t, func(n network) {
			h := n.play("", listening, keepListening)
			first := n.publish(calling)
			first.feed(video, 5*second)
			first.finish()
			first.Close()
			time.Sleep(time.Minute)
			h.forget()
			began := h.RunningTime()
			n.publish(calling).feedFrom(video, from, forever)
			time.Sleep(5 * second)
			if f, s := h.shown("video_0")[0], h.Stats().Pads[0]; f.running < began || s.Lost+s.Late > 0 {
				t.Errorf("from %v on, the first frame is %+v, and the stats are %+v", began, f, s)
			}
		})
	}
}

func TestAListenerThatKeepsListening(t *testing.T) {
	t.Run("keeps the pad of a track that is removed", func(t *testing.T) {
		run(t, func(n network) {
			h := n.play("", listening, keepListening)
			p := n.publish(calling)
			p.feed(video, forever)
			sound := p.feed(english, 2*second)
			time.Sleep(3 * second)
			mt.Must(n, takeBack(sound).Remove())
			time.Sleep(5 * second)
			p.feedFrom(input{Name: "next", Lang: "en"}, 8*second, forever)
			time.Sleep(3 * second)
			h.want("video_0 added", "audio_0 added", "no more pads")
			h.wantPlaying("audio_0", "next")
			v, a := h.shown("video_0"), h.shown("audio_0")
			if last, sound := v[len(v)-1], a[len(a)-1]; (last.running - last.pts - (sound.running - sound.pts)).Abs() > 5*ms {
				t.Errorf("%+v plays with %+v", last, sound)
			}
		})
	})
	t.Run("plays a publisher that has finished before it is reached", func(t *testing.T) {
		run(t, func(n network) {
			h := n.play("", listening, keepListening)
			first := n.publish(calling)
			first.feed(video, 3*second)
			first.finish()
			first.Close()
			h.forget()
			n.Set(nettest.Conditions{Loss: 1})
			next := n.publish(calling, onDemand, func(c *publish.Config) { c.Timeout = 0 })
			next.feed(video, 3*second)
			next.finish()
			n.Set(nettest.Conditions{Delay: oneWay})
			time.Sleep(10 * second)
			wantRun(n, h.shown("video_0"), 0, 2900*ms)
		})
	})
	t.Run("ends where a seek says", func(t *testing.T) {
		run(t, func(n network) {
			h := n.play("", listening, keepListening)
			n.publish(calling).feed(video, forever)
			time.Sleep(10 * second)
			h.forget()
			h.Seek(second, 2*second, func(bool) {})
			time.Sleep(5 * second)
			h.want("video_0 eos")
			h.wantStalls()
		})
	})
}

func TestANewHeadersFirstGroupIsPlayedThoughItIsOverBeforeItIsAskedFor(t *testing.T) {
	run(t, func(n network) {
		n.Set(nettest.Conditions{Delay: 150 * ms})
		p := n.publish()
		sound := p.feed(english, 4900*ms)
		h := n.play("", func(c *Config) { c.Latency = second })
		p.feeding.Wait()
		h.forget()
		changed := english
		changed.Bitrate = otherHeader
		p.write(takeBack(sound), changed, 4900*ms, forever)
		time.Sleep(3 * second)
		h.want()
		wantRun(n, h.shown("audio_0"), 4800*ms, 7700*ms)
	})
}
