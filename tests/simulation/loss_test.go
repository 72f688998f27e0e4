package simulation

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/draft16"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func waiting(c *publish.Config) { c.Listen, c.WaitForSubscriber = true, true }

func TestFileArrivesWhole(t *testing.T) {
	for name, c := range map[string]struct {
		link    nettest.Conditions
		cost    time.Duration
		frames  int
		mapping publish.Mapping
	}{
		"slow consumer":       {clean, 100 * ms, 400, publish.StreamPerGroup},
		"consumer that stops": {clean, 20 * second, 300, publish.StreamPerGroup},
		"long and lossy path": {link(20*mbit, 300*ms, 0.05), 0, 400, publish.StreamPerGroup},
		"stream per object":   {link(20*mbit, 300*ms, 0.05), 10 * ms, 200, publish.StreamPerObject},
		"narrow path":         {link(mbit, 80*ms, 0), 0, 100, publish.StreamPerGroup},
		"less than a group":   {link(0, 0, 0), 0, 10, publish.StreamPerGroup},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, c.link, func(w world) {
				sink := w.sink(waiting)
				sink.video(8*mbit, lossless, func(e *encoder) { e.mapping = c.mapping }).file(c.frames)
				src := w.source(func(c *subscribe.Config) { c.MaxBufferSize = 1 << 20 })
				src.cost.Store(int64(c.cost))
				w.pass(15 * second)
				src.cost.Store(int64(min(c.cost, 100*ms)))
				w.pass(90 * second)
				src.whole(c.frames)
				sink.has("EOS")
			})
		})
	}
}

func TestNoFilterFreezesALosslessSink(t *testing.T) {
	for name, filter := range map[string]func(now wire.Location) wire.Filter{
		"largest object": func(wire.Location) wire.Filter { return wire.Filter{Type: wire.LargestObject} },
		"next group":     func(wire.Location) wire.Filter { return wire.Filter{Type: wire.NextGroupStart} },
		"later object": func(now wire.Location) wire.Filter {
			return wire.Filter{Type: wire.AbsoluteStart, Start: wire.Location{Group: now.Group, Object: 1000}}
		},
		"later group": func(now wire.Location) wire.Filter {
			return wire.Filter{Type: wire.AbsoluteStart, Start: wire.Location{Group: now.Group + 2, Object: 20}}
		},
		"no group ever": func(now wire.Location) wire.Filter {
			return wire.Filter{Type: wire.AbsoluteStart, Start: wire.Location{Group: now.Group + 1000}}
		},
		"range": func(now wire.Location) wire.Filter {
			return wire.Filter{Type: wire.AbsoluteRange, Start: wire.Location{Group: now.Group + 1}, EndGroup: now.Group + 1}
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, link(0, 10*ms, 0), func(w world) {
				first := wire.Location{Group: uint64(time.Now().UnixMilli())}
				// A group is larger than the sink runs ahead, and than its cache.
				e := w.sink(listening, func(c *publish.Config) { c.MaxCacheSize = 1 << 20 }).video(40*mbit, lossless)
				mt.Must(w, e.write(w.Context()))
				in := &inbox{}
				w.subscribe(w.dial(), video0, wire.Params{Filter: new(filter(first))}, in)
				e.file(75)
				w.pass(5 * second)
				want := map[string]int{"largest object": 75, "next group": 50, "later object": 50, "later group": 5, "range": 25}[name]
				if got := len(in.all()); got != want || e.sink.Stats().DroppedGroups > 0 {
					w.Errorf("%d objects came, want %d", got, want)
				}
			})
		})
	}
}

func TestAnotherImplementationMayReadTheTailAtPlayingSpeed(t *testing.T) {
	simulate(t, clean, func(w world) {
		const frames = 1000
		sink := w.sink(waiting)
		sink.video(mbit, lossless).file(frames)
		c, _ := (&bus{t: w.T}).defaults(w.Far)
		c.ALPNs = []string{"moqt-16"}
		conn, err := transport.Dial(w.Context(), c.Endpoint, c.Fail)
		mt.Must(w, err)
		defer conn.CloseWithError(0, "") //nolint:errcheck // the sink closes first
		control, err := conn.OpenStream()
		mt.Must(w, err)
		for _, m := range []*wire.Message{
			{Kind: wire.ClientSetup, Setup: wire.Setup{MaxRequestID: 100, Implementation: "other"}}, {Kind: wire.Subscribe, Track: video0},
		} {
			b, _ := draft16.Dialect.AppendMessage(nil, m)
			_, err = control.Write(b)
			mt.Must(w, err)
		}
		for read := 0; read < frames; {
			stream, err := conn.AcceptUniStream(w.Context())
			mt.Must(w, err)
			group, err := io.ReadAll(stream)
			mt.Must(w, err)
			read += bytes.Count(group, []byte("moof"))
			w.pass(second)
		}
		w.pass(5 * second)
		sink.has("EOS")
	})
}

