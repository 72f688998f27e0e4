package simulation

// Peers that do what neither element does.

import (
	"context"
	"encoding/base64"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
)

// dial calls the listener at home from the far side.
func (w world) dial() moqt.Session {
	w.Helper()
	c, _ := (&bus{t: w.T}).defaults(w.Far)
	s, err := endpoint.Dial(w.Context(), c)
	mt.Must(w, err)
	s.Handle(moqt.Handler{})
	w.Cleanup(func() { s.Close("done") })
	return s
}

func (w world) subscribe(s moqt.Session, track wire.Track, p wire.Params, in *inbox) (*moqt.Subscription, moqt.TrackState) {
	w.Helper()
	sub, err := s.Subscribe(w.Context(), track, p, in)
	mt.Must(w, err)
	state, err := sub.Accepted()
	mt.Must(w, err)
	return sub, state
}

// inbox is a moqt.Receiver that keeps objects less their payloads.
type inbox struct {
	mu      sync.Mutex
	objects []wire.Object
	streams []*moqt.Stream
}

func (*inbox) End(*moqt.Stream, bool) {}

func (in *inbox) Begin(s *moqt.Stream) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.streams = append(in.streams, s)
}

func (in *inbox) Object(_ context.Context, _ *moqt.Stream, o *wire.Object) error { return in.take(o) }

func (in *inbox) take(o *wire.Object) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.objects = append(in.objects, wire.Object{Location: o.Location, Status: o.Status, Datagram: o.Datagram, Subgroup: o.Subgroup})
	return nil
}

func (in *inbox) all() []wire.Object {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Clone(in.objects)
}

func (in *inbox) stopStreams() {
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, s := range in.streams {
		s.Stop()
	}
}

// server listens on a port, and gives each session to use with its number, from 1.
// The session ends when the test does, unless use closes it.
func (w world) server(port int, use func(n int, s moqt.Session)) *atomic.Int64 {
	c, events := (&bus{t: w.T}).defaults(w.Near)
	c.Listen, c.Port = true, port
	events.Connected, events.Disconnected = func(moqt.Info) {}, func(moqt.Info, error) {}
	e, err := endpoint.Open(c, events)
	mt.Must(w, err)
	var sessions atomic.Int64
	w.background(func(ctx context.Context) {
		e.Run(ctx, func(ctx context.Context, s moqt.Session, _ func()) error {
			use(int(sessions.Add(1)), s)
			<-ctx.Done()
			return nil
		})
	})
	return &sessions
}

// relay serves one live video track as a strict relay does: from the next object on, and
// with no FETCH. Its groups are ten frames of 40 ms.
type relay struct {
	began time.Time
	// groupID, if set, numbers the groups, and leaves out those for which it is 0.
	groupID func(n uint64) uint64
	// refuse, if set, may return the answer to a SUBSCRIBE.
	refuse func(wire.Track) error
}

func newRelay() relay { return relay{began: time.Now()} }

func noUpdate(wire.Params) *wire.Location { return nil }

func catalogText() []byte {
	return []byte(`{"version":1,"tracks":[{"name":"video0","packaging":"cmaf","isLive":true,"role":"video","codec":"avc1.64001f",` +
		`"initData":"` + base64.StdEncoding.EncodeToString(videoHeader.Bytes()) + `"}]}`)
}

// serve answers a session's requests. When ctx ends, so do the tracks.
func (r relay) serve(ctx context.Context, s moqt.Session) {
	s.Handle(moqt.Handler{Subscribe: func(p moqt.Publication) error {
		if r.refuse != nil {
			if err := r.refuse(p.Track()); err != nil {
				return err
			}
		}
		ctx, release := task.Either(ctx, p.Context())
		defer release()
		if p.Track().Name == catalog.Name {
			sendCatalog(ctx, p, catalogText())
		} else {
			r.sendVideo(ctx, p)
		}
		p.Done(wire.TrackEnded, "")
		return nil
	}})
}

func sendCatalog(ctx context.Context, p moqt.Publication, text []byte) {
	_ = p.Accept(moqt.TrackState{}, noUpdate)
	if stream, err := p.OpenSubgroup(ctx, wire.Subgroup{}); err == nil {
		_ = stream.Write(&wire.Object{Payload: text}, nil)
		_ = stream.Close()
	}
	<-ctx.Done()
}

func (r relay) location(frame uint64) wire.Location {
	if r.groupID != nil {
		return wire.Location{Group: r.groupID(frame / 10), Object: frame % 10}
	}
	return wire.Location{Group: 1 + frame/10, Object: frame % 10}
}

func (r relay) sendVideo(ctx context.Context, p moqt.Publication) {
	n := uint64(time.Since(r.began) / (40 * ms))
	_ = p.Accept(moqt.TrackState{Largest: new(r.location(n))}, noUpdate)
	var stream moqt.ObjectWriter
	closeStream := func() {
		if stream != nil {
			_ = stream.Close()
		}
		stream = nil
	}
	defer closeStream()
	for n++; task.Sleep(ctx, time.Until(r.began.Add(time.Duration(n)*40*ms))); n++ {
		at := r.location(n)
		if stream == nil && at.Group != 0 {
			stream, _ = p.OpenSubgroup(ctx, wire.Subgroup{Group: at.Group, EndsGroup: true})
		}
		if stream != nil {
			_ = stream.Write(&wire.Object{Location: at, Payload: mt.Frame(n*40, 40, at.Object == 0, "x")}, nil)
			_ = stream.Flush()
		}
		if at.Object == 9 {
			closeStream()
		}
	}
}

// ingest accepts a publisher's offers as answer says, and subscribes to the video of the
// first that it takes.
func (w world) ingest(s moqt.Session, in *inbox, answer func(wire.Track) error) {
	var once sync.Once
	s.Handle(moqt.Handler{Offer: func(t wire.Track) error {
		err := answer(t)
		if err == nil {
			once.Do(func() {
				_, _ = s.Subscribe(s.Context(), wire.Track{Namespace: t.Namespace, Name: video0.Name}, wire.Params{}, in)
			})
		}
		return err
	}})
}
