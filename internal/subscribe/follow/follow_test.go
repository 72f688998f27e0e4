package follow_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/Eyevinn/mp4ff/aac"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/follow"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
)

// listener follows a catalog track, and describes what it is told.
type listener struct {
	*testing.T
	subscriptions moqttest.Subscriptions

	mu       sync.Mutex
	told     []string
	catalogs []*msf.Catalog
	verdict  error // what its handler returns
}

// join starts on a track in the namespace "live", whose peer answers a FETCH with cached.
func join(t *testing.T, track string, cached ...wire.Object) *listener {
	l := &listener{T: t, subscriptions: make(moqttest.Subscriptions)}
	l.start(track, moqt.Handler{
		Subscribe: l.subscriptions.Hold,
		Fetch:     func(f *moqt.FetchResponse) error { return moqttest.Answer(f, cached...) },
	})
	return l
}

func (l *listener) start(track string, peer moqt.Handler) {
	session := moqttest.Connect(l.T, peer)
	var running sync.WaitGroup
	running.Go(func() {
		err := follow.Catalog(l.Context(), session, wire.Track{Namespace: wire.Namespace{"live"}, Name: track}, follow.Handler{
			Variables:  map[string]string{"id": "7"},
			Catalog:    l.take,
			Unreadable: func(err error) error { return l.tell("unreadable: " + err.Error()) },
			Fail:       func(err error) { l.Error(err) },
		})
		_ = l.tell(fmt.Sprint("over: ", err))
	})
	l.Cleanup(running.Wait)
}

func (l *listener) take(c *msf.Catalog) error {
	var names []string
	for _, t := range c.Tracks {
		names = append(names, t.Name)
	}
	l.mu.Lock()
	l.catalogs = append(l.catalogs, c)
	l.mu.Unlock()
	return l.tell(fmt.Sprint(names))
}

func (l *listener) tell(line string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.told = append(l.told, line)
	return l.verdict
}

// want requires a line with each of parts, and no other since the last call.
func (l *listener) want(parts ...string) {
	l.Helper()
	moqttest.Settle()
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.EqualFunc(l.told, parts, strings.Contains) {
		l.Fatalf("it was told %q, want %q", l.told, parts)
	}
	l.told = nil
}

func object(group, id uint64, payload string) wire.Object {
	return wire.Object{Location: wire.Location{Group: group, Object: id}, Payload: []byte(payload)}
}

func entry(name string) string {
	return fmt.Sprintf(`{"name":%q,"packaging":"loc","isLive":true,"codec":"opus"}`, name)
}

func listing(name string) string { return `{"version":1,"tracks":[` + entry(name) + `]}` }
func adding(name string) string  { return `{"deltaUpdate":true,"addTracks":[` + entry(name) + `]}` }

// warpCatalog lays out an object as draft-law-moq-warpstreamingformat-00, 3.1 does.
func warpCatalog(changes ...[]byte) string {
	const format, version, parent = 1, 1, 0
	return string(mt.Pack(uint8(format), uint8(version), uint8(parent), twoByteVarint(len(changes)), bytes.Join(changes, nil)))
}

func warpAdd(name string, header []byte) []byte {
	return mt.Pack(uint8(len(name)), name, uint8(1), 0x8000_0000|uint32(len(header)), header)
}

func warpDelete(name string) []byte {
	return mt.Pack(uint8(len(name)), name, uint8(0), uint8(9), uint8(9))
}

func twoByteVarint(n int) uint16 { return 0x4000 | uint16(n) }

