package moqt_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// patience bounds every wait, so that a hang is a failure.
const patience = time.Minute

var video = wire.Track{Namespace: wire.Namespace{"live"}, Name: "v"}

// eachKind runs a test with the settings for each draft and transport.
func eachKind(t *testing.T, test func(*testing.T, endpoint.Config)) {
	t.Parallel()
	for _, draft := range []string{"22", "18", "16"} {
		for _, transport := range []string{"quic", "webtransport"} {
			t.Run(draft+"/"+transport, func(t *testing.T) {
				t.Parallel()
				c := config(t, draft)
				c.OnlyQUIC, c.OnlyWebTransport = transport == "quic", transport != "quic"
				test(t, c)
			})
		}
	}
}

// simulate runs a test on simulated time, with the settings for a draft on a network in memory.
func simulate(t *testing.T, draft string, test func(*testing.T, endpoint.Config)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := config(t, draft)
		c.Bind = nettest.NewNetwork(t, nettest.Conditions{}, 1).Near
		test(t, c)
	})
}

func config(t *testing.T, drafts string) endpoint.Config {
	c := endpoint.Config{MaxConnections: 8, MaxObjectSize: 1 << 20, Reconnect: true, Fail: func(err error) { t.Error(err) }}
	c.Host, c.Path = "127.0.0.1", "/"
	mt.Must(t, c.SetDrafts(drafts))
	return c
}

func next[T any](t *testing.T, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return v
}

// result runs a call that could hang.
func result(t *testing.T, call func() error) error {
	t.Helper()
	return next(t, later(call))
}

func later(call func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return done
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func wantCode(t *testing.T, err error, code uint64) {
	t.Helper()
	if !moqt.HasCode(err, code) {
		t.Fatalf("got %v, want a refusal with code %#x", err, code)
	}
}

// wantClosed requires that the peer ends the session, for a reason with words.
func wantClosed(t *testing.T, s moqt.Session, code uint64, words ...string) {
	t.Helper()
	next(t, s.Context().Done())
	err := context.Cause(s.Context())
	if e, ok := errors.AsType[*wire.SessionError](err); !ok || !e.Remote || e.Code != code {
		t.Fatalf("got %v, want the peer to close with code %#x", err, code)
	}
	mt.WantError(t, err, words...)
}

// end is an Endpoint that hands its sessions to the test.
type end struct {
	*endpoint.Endpoint
	caller   endpoint.Config // the settings that reach a listener
	sessions chan moqt.Session
	lost     chan error
	warnings chan error
	renewed  chan bool // a listener has a new certificate
}

func run(t *testing.T, c endpoint.Config) *end {
	t.Helper()
	e := &end{caller: c, sessions: make(chan moqt.Session, 64), lost: make(chan error, 1024), warnings: make(chan error, 64), renewed: make(chan bool, 8)}
	var err error
	e.Endpoint, err = endpoint.Open(c, endpoint.Events{
		Connected: func(moqt.Info) {}, Disconnected: func(_ moqt.Info, err error) { e.lost <- err },
		Warn: func(err error) { e.warnings <- err },
		Listening: func(port int, hash string) {
			if !e.caller.Listen {
				e.renewed <- true
				return
			}
			e.caller.Listen, e.caller.Port, e.caller.Trust.CertHash = false, port, hash
		},
	})
	mt.Must(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		e.Run(t.Context(), func(ctx context.Context, s moqt.Session, working func()) error {
			working()
			e.sessions <- s
			<-ctx.Done()
			return ctx.Err()
		})
	})
	t.Cleanup(running.Wait)
	return e
}

func listen(t *testing.T, c endpoint.Config) *end {
	t.Helper()
	c.Listen = true
	return run(t, c)
}

func dial(t *testing.T, c endpoint.Config) (moqt.Session, error) {
	s, err := nettest.Persist(func() (moqt.Session, error) { return endpoint.Dial(t.Context(), c) })
	if err == nil {
		t.Cleanup(func() { s.Close("done") })
	}
	return s, err
}

// turnedAway returns why a call fails. A caller on draft 18 or later does not wait for
// the answer to its SETUP, so it may hear only after Dial.
func turnedAway(t *testing.T, c endpoint.Config) error {
	t.Helper()
	s, err := dial(t, c)
	if err != nil {
		return err
	}
	next(t, s.Context().Done())
	return context.Cause(s.Context())
}

// connect returns both ends of a new session with the listener.
func (e *end) connect(t *testing.T) (client, server moqt.Session) {
	t.Helper()
	client, err := dial(t, e.caller)
	mt.Must(t, err)
	return client, next(t, e.sessions)
}

// hold hands the session's subscriptions to the test, and keeps each until it ends.
func hold(s moqt.Session) <-chan moqt.Publication {
	asked := make(chan moqt.Publication, 2048)
	s.Handle(moqt.Handler{Subscribe: func(p moqt.Publication) error {
		asked <- p
		<-p.Context().Done()
		return nil
	}})
	return asked
}

// inbox is a Receiver that describes what comes.
type inbox chan string

func newInbox() inbox { return make(inbox, 64) }

func (inbox) Begin(*moqt.Stream) {}

func (in inbox) End(s *moqt.Stream, complete bool) {
	in <- fmt.Sprintf("end of %d, complete %v", s.Group, complete)
}

func (in inbox) Object(_ context.Context, _ *moqt.Stream, o *wire.Object) error {
	in <- describe(o)
	return nil
}

func (in inbox) want(t *testing.T, lines ...string) {
	t.Helper()
	for _, line := range lines {
		same(t, next(t, in), line)
	}
}

func describe(o *wire.Object) string { return fmt.Sprintf("%d.%d %s", o.Group, o.Object, o.Payload) }

func object(group, id uint64, payload string) *wire.Object {
	return &wire.Object{Location: wire.Location{Group: group, Object: id}, Payload: []byte(payload)}
}

// subscribe returns both ends of an accepted subscription to video.
func subscribe(ctx context.Context, t *testing.T, from moqt.Session, asked <-chan moqt.Publication) (*moqt.Subscription, moqt.Publication, inbox) {
	t.Helper()
	in := newInbox()
	sub, err := from.Subscribe(ctx, video, wire.Params{}, in)
	mt.Must(t, err)
	pub := next(t, asked)
	mt.Must(t, pub.Accept(moqt.TrackState{}, nil))
	mt.Must(t, answer(t, sub))
	return sub, pub, in
}

func answer(t *testing.T, sub *moqt.Subscription) error {
	t.Helper()
	return result(t, func() error {
		_, err := sub.Accepted()
		return err
	})
}

// begin opens a group's stream and sends its first objects.
func begin(t *testing.T, p moqt.Publication, group uint64, payloads ...string) moqt.ObjectWriter {
	t.Helper()
	w, err := p.OpenSubgroup(t.Context(), wire.Subgroup{Group: group, EndsGroup: true})
	mt.Must(t, err)
	for i, payload := range payloads {
		mt.Must(t, w.Write(object(group, uint64(i), payload), nil))
	}
	mt.Must(t, w.Flush())
	return w
}
