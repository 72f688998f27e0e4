//go:build bench

package bench

// The product is the packages beneath the elements, with this file in the place
// of GStreamer.

import (
	"fmt"
	"testing"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
)

// route is how a subscriber connects.
type route struct{ scheme, drafts string }

var defaultRoute = route{"moqt", "18,16"}

func connection(t *testing.T, r route, address string) (endpoint.Config, *msf.URL, endpoint.Events) {
	u, err := msf.ParseURL(r.scheme + "://" + address + "#live--catalog")
	mt.Must(t, err)
	c := endpoint.Config{MaxConnections: 1024, MaxObjectSize: cmaf.DefaultMaxPayload, Fail: func(err error) {
		if t.Context().Err() == nil {
			t.Error(err)
		}
	}}
	c.SetURL(u)
	c.Trust.Insecure = true
	mt.Must(t, c.SetDrafts(r.drafts))
	return c, u, endpoint.Events{Connected: func(moqt.Info) {}, Disconnected: func(moqt.Info, error) {}, Warn: func(err error) { t.Log(err) }}
}

type productPublisher struct {
	*publish.Broadcast
	mt.Pipeline
	t      *testing.T
	source *publish.Source
	port   int
}

func listenProduct(t *testing.T, lossless, twins bool) *productPublisher {
	p := &productPublisher{t: t, Pipeline: mt.Pipeline{NotLive: lossless, NoSync: lossless}}
	c, u, events := connection(t, defaultRoute, "127.0.0.1:0")
	c.Listen, events.Listening = true, func(port int, _ string) { p.port = port }
	var err error
	p.Broadcast, err = publish.Start(publish.Config{
		Config: c, Events: events, Namespace: u.Namespace, CatalogName: u.Track, CMAFTwins: twins, LOCMAFTwins: twins,
		CacheDuration: 10 * time.Second, MaxCacheSize: 256 << 20, GroupDuration: media.DefaultGroupDuration,
	})
	mt.Must(t, err)
	t.Cleanup(p.Close)
	p.source = p.NewSource(p, 0)
	mt.Must(t, p.source.SetCaps(t.Context(), caps))
	return p
}

// Settings states a bitrate, as an encoder's tags do. While the catalog waited for a measurement,
// Go would give back the memory that the baseline finds ready.
func (*productPublisher) Settings() (publish.TrackSettings, error) {
	return publish.TrackSettings{Bitrate: 8 * frameSize * frameRate}, nil
}

func (p *productPublisher) address() string { return fmt.Sprint("127.0.0.1:", p.port) }

func (p *productPublisher) send(f frame) {
	if err := p.write(f.object(), media.Untimed(media.Delta.If(!f.key))); err != nil {
		p.t.Fatal(err)
	}
}

func (p *productPublisher) write(object []byte, m media.Meta) error {
	return p.source.Write(p.t.Context(), buffer(object, m))
}

func subscribeProduct(t *testing.T, r route, address string, latency time.Duration, push func([]byte, media.Meta) error) {
	c, u, events := connection(t, r, address)
	receiver, err := subscribe.Start(subscribe.Config{
		Config: c, Events: events, URL: u, CatalogName: u.Track, Latency: latency, SendGaps: true, MaxBufferSize: 64 << 20,
	}, host{&pad{push: push}, time.Now()})
	mt.Must(t, err)
	t.Cleanup(receiver.Close)
	receiver.SetPlaying(true)
}

type host struct {
	pad   *pad
	began time.Time
}

func (h host) AddPad(_, _ string, _ []media.Caps, _ bool) (subscribe.Pad, error) { return h.pad, nil }
func (h host) RunningTime() time.Duration                                        { return time.Since(h.began) }
func (host) ListStreams([]subscribe.Stream)                                      {}
func (host) StreamsSelected([]string)                                            {}
func (host) TrackStalled(_, _ string, _ bool)                                    {}
func (host) Decodes(string) bool                                                 { return true }
func (host) PadsAdded()                                                          {}
func (host) CatalogChanged([]byte)                                               {}

// pad is the output of moqsrc, locmafpay or locmafdepay.
type pad struct {
	moqttest.PlayerPad
	push        func([]byte, media.Meta) error
	input, kept []byte
}

func (p *pad) Keep(offset, size, _ int)                  { p.kept = append(p.kept, p.input[offset:offset+size]...) }
func (p *pad) Discard()                                  { p.kept = p.kept[:0] }
func (p *pad) PushAlone(data []byte, m media.Meta) error { return p.push(data, m) }

func (p *pad) Push(head []byte, m media.Meta) error {
	defer p.Discard()
	return p.push(append(head[:len(head):len(head)], p.kept...), m)
}

func (*pad) SetOrientation(string)    {}
func (*pad) Accepts(media.Caps) bool  { return true }
func (*pad) SetCaps(media.Caps) error { return nil }
func (*pad) SetSegment(media.Segment) {}
func (*pad) Gap(_, _ time.Duration)   {}
func (*pad) EOS()                     {}
func (*pad) Remove()                  {}

type reporter struct{ *testing.T }

func (r reporter) Warn(err error)      { r.Log(err) }
func (reporter) Debugging() bool       { return false }
func (reporter) Debugf(string, ...any) {}