func TestEachObjectGivesAWholeCatalog(t *testing.T) {
	const hang = `{"audio":{"renditions":{"a":{"codec":"opus","sampleRate":48000,"numberOfChannels":2}}}}`
	// A stored block of DEFLATE, and the first byte of a flush (RFC 1951, 3.2.4).
	deflated := string([]byte{0, byte(len(hang)), 0, ^byte(len(hang)), 0xff}) + hang + "\x00"
	var many [][]byte
	for i := range 1025 {
		many = append(many, warpAdd(fmt.Sprint(i), nil))
	}
	for name, c := range map[string]struct {
		track   string
		objects []wire.Object
		want    []string
	}{
		"a delta adds to its group's catalog": {
			"catalog", []wire.Object{object(0, 0, listing("a")), object(0, 1, adding("b"))}, []string{"[a]", "[a b]"},
		},
		"an early delta waits for its turn": {
			"catalog",
			[]wire.Object{object(0, 2, adding("c")), object(0, 0, listing("a")), object(0, 1, adding("b"))},
			[]string{"[a]", "[a b]", "[a b c]"},
		},
		"an object that comes twice counts once": {
			"catalog",
			[]wire.Object{object(0, 1, adding("b")), object(0, 1, adding("b")), object(0, 0, listing("a")), object(0, 0, listing("a"))},
			[]string{"[a]", "[a b]"},
		},
		"a new group starts afresh, and the old one is ignored": {
			"catalog",
			[]wire.Object{object(3, 0, listing("a")), object(4, 0, listing("b")), object(3, 1, adding("c"))},
			[]string{"[a]", "[b]"},
		},
		"a delta cannot begin a group": {
			"catalog", []wire.Object{object(0, 0, listing("a")), object(1, 0, adding("b"))}, []string{"[a]", "unreadable"},
		},
		"a bad object costs only itself": {
			"catalog", []wire.Object{object(0, 0, "{"), object(1, 0, listing("a"))}, []string{"unreadable", "[a]"},
		},
		"variables are substituted": {"catalog", []wire.Object{object(0, 0, listing("cam%id%"))}, []string{"[cam7]"}},
		"a complete catalog is the last": {
			"catalog", []wire.Object{object(0, 0, `{"version":1,"isComplete":true,"tracks":[]}`)}, []string{"[]", "over: <nil>"},
		},
		"hang":                    {"catalog.json", []wire.Object{object(0, 0, hang)}, []string{"[a]"}},
		"MSF under hang's name":   {"catalog.json", []wire.Object{object(0, 0, listing("a"))}, []string{"[a]"}},
		"hang, compressed":        {"catalog.json.z", []wire.Object{object(0, 0, deflated)}, []string{"[a]"}},
		"hang, wrongly plain":     {"catalog.json.z", []wire.Object{object(0, 0, hang)}, []string{"unreadable"}},
		"WARP, cut short":         {"catalog", []wire.Object{object(0, 0, warpCatalog(warpAdd("a", nil)[:2]))}, []string{"unreadable"}},
		"WARP, with 1,025 tracks": {"catalog", []wire.Object{object(0, 0, warpCatalog(many...))}, []string{"limit of 1024 tracks"}},
		"WARP adds, deletes, and ends with no changes": {
			"catalog",
			[]wire.Object{
				object(0, 0, warpCatalog(warpAdd("live/a", nil), warpAdd("b", nil))),
				object(0, 1, warpCatalog(warpDelete("live/a"))),
				object(0, 2, warpCatalog()),
			},
			[]string{"[a b]", "[b]", "[]", "over: <nil>"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := join(t, c.track)
				p := l.subscriptions.Accept(t, nil)
				for _, o := range c.objects {
					moqttest.Send(t, p, o)
				}
				l.want(c.want...)
			})
		})
	}
}

func replacing(old, name string) string {
	return fmt.Sprintf(`{"deltaUpdate":true,"removeTracks":[{"name":%q}],"addTracks":[%s]}`, old, entry(name))
}

// history is a group in which a track has twice given way to another.
var history = []wire.Object{object(5, 0, listing("a")), object(5, 1, replacing("a", "b")), object(5, 2, replacing("b", "c"))}

func TestJoinerIsToldOnlyTheCurrentCatalog(t *testing.T) {
	for name, c := range map[string]struct {
		largest           *wire.Location
		fetched, replayed []wire.Object
	}{
		"by FETCH":                    {&history[2].Location, history, nil},
		"by a replay":                 {&history[2].Location, nil, history},
		"by both":                     {&history[2].Location, history[:1], history},
		"by a replay with no largest": {nil, nil, history},
		"by FETCH with no largest":    {nil, history, nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := join(t, "catalog", c.fetched...)
				p := l.subscriptions.Next(t)
				mt.Must(t, p.Accept(moqt.TrackState{Largest: c.largest}, func(wire.Params) *wire.Location { return c.largest }))
				if c.replayed != nil {
					moqttest.Send(t, p, c.replayed...)
				}
				l.want("[c]")
				moqttest.Send(t, p, object(5, 3, adding("d")), object(5, 4, adding("e")))
				l.want("[c d]", "[c d e]")
			})
		})
	}
}

