package deliver_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/publish/deliver"
	mt "gstlocmaf/tests/mediatest"
)

var video = wire.Track{Namespace: wire.Namespace{"live"}, Name: "v"}

func at(group, object uint64) wire.Location { return wire.Location{Group: group, Object: object} }

func describe(o *wire.Object) string {
	if o.Status == wire.Unknown {
		return fmt.Sprintf("gap to %d.%d", o.Group, o.Object)
	}
	return fmt.Sprintf("%d.%d", o.Group, o.Object)
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// host is a broadcast of one track.
type host struct {
	t     *testing.T
	track *cache.Track
}

// newHost has groups 5 and 6, of two objects each, in its cache. Group 4 has left it.
func newHost(t *testing.T) host {
	h := host{t, cache.New(cache.Settings{Name: video.Name, Keep: time.Hour, MaxBytes: 1 << 20})}
	mt.Must(t, h.track.Add(t.Context(), at(4, 0), packaging.Encoded{Payload: make([]byte, 1<<20)}, 0))
	h.add(at(5, 0), at(5, 1), at(6, 0), at(6, 1))
	return h
}

func (h host) add(locations ...wire.Location) {
	for _, l := range locations {
		mt.Must(h.t, h.track.Add(h.t.Context(), l, packaging.Encoded{Payload: []byte("x")}, 0))
	}
}

func (h host) Track(context.Context, string) *cache.Track { return h.track }
func (host) Subscribed(*cache.Track)                      {}
func (host) KeyFrameWanted()                              {}

func (h host) AwaitTracks(ctx context.Context, known []*cache.Track) []*cache.Track {
	if len(known) > 0 {
		<-ctx.Done()
	}
	return []*cache.Track{h.track}
}

// serve publishes on a session until ctx ends.
func (h host) serve(ctx context.Context, s moqt.Session, offer deliver.Offer) error {
	fail := func(err error) { h.t.Error(err) }
	return deliver.NewPeer(ctx, s, &deliver.Config{
		Namespace: video.Namespace, Listen: offer != deliver.OfferTracks, Offer: offer, CacheDuration: time.Hour,
		Counters: &deliver.Counters{}, Events: moqt.Events{Warn: fail}, Fail: fail,
	}, h).Serve(func() {})
}

// subscriber stands for a draft 22 session with one subscription, and notes what that is sent.
// It runs under synctest, which can tell that nothing more will be.
type subscriber struct {
	moqt.Session
	host
	params  wire.Params
	ctx     context.Context
	cancel  context.CancelFunc
	handler chan moqt.Handler
	apply   func(wire.Params) *wire.Location
	// credit, if set, holds back the opening of fills until it is closed.
	credit chan struct{}

	mu   sync.Mutex
	news map[string][]string // by stream
}

// sent has the news of each stream.
type sent = map[string][]string

func start(h host, offer deliver.Offer) *subscriber {
	s := &subscriber{host: h, handler: make(chan moqt.Handler, 1), news: sent{}}
	s.ctx, s.cancel = context.WithCancel(h.t.Context())
	go func() { _ = h.serve(h.t.Context(), s, offer) }()
	synctest.Wait()
	return s
}

func subscribe(h host, p wire.Params) *subscriber {
	s := start(h, deliver.OfferAuto)
	s.params = p
	go func() {
		if err := (<-s.handler).Subscribe(publication{s}); err != nil {
			h.t.Error(err)
		}
	}()
	synctest.Wait()
	return s
}

// update sends a REQUEST_UPDATE, and returns its LARGEST_OBJECT.
func (s *subscriber) update(p wire.Params) wire.Location {
	synctest.Wait()
	return *s.apply(p)
}

// want requires just this since it was last called.
func (s *subscriber) want(news sent) {
	s.t.Helper()
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	same(s.t, s.news, news)
	clear(s.news)
}

func (s *subscriber) note(stream, what string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if what != "reset" || !slices.Contains(s.news[stream], what) {
		s.news[stream] = append(s.news[stream], what)
	}
}

func (s *subscriber) Context() context.Context { return s.ctx }
func (s *subscriber) Info() moqt.Info          { return moqt.Info{Draft: 22, Fills: true} }
func (s *subscriber) Handle(h moqt.Handler)    { s.handler <- h }

func (s *subscriber) PublishNamespace(context.Context, wire.Namespace, func()) error { return nil }

func (s *subscriber) Publish(context.Context, wire.Track, moqt.TrackState) (moqt.Publication, error) {
	return publication{s}, nil
}

type publication struct{ *subscriber }

func (publication) ID() uint64                     { return 0 }
func (publication) Track() wire.Track              { return video }
func (p publication) Params() wire.Params          { return p.params }
func (p publication) Done(status uint64, _ string) { p.note("done", fmt.Sprint(status)) }

func (publication) SendDatagram(*wire.Object, []byte) error { return errors.ErrUnsupported }

func (p publication) Accept(_ moqt.TrackState, update func(wire.Params) *wire.Location) error {
	p.apply = update
	return nil
}

func (p publication) OpenSubgroup(_ context.Context, header wire.Subgroup) (moqt.ObjectWriter, error) {
	if !header.EndsGroup {
		return stream{p.subscriber, fmt.Sprint("part of ", header.Group)}, nil
	}
	return stream{p.subscriber, fmt.Sprint("group ", header.Group)}, nil
}

func (p publication) OpenFill(ctx context.Context, f *wire.Fill) (moqt.ObjectWriter, error) {
	if p.credit != nil {
		select {
		case <-p.credit:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if f.Order == wire.Descending {
		return stream{p.subscriber, fmt.Sprint("descending fill ", f.RequestID)}, nil
	}
	return stream{p.subscriber, fmt.Sprint("fill ", f.RequestID)}, nil
}

type stream struct {
	to   *subscriber
	name string
}

func (stream) Flush() error    { return nil }
func (stream) SetUrgency(int8) {}
func (s stream) Reset(uint32)  { s.to.note(s.name, "reset") }

func (s stream) Write(o *wire.Object, _ []byte) error {
	s.to.note(s.name, describe(o))
	return nil
}

func (s stream) Close() error {
	s.to.note(s.name, "FIN")
	return nil
}
