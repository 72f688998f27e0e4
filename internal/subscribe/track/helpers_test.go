package track_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/jitter"
	"gstlocmaf/internal/subscribe/rendition"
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

// viewer is the owner of a Subscriber, and of its jitter buffer.
type viewer struct {
	*testing.T
	*track.Subscriber
	buffer *jitter.Buffer
	queue  *jitter.Queue
	taken  uint64          // frames
	rest   []*jitter.Frame // those that were taken on the way to the end

	// These are set before start.
	config  jitter.Config
	video   *packaging.Track
	from    uint64
	ranges  []msf.Range
	catalog *msf.Catalog
	doubt   time.Duration
	detours map[string]moqt.Session

	tasks    task.Group
	mu       task.Cond
	conn     *track.Connection
	losses   []string
	warnings []string
}

func simulate(t *testing.T, test func(v *viewer)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		v, began := &viewer{T: t, tasks: task.Group{Fail: func(err error) { t.Error(err) }}}, time.Now()
		v.video = &packaging.Track{FullName: wire.Track{Namespace: live, Name: "video"}, Track: msf.Track{
			Name: "video", Packaging: msf.PackagingCMAF, Codec: "avc1.64001f", InitData: mt.Init{Handler: "vide", Timescale: 1000}.Bytes(),
		}}
		v.config = jitter.Config{
			Latency: latency, Start: jitter.StartGroup, MaxBufferSize: 1 << 20, RunningTime: func() time.Duration { return time.Since(began) },
			Warn: v.noteIn(&v.losses), Debugf: func(string, ...any) {},
		}
		t.Cleanup(v.tasks.Wait)
		test(v)
	})
}

func (v *viewer) noteIn(list *[]string) func(error) {
	return func(err error) { v.mu.Do(func() { *list = append(*list, err.Error()) }) }
}

func (v *viewer) awaitConnection(ctx context.Context) (conn *track.Connection) {
	v.mu.Await(ctx, 0, func() bool {
		if v.conn != nil && v.conn.Current.Err() == nil && ctx.Err() == nil {
			conn = v.conn
		}
		return conn != nil
	})
	return conn
}

func (v *viewer) subscribe(t *jitter.Track) {
	v.Subscriber = track.Start(track.Config{
		AwaitConnection: v.awaitConnection, Warn: v.noteIn(&v.warnings), Tasks: &v.tasks,
		Detour: func(ctx context.Context, uri string, use func(context.Context, moqt.Session) error) error {
			return use(ctx, v.detours[uri])
		},
	}, t, v.ranges)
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
	conn := &track.Connection{Session: p.session, Alive: p.session.Context(), Catalog: v.catalog, Namespace: live, EndInDoubt: func() time.Duration { return v.doubt }}
	conn.Current, p.goAway = context.WithCancel(conn.Alive)
	v.mu.Do(func() { v.conn = conn })
	return p
}

func (v *viewer) start(h moqt.Handler) *peer {
	p := v.connect(h)
	v.buffer = jitter.New(v.Context(), v.config)
	v.tasks.Go("buffer", v.buffer.Run)
	v.buffer.SetPlaying(true)
	v.queue = v.buffer.NewQueue("video_0", media.KindVideo, rendition.Rendition{v.video}, downstream.Use{}, 0)
	t := v.queue.Tracks()[0]
	t.From = v.from
	v.subscribe(t)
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

// take returns the frames that wait.
func (v *viewer) take() (frames []*jitter.Frame) {
	moqttest.Settle()
	frames, v.rest = v.rest, nil
	waiting := v.buffer.Stats().Objects - v.taken
	for range waiting {
		var it jitter.Item
		for it.Frame == nil {
			var err error
			it, err = v.queue.Next(v.Context())
			mt.Must(v, err)
		}
		frames = append(frames, it.Frame)
		v.taken++
	}
	return frames
}

// want takes the frames that wait. Each is named for the object with its time, and an
// exclamation mark stands for DISCONT.
func (v *viewer) want(want string) []*jitter.Frame {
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

// The causes of loss, as warnings name them.
const late, unsubscribed, uncached = "within latency", "was down", "no longer has"

// wantLosses requires one lost group for each cause.
func (v *viewer) wantLosses(causes ...string) {
	v.Helper()
	groups := v.buffer.Stats().DroppedGroups
	v.mu.Lock()
	defer v.mu.Unlock()
	if groups != uint64(len(causes)) || !slices.EqualFunc(v.losses, causes, strings.Contains) {
		v.Errorf("%d groups are lost, with the warnings %q, want %q", groups, v.losses, causes)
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
	if task.Sleep(v.Receiving, within) {
		v.Fatalf("the track has not ended within %v", within)
	}
	if len(words) == 0 {
		mt.Must(v, v.err())
	} else {
		mt.WantError(v, v.err(), words...)
	}
}

// err returns what follows the last frame of a track that has ended.
func (v *viewer) err() error {
	v.rest = append(v.rest, v.take()...)
	_, err := v.queue.Next(v.Context())
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (v *viewer) wantNoEnd(within time.Duration) {
	v.Helper()
	if !task.Sleep(v.Receiving, within) {
		v.Fatalf("the track has ended within %v, with the error %v", within, v.err())
	}
}