func inRange(ranges ...msf.Range) func(*subscribe.Config) {
	return func(c *subscribe.Config) { c.URL.Ranges, c.MaxBufferSize = ranges, 1<<16 }
}

var everything = msf.Range{Axis: msf.LocationAxis, End: 1 << 61, EndObject: msf.Open}

func TestPausedFetchKeepsItsGroupsWhileTheCacheMovesOn(t *testing.T) {
	simulate(t, clean, func(w world) {
		sink := w.sink(listening, func(c *publish.Config) { c.MaxCacheSize = 12 << 20 })
		sink.video(8 * mbit).live()
		w.pass(9500 * ms)
		src := w.source(inRange(everything))
		src.cost.Store(int64(30 * second))
		w.pass(25 * second)
		src.cost.Store(0)
		w.pass(10 * second)
		src.whole(len(src.got("video_0")))
		if got, cached := len(src.got("video_0")), sink.Stats().CachedBytes; got < 9*25 || cached > 12<<20 {
			w.Errorf("%d frames came, and %d bytes stay cached", got, cached)
		}
	})
}

func TestFetchesCannotKeepMoreThanASecondCacheAndAreToldSo(t *testing.T) {
	simulate(t, clean, func(w world) {
		const limit = 8 << 20
		sink := w.sink(listening, func(c *publish.Config) { c.MaxCacheSize = limit })
		sink.video(8 * mbit).live()
		var sources []*source
		for range 3 {
			w.pass(9 * second)
			src := w.source(inRange(everything))
			src.cost.Store(int64(40 * second))
			sources = append(sources, src)
		}
		w.pass(12 * second)
		if cached := sink.Stats().CachedBytes; cached > 2*limit {
			w.Errorf("%d bytes are cached", cached)
		}
		first := sources[0]
		first.cost.Store(0)
		w.pass(15 * second)
		first.has("WARNING", "no longer has")
		first.has("EOS")
		if first.Stats().DroppedGroups == 0 {
			w.Error("no loss is counted")
		}
	})
}

func answerFetch(f *moqt.FetchResponse, answer moqt.Fetched, objects ...wire.Object) error {
	stream, err := f.Accept(answer)
	for i := 0; err == nil && i < len(objects); i++ {
		err = stream.Write(&objects[i], nil)
	}
	if err == nil {
		err = stream.Close()
	}
	return err
}

// archive serves a catalog, and answers every FETCH of a track with the same objects.
func (w world) archive(text []byte, answer moqt.Fetched, objects ...wire.Object) {
	w.server(home, func(_ int, s moqt.Session) {
		s.Handle(moqt.Handler{
			Subscribe: func(p moqt.Publication) error {
				sendCatalog(p.Context(), p, text)
				return nil
			},
			Fetch: func(f *moqt.FetchResponse) error {
				if f.Range.Type != wire.StandaloneFetch {
					return moqt.Reject(wire.InvalidRange, "")
				}
				return answerFetch(f, answer, objects...)
			},
		})
	})
}

