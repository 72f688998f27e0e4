package track_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/reorder"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
)

const (
	ms      = time.Millisecond
	latency = time.Second
)

var live = wire.Namespace{"live"}

// frame returns an object of the test's video. Group n starts at n seconds, and has a key
// frame and one other, of 500 ms each.
func frame(group, id uint64) wire.Object {
	return wire.Object{Location: wire.Location{Group: group, Object: id}, Payload: mt.Frame(1000*group+500*id, 500, id == 0, "x")}
}

func groups(first, last uint64) (objects []wire.Object) {
	for g := first; g <= last; g++ {
		objects = append(objects, frame(g, 0), frame(g, 1))
	}
	return objects
}

// viewer is the owner of a Subscriber, and its Broadcast.
type viewer struct {
	*testing.T
	*track.Subscriber
	config track.Config

	// These are set before start.
	catalog     *msf.Catalog
	hidesCached bool
	doubt       time.Duration
	detours     map[string]moqt.Session

	mu       task.Cond
	conn     *track.Connection
	losses   []loss
	warnings []string
	stopped  bool
}

type loss struct {
	groups uint64
	why    reorder.Cause
}

func simulate(t *testing.T, test func(v *viewer)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		v := &viewer{T: t}
		video := msf.Track{
			Name: "video", Packaging: msf.PackagingCMAF, Codec: "avc1.64001f", InitData: mt.Init{Handler: "vide", Timescale: 1000}.Bytes(),
		}
		v.config = track.Config{
			Broadcast: v, Track: &packaging.Track{Track: video, FullName: wire.Track{Namespace: live, Name: "video"}},
			Latency: latency, MaxBufferSize: 1 << 20, Epoch: time.Now(),
			Events:  endpoint.Events{Warn: func(err error) { v.mu.Do(func() { v.warnings = append(v.warnings, err.Error()) }) }},
			Tasks:   &task.Group{Fail: func(err error) { t.Error(err) }},
			Lock:    &v.mu,
			Changed: func() {},
			Stopped: func() { v.mu.Do(func() { v.stopped = true }) },
		}
		t.Cleanup(v.config.Tasks.Wait)
		test(v)
	})
}

func (v *viewer) AwaitConnection(ctx context.Context) (conn *track.Connection) {
	v.mu.Await(ctx, 0, func() bool {
		if v.conn != nil && v.conn.Current.Err() == nil && ctx.Err() == nil {
			conn = v.conn
		}
		return conn != nil
	})
	return conn
}

func (v *viewer) Detour(ctx context.Context, uri string, use func(context.Context, moqt.Session) error) error {
	return use(ctx, v.detours[uri])
}

func (v *viewer) EndInDoubt(*track.Connection) time.Duration { return v.doubt }
func (v *viewer) Catalog() (*msf.Catalog, wire.Namespace)    { return v.catalog, live }
func (v *viewer) HidesCached() bool                          { return v.hidesCached }

func (v *viewer) NoteLoss(_ string, groups uint64, why reorder.Cause) {
	v.losses = append(v.losses, loss{groups, why})
}

// peer is the other end of one of the viewer's sessions.
type peer struct {
	moqttest.Subscriptions
	session moqt.Session // the viewer's end
	goAway  context.CancelFunc
}

// connect gives the viewer a new session. Unless h takes subscriptions, the test does.
func (v *viewer) connect(h moqt.Handler) *peer {
	p := &peer{Subscriptions: make(moqttest.Subscriptions)}
	if h.Subscribe == nil {
		h.Subscribe = p.Hold
	}
	p.session = moqttest.Connect(v.T, h)
	conn := &track.Connection{Session: p.session, Alive: p.session.Context()}
	conn.Current, p.goAway = context.WithCancel(conn.Alive)
	v.mu.Do(func() { v.conn = conn })
	return p
}

func (v *viewer) start(h moqt.Handler) *peer {
	p := v.connect(h)
	v.Subscriber = track.Start(v.Context(), v.config)
	return p
}

// play starts on a track that has no objects yet.
func (v *viewer) play() moqt.Publication { return v.start(moqt.Handler{}).Accept(v.T, nil) }

// cache answers a standalone FETCH with the objects in its range, and a joining one with all.
func cache(objects []wire.Object) moqt.Handler {
	return moqt.Handler{Fetch: func(f *moqt.FetchResponse) error {
		end := f.Range.End
		if end.Object == 0 {
			end.Group++
		}
		outside := func(o wire.Object) bool {
			switch f.Range.Type {
			case wire.StandaloneFetch:
				return o.Before(f.Range.Start) || !o.Before(end)
			case wire.AbsoluteJoiningFetch:
				return o.Group < f.Range.JoiningStart
			}
			return false
		}
		return moqttest.Answer(f, slices.DeleteFunc(slices.Clone(objects), outside)...)
	}}
}

// send sends objects of one group, and ends that.
func (v *viewer) send(p moqt.Publication, objects ...wire.Object) {
	v.Helper()
	mt.Must(v, moqttest.Send(v.T, p, objects...).Close())
	moqttest.Settle()
}

// came returns what the peer has reported, or is about to.
func came[T any](v *viewer, reports <-chan T) (report T) {
	v.Helper()
	select {
	case report = <-reports:
	case <-time.After(time.Second):
		v.Fatal("the peer was not asked")
	}
	return report
}

func (v *viewer) take() (frames []*track.Frame) {
	moqttest.Settle()
	v.mu.Lock()
	defer v.mu.Unlock()
	for v.Head() != nil {
		f := v.Take()
		f.Release()
		frames = append(frames, f)
	}
	return frames
}

// want takes the frames that wait. Each is named for the object with its time, and an
// exclamation mark stands for DISCONT.
func (v *viewer) want(want string) []*track.Frame {
	v.Helper()
	frames := v.take()
	var got []string
	for _, f := range frames {
		if f.Flags&media.Discont != 0 {
			got = append(got, "!")
		}
		got = append(got, fmt.Sprintf("%d.%d", f.PTS/time.Second, f.PTS%time.Second/(500*ms)))
	}
	if strings.Join(got, " ") != want {
		v.Fatalf("got the frames %q, want %q", got, want)
	}
	return frames
}

func (v *viewer) wantLosses(want ...loss) {
	v.Helper()
	v.mu.Lock()
	defer v.mu.Unlock()
	if !slices.Equal(v.losses, want) {
		v.Errorf("got the losses %+v, want %+v", v.losses, want)
	}
}

// wantWarnings requires one with each of parts.
func (v *viewer) wantWarnings(parts ...string) {
	v.Helper()
	v.mu.Lock()
	defer v.mu.Unlock()
	if !slices.EqualFunc(v.warnings, parts, strings.Contains) {
		v.Errorf("got the warnings %q, want %q", v.warnings, parts)
	}
}

// wantEnd requires that the track ends within a time, with an error that has words, or else with none.
func (v *viewer) wantEnd(within time.Duration, words ...string) {
	v.Helper()
	if !v.mu.Await(v.Context(), within, func() bool { return v.Done() && v.stopped && !v.Receiving() }) {
		v.Fatalf("the track has not ended within %v", within)
	}
	if len(words) == 0 {
		mt.Must(v, v.Err())
	} else {
		mt.WantError(v, v.Err(), words...)
	}
}

func (v *viewer) wantNoEnd(within time.Duration) {
	v.Helper()
	if v.mu.Await(v.Context(), within, v.Done) {
		v.Fatalf("the track has ended within %v, with the error %v", within, v.Err())
	}
}