func TestLateJoinerFetchesTheCatalogThatDeltasBuildOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := join(t, "catalog", object(5, 0, listing("a")), object(5, 1, adding("b")))
		p := l.subscriptions.Accept(t, &wire.Location{Group: 5, Object: 1})
		moqttest.Send(t, p, object(5, 2, adding("c")))
		l.want("[a b]", "[a b c]")
	})
}

func TestJoinerWaitsForASlowFill(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &listener{T: t, subscriptions: make(moqttest.Subscriptions)}
		l.start("catalog", moqt.Handler{Subscribe: l.subscriptions.Hold, Fetch: func(f *moqt.FetchResponse) error {
			w, err := f.Accept(moqt.Fetched{End: history[2].Next()})
			mt.Must(t, err)
			for _, o := range history {
				time.Sleep(300 * time.Millisecond)
				mt.Must(t, errors.Join(w.Write(&o, nil), w.Flush()))
			}
			return w.Close()
		}})
		l.subscriptions.Accept(t, &history[2].Location)
		time.Sleep(time.Second)
		l.want("[c]")
	})
}

func TestJoinerWaitsAWhileForTheLargestObject(t *testing.T) {
	for last, want := range map[uint64]string{1: "[b]", 2: "[c]"} {
		synctest.Test(t, func(t *testing.T) {
			l := join(t, "catalog")
			p := l.subscriptions.Accept(t, &history[2].Location)
			for _, o := range history[:last+1] {
				time.Sleep(200 * time.Millisecond)
				l.want()
				moqttest.Send(t, p, o)
			}
			time.Sleep(500 * time.Millisecond)
			l.want(want)
		})
	}
}

func TestJoinerAtTheEndIsToldTheLastTracks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := join(t, "catalog")
		moqttest.Send(t, l.subscriptions.Accept(t, nil),
			object(0, 0, warpCatalog(warpAdd("a", nil))), object(0, 1, warpCatalog(warpDelete("a"), warpAdd("b", nil))), object(0, 2, warpCatalog()))
		l.want("[b]", "[]", "over: <nil>")
	})
}

func TestWARPTrackIsDescribedByItsHeader(t *testing.T) {
	header := mp4.CreateEmptyInit()
	header.AddEmptyTrack(48000, "audio", "und")
	mt.Must(t, header.Moov.Trak.SetAACDescriptor(aac.AAClc, 48000))
	var data bytes.Buffer
	mt.Must(t, header.Encode(&data))
	synctest.Test(t, func(t *testing.T) {
		l := join(t, "catalog")
		moqttest.Send(t, l.subscriptions.Accept(t, nil), object(0, 0, warpCatalog(warpAdd("a", data.Bytes()))))
		l.want("[a]")
		got := l.catalogs[0].Tracks[0]
		if got.Codec != "mp4a.40.2" || got.Role != "audio" || got.Packaging != "cmaf" || !bytes.Equal(got.InitData, data.Bytes()) {
			t.Errorf("the track is %+v", got)
		}
	})
}

func TestFollowingEndsAsTheTrackDoes(t *testing.T) {
	for status, want := range map[uint64]string{wire.TrackEnded: "over: <nil>", 0: `status 0x0: "goodbye"`} {
		synctest.Test(t, func(t *testing.T) {
			l := join(t, "catalog")
			p := l.subscriptions.Accept(t, nil)
			mt.Must(t, moqttest.Send(t, p, object(0, 0, listing("a"))).Close())
			p.Done(status, "goodbye")
			l.want("[a]", want)
		})
	}
}

func TestHandlersErrorEndsTheSubscription(t *testing.T) {
	for payload, want := range map[string]string{listing("a"): "[a]", "{": "unreadable"} {
		synctest.Test(t, func(t *testing.T) {
			l := join(t, "catalog")
			l.verdict = errors.New("no use")
			p := l.subscriptions.Accept(t, nil)
			moqttest.Send(t, p, object(0, 0, payload))
			l.want(want, "over: no use")
			if p.Context().Err() == nil {
				t.Error("the publisher still has the subscription")
			}
		})
	}
}

func TestRefusalIsReturned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &listener{T: t}
		l.start("catalog", moqt.Handler{Subscribe: func(moqt.Publication) error { return moqt.Reject(0x10, "no such track") }})
		l.want(`over: the peer refused with code 0x10: "no such track"`)
	})
}