func TestWhatIsMissingFromAFetch(t *testing.T) {
	// A group is three frames, and its ID is ten times its number.
	object := func(n uint64) wire.Object {
		return wire.Object{Location: wire.Location{Group: n / 3 * 10, Object: n % 3}, Payload: mt.Frame(40*n, 40, n%3 == 0, "x")}
	}
	gap := func(n uint64) wire.Object { return wire.Object{Location: object(n).Location, Status: wire.Unknown} }
	for name, c := range map[string]struct {
		objects []wire.Object
		want    []int
	}{
		"only IDs":          {[]wire.Object{object(0), object(1), object(2), object(3)}, []int{0, 1, 2, 3}},
		"a marked group":    {[]wire.Object{object(0), object(1), object(2), gap(5), object(6)}, []int{0, 1, 2, 6}},
		"a marked start":    {[]wire.Object{object(0), object(1), object(2), gap(3), object(4), object(6)}, []int{0, 1, 2, 6}},
		"an unmarked hole":  {[]wire.Object{object(0), object(2), object(3)}, []int{0, 3}},
		"an unmarked start": {[]wire.Object{object(0), object(1), object(2), object(5), object(6)}, []int{0, 1, 2, 6}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				w.archive(catalogText(), moqt.Fetched{}, c.objects...)
				src := w.source(inRange(everything))
				w.pass(3 * second)
				var got []int
				for _, f := range src.got("video_0") {
					got = append(got, int(f.PTS/(40*ms)))
				}
				if breaks := src.breaks(); !slices.Equal(got, c.want) || src.count("WARNING", "lost media") != breaks {
					w.Errorf("got the frames %v, with %d breaks", got, breaks)
				}
			})
		})
	}
}

func TestTimescaleOfFetchOKIsHonoured(t *testing.T) {
	simulate(t, clean, func(w world) {
		var objects []wire.Object
		for n := range uint64(3) {
			properties := (&loc.Properties{Timestamp: new(960 * n)}).Append(nil, varint.VI64)
			objects = append(objects, wire.Object{Location: wire.Location{Object: n}, Properties: properties, Payload: []byte("opus")})
		}
		w.archive([]byte(`{"version":1,"tracks":[{"name":"a","packaging":"loc","isLive":false,"role":"audio","codec":"opus",`+
			`"samplerate":48000,"channelConfig":"2"}]}`), moqt.Fetched{Timescale: 48000}, objects...)
		src := w.source()
		w.pass(3 * second)
		if got := src.got("audio_0"); len(got) != 3 || got[2].PTS != 40*ms {
			w.Errorf("got %+v", got)
		}
	})
}

func TestGroupIDsThatSkipAreNoLossButAMissingGroupIs(t *testing.T) {
	for _, missing := range []bool{false, true} {
		t.Run(fmt.Sprint("missing ", missing), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				r := newRelay()
				r.groupID = func(n uint64) uint64 {
					if missing && n == 5 {
						return 0
					}
					return 400 * (n + 1)
				}
				w.server(home, func(_ int, s moqt.Session) { r.serve(s.Context(), s) })
				src := w.source(latency(300 * ms))
				w.pass(5 * second)
				if missing {
					if src.breaks() != 1 || src.Stats().DroppedGroups != 1 {
						w.Errorf("%d groups count as dropped", src.Stats().DroppedGroups)
					}
					return
				}
				src.unbroken()
				for _, f := range src.got("video_0")[20:] {
					if delay := f.arrived.Sub(r.began) - f.PTS; delay > 25*ms {
						w.Fatalf("%+v is held for %v", f.Meta, delay)
					}
				}
			})
		})
	}
}

func TestJoiningFetchIsServedHoweverLate(t *testing.T) {
	simulate(t, clean, func(w world) {
		w.sink(listening).video(mbit).live()
		w.pass(500 * ms)
		s, fetched := w.dial(), &inbox{}
		sub, state := w.subscribe(s, video0, wire.Params{Filter: &wire.Filter{Type: wire.LargestObject}}, &inbox{})
		w.pass(second)
		_, err := s.Fetch(w.Context(), wire.Track{}, wire.Fetch{Type: wire.RelativeJoiningFetch, JoiningID: sub.ID}, wire.Params{}, fetched.take)
		mt.Must(w, err)
		if got := fetched.all(); len(got) != int(state.Largest.Object)+1 {
			w.Errorf("up to %v, got %v", state.Largest, got)
		}
	})
}

