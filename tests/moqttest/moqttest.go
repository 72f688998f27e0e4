// Package moqttest gives a test both ends of an MOQT session, so that it can play the publisher.
// The path is in memory, and the test runs in a synctest bubble.
package moqttest

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// Delay is the path's, one way.
const Delay = time.Millisecond

// Settle lets enough simulated time pass for a few round trips.
func Settle() { time.Sleep(50 * Delay) }

// Port is where a listener is, unless a test gives it another.
const Port = 4443

// Caller returns the settings for calling Port on a simulated path, with the elements' default
// limits. With Listen, they serve for the other end.
func Caller(t *testing.T, bind func(*net.UDPAddr) (net.PacketConn, error), drafts string) endpoint.Config {
	t.Helper()
	c := endpoint.Config{MaxConnections: 1024, MaxObjectSize: 256 << 20}
	c.Host = "127.0.0.1"
	c.Port = Port
	c.Trust.Insecure = true
	c.Bind = bind
	mt.Must(t, c.SetDrafts(drafts))
	return c
}

// Connect returns a session of draft 18 whose peer answers by h. It lasts until the test ends.
func Connect(t *testing.T, h moqt.Handler) moqt.Session {
	t.Helper()
	network := nettest.NewNetwork(t, nettest.Conditions{Delay: Delay}, 1)
	caller := Caller(t, network.Far, "18")
	caller.OnlyQUIC = true
	caller.Fail = func(err error) { t.Error(err) }

	listener := caller
	listener.Listen = true
	listener.Bind = network.Near
	server, err := endpoint.Open(listener, endpoint.Events{
		Connected: func(moqt.Info) {}, Disconnected: func(moqt.Info, error) {}, Listening: func(int, string) {}, Warn: func(error) {},
	})
	mt.Must(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		server.Run(t.Context(), func(ctx context.Context, s moqt.Session, working func()) error {
			working()
			s.Handle(h)
			<-ctx.Done()
			return nil
		})
	})
	t.Cleanup(running.Wait)

	s, err := endpoint.Dial(t.Context(), caller)
	mt.Must(t, err)
	s.Handle(moqt.Handler{})
	t.Cleanup(func() { s.Close("done") })
	return s
}

// Subscriptions hands a peer's subscriptions to the test.
type Subscriptions chan moqt.Publication

// Hold is a moqt.Handler's Subscribe. It keeps each subscription until that ends.
func (s Subscriptions) Hold(p moqt.Publication) error {
	select {
	case s <- p:
	case <-p.Context().Done():
	}
	<-p.Context().Done()
	return nil
}

// Next waits for a SUBSCRIBE.
func (s Subscriptions) Next(t *testing.T) moqt.Publication {
	t.Helper()
	select {
	case p := <-s:
		return p
	case <-time.After(time.Minute):
		t.Fatal("no SUBSCRIBE came")
		return nil
	}
}

// Accept waits for a SUBSCRIBE, and answers it. largest is nil for a track with no objects yet.
func (s Subscriptions) Accept(t *testing.T, largest *wire.Location) moqt.Publication {
	t.Helper()
	p := s.Next(t)
	mt.Must(t, p.Accept(moqt.TrackState{Largest: largest}, func(wire.Params) *wire.Location { return largest }))
	Settle()
	return p
}

// Send opens a stream, writes objects of one group, and lets them arrive. It leaves the stream open.
func Send(t *testing.T, p moqt.Publication, objects ...wire.Object) moqt.ObjectWriter {
	t.Helper()
	w, err := p.OpenSubgroup(t.Context(), wire.Subgroup{Group: objects[0].Group, EndsGroup: true})
	mt.Must(t, err)
	for _, o := range objects {
		mt.Must(t, w.Write(&o, nil))
	}
	mt.Must(t, w.Flush())
	Settle()
	return w
}

// Answer accepts a FETCH and sends objects. It refuses the range if there are none.
func Answer(f *moqt.FetchResponse, objects ...wire.Object) error {
	if len(objects) == 0 {
		return moqt.Reject(wire.InvalidRange, "nothing is cached there")
	}
	w, err := f.Accept(moqt.Fetched{End: objects[len(objects)-1].Next()})
	if err != nil {
		return err
	}
	for _, o := range objects {
		if err := w.Write(&o, nil); err != nil {
			return err
		}
	}
	return w.Close()
}
