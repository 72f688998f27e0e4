package deliver_test

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/publish/deliver"
	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
)

var video = wire.Track{Namespace: wire.Namespace{"live"}, Name: "v"}

func at(group, object uint64) wire.Location { return wire.Location{Group: group, Object: object} }

func describe(o *wire.Object) string {
	switch o.Status {
	case wire.Unknown:
		return fmt.Sprintf("gap to %d.%d", o.Group, o.Object)
	case wire.EndOfGroup:
		return fmt.Sprintf("end at %d.%d", o.Group, o.Object)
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
	// others are further tracks, which can be subscribed to.
	others   map[string]*cache.Track
	counters *deliver.Counters
	// What a subscriber that stands for a session is like.
	info moqt.Info
	// stalled, if set, holds back each write until it is closed or the stream is reset.
	stalled chan struct{}
	// ackDelay is how long it takes to acknowledge the end of a group.
	ackDelay time.Duration
}

// newHost has groups 5 and 6, of two objects each, in its cache. Group 4 has left it.
func newHost(t *testing.T) host {
	h := host{
		t: t, track: cache.New(cache.Settings{Name: video.Name, Keep: time.Hour, MaxBytes: 1 << 20}),
		others: map[string]*cache.Track{}, counters: &deliver.Counters{}, info: moqt.Info{Draft: 22, Fills: true},
	}
	mt.Must(t, h.track.Add(t.Context(), at(4, 0), packaging.Encoded{Payload: make([]byte, 1<<20)}, 0))
	h.add(at(5, 0), at(5, 1), at(6, 0), at(6, 1))
	return h
}

func (h host) add(locations ...wire.Location) {
	for _, l := range locations {
		mt.Must(h.t, h.track.Add(h.t.Context(), l, packaging.Encoded{Payload: []byte("x")}, 0))
	}
}

func (host) Subscribed(*cache.Track) {}
func (host) KeyFrameWanted()         {}

func (h host) Track(_ context.Context, name string) *cache.Track {
	if name == video.Name {
		return h.track
	}
	return h.others[name]
}

func (h host) AwaitTracks(ctx context.Context, known []*cache.Track) []*cache.Track {
	if len(known) > 0 {
		<-ctx.Done()
	}
	return []*cache.Track{h.track}
}

// peer publishes on a session until ctx ends, once it is told to serve.
func (h host) peer(ctx context.Context, s moqt.Session, offer deliver.Offer) *deliver.Peer {
	fail := func(err error) { h.t.Error(err) }
	return deliver.NewPeer(ctx, s, &deliver.Config{
		Namespace: video.Namespace, Listen: offer != deliver.OfferTracks, Offer: offer, CacheDuration: time.Hour,
		Counters: h.counters, Events: endpoint.Events{Warn: fail}, Fail: fail,
	}, h)
}

// subscriber stands for a session, and notes what it is sent.
// It runs under synctest, which can tell that nothing more will be.
type subscriber struct {
	moqt.Session
	host
	served  *deliver.Peer
	ctx     context.Context
	cancel  context.CancelFunc
	handler moqt.Handler
	apply   func(wire.Params) *wire.Location
	// credit, if set, holds back the opening of fills until it is closed.
	credit chan struct{}

	mu        sync.Mutex
	news      map[string][]string // by stream
	urgencies map[string]int8
}

// sent has the news of each stream.
type sent = map[string][]string

func start(h host, offer deliver.Offer) *subscriber {
	s := &subscriber{host: h, news: sent{}, urgencies: map[string]int8{}}
	s.ctx, s.cancel = context.WithCancel(h.t.Context())
	s.served = h.peer(h.t.Context(), s, offer)
	go func() { _ = s.served.Serve(func() {}) }()
	synctest.Wait()
	return s
}

func subscribe(h host, p wire.Params) *subscriber {
	s := start(h, deliver.OfferAuto)
	s.subscribe(video, p)
	return s
}

func (s *subscriber) subscribe(track wire.Track, p wire.Params) {
	go func() {
		if err := s.handler.Subscribe(publication{s, track, p}); err != nil {
			s.t.Error(err)
		}
	}()
	synctest.Wait()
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
	repeatable := what == "reset" || what == "timed out"
	if !repeatable || !slices.Contains(s.news[stream], what) {
		s.news[stream] = append(s.news[stream], what)
	}
}

func (s *subscriber) Context() context.Context { return s.ctx }
func (s *subscriber) Info() moqt.Info          { return s.info }
func (s *subscriber) Handle(h moqt.Handler)    { s.handler = h }

func (s *subscriber) PublishNamespace(context.Context, wire.Namespace, func()) error { return nil }

func (s *subscriber) Publish(context.Context, wire.Track, moqt.TrackState) (moqt.Publication, error) {
	return publication{s, video, wire.Params{}}, nil
}

type publication struct {
	*subscriber
	name   wire.Track
	params wire.Params
}

func (publication) ID() uint64                     { return 0 }
func (p publication) Track() wire.Track            { return p.name }
func (p publication) Params() wire.Params          { return p.params }
func (p publication) Done(status uint64, _ string) { p.note("done", fmt.Sprint(status)) }

// SendDatagram is on a path that takes payloads of up to 500 bytes.
func (p publication) SendDatagram(o *wire.Object, _ []byte) error {
	if len(o.Payload) > 500 {
		return transport.ErrDatagramTooLarge
	}
	p.note(fmt.Sprint("datagrams of ", o.Group), describe(o))
	return nil
}

func (p publication) Accept(_ moqt.TrackState, update func(wire.Params) *wire.Location) error {
	p.apply = update
	return nil
}

func (p publication) OpenSubgroup(_ context.Context, header wire.Subgroup) (moqt.ObjectWriter, error) {
	if !header.EndsGroup {
		return p.open(fmt.Sprint("part of ", header.Group)), nil
	}
	return p.open(fmt.Sprint("group ", header.Group)), nil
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
		return p.open(fmt.Sprint("descending fill ", f.RequestID)), nil
	}
	return p.open(fmt.Sprint("fill ", f.RequestID)), nil
}

type stream struct {
	to     *subscriber
	name   string
	ctx    context.Context // ends with a reset
	cancel context.CancelFunc
}

func (s *subscriber) open(name string) *stream {
	ctx, cancel := context.WithCancel(context.Background())
	return &stream{s, name, ctx, cancel}
}

func (*stream) Flush() error { return nil }

func (s *stream) AwaitDelivery(ctx context.Context) error {
	if !task.Sleep(ctx, s.to.ackDelay) {
		return ctx.Err()
	}
	return nil
}

func (s *stream) SetUrgency(urgency int8) {
	s.to.mu.Lock()
	defer s.to.mu.Unlock()
	s.to.urgencies[s.name] = urgency
}

func (s *stream) Reset(code uint32) {
	if code == wire.DeliveryTimeout {
		s.to.note(s.name, "timed out")
	} else {
		s.to.note(s.name, "reset")
	}
	s.cancel()
}

func (s *stream) Write(o *wire.Object, head []byte) error {
	if s.to.stalled != nil {
		select {
		case <-s.to.stalled:
		case <-s.ctx.Done():
			return s.ctx.Err()
		}
	}
	s.to.note(s.name, describe(o)+string(head))
	return nil
}

func (s *stream) Close() error {
	s.to.note(s.name, "FIN")
	return nil
}
