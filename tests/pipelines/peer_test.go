package pipelines

import (
	"context"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func peerConfig(t *testing.T, port int, certHash string) endpoint.Config {
	c := endpoint.Config{MaxConnections: 8, MaxObjectSize: 1 << 20, Fail: func(err error) { t.Error(err) }}
	c.Endpoint = transport.Endpoint{Host: "127.0.0.1", Port: port, Trust: transport.Trust{CertHash: certHash}}
	mt.Must(t, c.SetDrafts("18"))
	return c
}

// script holds, for each track, the subgroups that a publisher sends. A track
// with none gets no answer, and a catalog that is not among them is refused.
type script map[string][][]wire.Object

func catalogs(texts ...string) [][]wire.Object {
	var group []wire.Object
	for i, text := range texts {
		group = append(group, wire.Object{Location: wire.Location{Object: uint64(i)}, Payload: []byte(text)})
	}
	return [][]wire.Object{group}
}

func catalogWith(tracks string, rest ...string) string {
	return `{"version":1,"tracks":[` + tracks + `]` + strings.Join(rest, "") + `}`
}

func initData(header mt.Init) string {
	return `"initData":"` + base64.RawStdEncoding.EncodeToString(header.Bytes()) + `"`
}

func (tracks script) subscribe(pub moqt.Publication) error {
	subgroups := tracks[pub.Track().Name]
	isCatalog := strings.Contains(pub.Track().Name, "catalog")
	if _, known := tracks[pub.Track().Name]; isCatalog && !known {
		return moqt.Reject(wire.DoesNotExist, "there is no such catalog")
	}
	if subgroups == nil {
		<-pub.Context().Done()
		return nil
	}
	err := pub.Accept(moqt.TrackState{}, func(wire.Params) *wire.Location { return nil })
	for i := 0; err == nil && i < len(subgroups); i++ {
		first := subgroups[i][0]
		var stream moqt.ObjectWriter
		header := wire.Subgroup{Group: first.Group, ID: first.Subgroup, Priority: first.Priority, Properties: true}
		stream, err = pub.OpenSubgroup(pub.Context(), header)
		if err == nil {
			for _, o := range subgroups[i] {
				_ = stream.Write(&o, nil) // Close reports it
			}
			err = stream.Close()
		}
	}
	if isCatalog {
		<-pub.Context().Done()
	}
	pub.Done(wire.TrackEnded, "")
	return err
}

// serve publishes what no moqsink would, and returns a moqsrc for it.
func (tracks script) serve(t *testing.T, name string) string {
	config, source := peerConfig(t, 0, ""), make(chan string, 1)
	config.Listen = true
	server, err := endpoint.Open(config, endpoint.Events{
		Connected: func(moqt.Info) {}, Disconnected: func(moqt.Info, error) {}, Warn: func(error) {},
		Listening: func(port int, hash string) { source <- callerAt(fmt.Sprint("127.0.0.1:", port), hash, name) },
	})
	mt.Must(t, err)
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	wg.Go(func() {
		server.Run(t.Context(), func(ctx context.Context, s moqt.Session, _ func()) error {
			s.Handle(moqt.Handler{Subscribe: tracks.subscribe})
			<-ctx.Done()
			return nil
		})
	})
	return <-source
}

// spy shows a test the objects of a moqsink as they are on the wire.
type spy struct {
	*testing.T
	session moqt.Session
}

func spyOn(t *testing.T, address, certHash string) spy {
	var port int
	_, err := fmt.Sscanf(address, "127.0.0.1:%d", &port)
	mt.Must(t, err)
	s, err := nettest.Persist(func() (moqt.Session, error) { return endpoint.Dial(t.Context(), peerConfig(t, port, certHash)) })
	mt.Must(t, err)
	s.Handle(moqt.Handler{})
	t.Cleanup(func() { s.Close("") })
	return spy{t, s}
}

type recorder struct {
	mu      task.Cond
	objects []wire.Object
}

func (*recorder) Begin(*moqt.Stream)     {}
func (*recorder) End(*moqt.Stream, bool) {}

func (r *recorder) Object(_ context.Context, _ *moqt.Stream, o *wire.Object) error {
	r.mu.Do(func() { r.objects = append(r.objects, *o) })
	return nil
}

// record subscribes to a track, and returns a function that waits for n objects.
func (s spy) record(track string) func(n int) []wire.Object {
	r := &recorder{}
	_, err := s.session.Subscribe(s.Context(), wire.Track{Namespace: []string{"live"}, Name: track}, wire.Params{}, r)
	mt.Must(s, err)
	return func(n int) (objects []wire.Object) {
		if !r.mu.Await(s.Context(), launch.Patience, func() bool {
			objects = slices.Clone(r.objects)
			return len(objects) >= n
		}) {
			s.Fatalf("%s has only %d objects", track, len(objects))
		}
		slices.SortStableFunc(objects, func(a, b wire.Object) int { return int(a.Group - b.Group) })
		return objects[:n]
	}
}
