package publish_test

import (
	"context"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

type liveInput struct{ mt.Pipeline }

func (liveInput) Settings() (s publish.TrackSettings, err error) { return s, nil }

// streamWatch is a moqt.Receiver that reports the group of each stream.
type streamWatch chan uint64

func (w streamWatch) Begin(s *moqt.Stream)                                   { w <- s.Group }
func (streamWatch) End(*moqt.Stream, bool)                                   {}
func (streamWatch) Object(context.Context, *moqt.Stream, *wire.Object) error { return nil }

func TestStreamWithNoObjectYetSendsItsHeader(t *testing.T) {
	t.Parallel()
	c := endpoint.Config{Listen: true, MaxConnections: 1, MaxObjectSize: 1 << 20, Fail: func(err error) { t.Error(err) }}
	c.Host, c.Trust.Insecure = "127.0.0.1", true
	mt.Must(t, c.SetDrafts("18"))
	track := wire.Track{Namespace: wire.Namespace{"live"}, Name: "audio0"}
	b, err := publish.Start(publish.Config{
		Config: c, Namespace: track.Namespace, CatalogName: "catalog", MaxCacheSize: 1 << 20, GroupDuration: time.Hour,
		Events: endpoint.Events{
			Connected: func(moqt.Info) {}, Disconnected: func(moqt.Info, error) {}, Warn: c.Fail,
			Listening: func(port int, _ string) { c.Port = port },
		},
	})
	mt.Must(t, err)
	defer b.Close()
	data := mt.Pack(mt.Init{}.Bytes(), mt.Frame(0, 1024, true, "a"))
	mt.Must(t, b.NewSource(liveInput{}, 0).Write(t.Context(), &media.Buffer{Meta: media.Untimed(0), Memories: [][]byte{data}, Size: len(data)}))

	s, err := nettest.Persist(func() (moqt.Session, error) { return endpoint.Dial(t.Context(), c) })
	mt.Must(t, err)
	defer s.Close("done")
	begun := make(streamWatch, 1)
	sub, err := s.Subscribe(t.Context(), track, wire.Params{Forward: new(false)}, begun)
	mt.Must(t, err)
	state, err := sub.Accepted()
	mt.Must(t, err)
	mt.Must(t, sub.Update(wire.Params{Forward: new(true), Filter: &wire.Filter{Type: wire.AbsoluteStart, Start: state.Largest.Next()}}))
	select {
	case group := <-begun:
		if group != state.Largest.Group {
			t.Errorf("got group %d, want %d", group, state.Largest.Group)
		}
	case <-time.After(time.Minute):
		t.Error("the stream's header never came")
	}
}