func TestObjectHasOneForwardingPreference(t *testing.T) {
	simulate(t, clean, func(w world) {
		// Only the key frames are too large for a datagram.
		w.sink(waiting).video(100_000, func(e *encoder) { e.mapping = publish.Datagrams }).live()
		s, subscribed, fetched := w.dial(), &inbox{}, &inbox{}
		w.subscribe(s, video0, wire.Params{}, subscribed)
		w.pass(500 * ms)
		want := subscribed.all()[:5]
		slices.SortFunc(want, func(a, b wire.Object) int { return int(a.Object) - int(b.Object) })
		_, err := s.Fetch(w.Context(), video0, wire.Fetch{Type: wire.StandaloneFetch, Start: want[0].Location, End: want[4].Next()}, wire.Params{}, fetched.take)
		mt.Must(w, err)
		if !slices.EqualFunc(fetched.all(), want, func(a, b wire.Object) bool { return a.Datagram == b.Datagram }) || want[0].Datagram || !want[1].Datagram {
			w.Errorf("SUBSCRIBE gives %+v, and FETCH %+v", want, fetched.all())
		}
	})
}

func TestPublishCarriesTheLargestObject(t *testing.T) {
	simulate(t, clean, func(w world) {
		largest := make(chan *wire.Location, 1)
		w.server(home, func(_ int, s moqt.Session) {
			s.Handle(moqt.Handler{Offer: func(t wire.Track) error {
				sub, err := s.Subscribe(s.Context(), t, wire.Params{}, &inbox{})
				if err == nil && t.Name == video0.Name {
					state, _ := sub.Accepted()
					largest <- state.Largest
				}
				return err
			}})
		})
		w.sink(func(c *publish.Config) { c.Bind, c.Offer = w.Far, publish.OfferTracks }).video(mbit).live()
		if got := <-largest; got == nil || got.Object == 0 {
			w.Errorf("got %v", got)
		}
	})
}

func TestPushedTrackStartsAtAKeyFrameAndLosesNothing(t *testing.T) {
	// In one of these a group ends between PUBLISH and its answer.
	for late := time.Duration(0); late < second; late += 200 * ms {
		t.Run(late.String(), func(t *testing.T) {
			simulate(t, link(20*mbit, 200*ms, 0), func(w world) {
				w.sink(func(c *publish.Config) { c.Offer = publish.OfferTracks }).video(mbit).live()
				w.pass(late)
				src := w.source(accepting, latency(second))
				w.pass(8 * second)
				src.unbroken()
				if first := src.got("video_0")[0]; first.Flags&media.Delta != 0 {
					w.Errorf("it begins with %+v", first.Meta)
				}
			})
		})
	}
}

func TestRecordingOnDemandSurvivesAnOutage(t *testing.T) {
	for _, outage := range []time.Duration{4 * second, 40 * second} {
		t.Run(outage.String(), func(t *testing.T) {
			narrow := link(4*mbit, 40*ms, 0)
			simulate(t, narrow, func(w world) {
				w.sink(listening, func(c *publish.Config) { c.VOD = true }).video(2*mbit, lossless).file(500)
				w.pass(second)
				src := w.source()
				w.pass(3 * second)
				w.Set(link(mbit, 40*ms, 1))
				w.pass(outage)
				w.Set(narrow)
				w.pass(30 * second)
				src.has("EOS")
				if got := len(src.got("video_0")); got != 500 || src.breaks() > 0 {
					w.Errorf("%d frames came", got)
				}
			})
		})
	}
}

func TestJoiningFetchThatStopsShortIsMadeUp(t *testing.T) {
	simulate(t, clean, func(w world) {
		r := newRelay()
		w.pass(100 * ms)
		w.server(home, func(_ int, s moqt.Session) {
			s.Handle(moqt.Handler{
				Subscribe: func(p moqt.Publication) error {
					if p.Track().Name == video0.Name {
						r.sendVideo(p.Context(), p)
					} else {
						sendCatalog(p.Context(), p, catalogText())
					}
					return nil
				},
				Fetch: func(f *moqt.FetchResponse) error {
					from, to := f.Range.Start.Object, f.Range.End.Object
					if f.Range.Type != wire.StandaloneFetch {
						if f.Range.JoiningID == 0 {
							return moqt.Reject(wire.InvalidRange, "")
						}
						to = 1
					}
					var objects []wire.Object
					for n := from; n < to; n++ {
						objects = append(objects, wire.Object{Location: r.location(n), Payload: mt.Frame(n*40, 40, n == 0, "x")})
					}
					return answerFetch(f, moqt.Fetched{}, objects...)
				},
			})
		})
		src := w.source()
		w.pass(3 * second)
		src.unbroken()
		src.lacks("lost media")
		if got := src.got("video_0"); len(got) < 70 {
			w.Errorf("%d frames came", len(got))
		}
	})
}
