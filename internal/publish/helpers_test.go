package publish_test

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

const (
	ms = time.Millisecond
	// firstGroup is the wall clock at the start of a bubble, in milliseconds: the year 2000.
	firstGroup = 946684800000
)

var (
	live = wire.Namespace{"live"}

	opus = media.Caps{Type: "audio/x-opus"}
	vp9  = media.NewCaps("video/x-vp9", "width", 320, "height", 180, "framerate", media.Fraction{Num: 25, Den: 1})
	mp4  = media.NewCaps(media.TypeMP4, "streamheader", mt.Init{}.Bytes())
)

func locmaf(version string) media.Caps {
	return media.NewCaps(media.TypeLOCMAF, "locmaf-version", version).WithHeader(mp4.Buffer("streamheader"))
}

func same[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// journal collects lines from any goroutine.
type journal struct {
	mu    sync.Mutex
	lines []string
}

func (j *journal) note(line string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines, line)
}

// take returns the lines since it was last called.
func (j *journal) take() []string {
	synctest.Wait()
	j.mu.Lock()
	defer j.mu.Unlock()
	lines := j.lines
	j.lines = nil
	return lines
}

// sink is a listening broadcast, on a simulated network and simulated time.
type sink struct {
	*testing.T
	*publish.Broadcast
	network  *nettest.Network
	config   publish.Config
	warnings journal
	pads     int
	viewer   moqt.Session // once a test has needed one
}

// onAir fills in what a test leaves out of config. It fails on a warning that the test does not take.
func onAir(t *testing.T, config publish.Config, test func(*sink)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &sink{T: t, network: nettest.NewNetwork(t, nettest.Conditions{Delay: ms}, 1)}
		config.Config = endpoint.Config{Listen: true, MaxConnections: 8, MaxObjectSize: 1 << 20, Fail: func(err error) { t.Error(err) }}
		config.Host, config.Port = "127.0.0.1", 4443
		config.Trust.Insecure = true
		config.Bind = s.network.Near
		mt.Must(t, config.SetDrafts("18,16"))
		config.Events = endpoint.Events{
			Connected: func(moqt.Info) {}, Disconnected: func(moqt.Info, error) {}, Listening: func(int, string) {},
			Warn: func(err error) { s.warnings.note(err.Error()) },
		}
		config.Namespace, config.CatalogName = live, "catalog"
		config.CacheDuration, config.MaxCacheSize, config.GroupDuration = time.Minute, 8<<20, time.Second
		s.config = config
		var err error
		s.Broadcast, err = publish.Start(config)
		mt.Must(t, err)
		defer s.Close()
		test(s)
		same(t, s.warnings.take(), nil)
	})
}

// wantWarning requires just one since it was last called.
func (s *sink) wantWarning(words string) {
	s.Helper()
	if got := s.warnings.take(); len(got) != 1 || !strings.Contains(got[0], words) {
		s.Fatalf("got the warnings %q, want one that mentions %q", got, words)
	}
}

func (s *sink) dial(draft string, port int) moqt.Session {
	s.Helper()
	c := s.config.Config
	c.Listen, c.Port, c.Bind = false, port, s.network.Far
	mt.Must(s, c.SetDrafts(draft))
	session, err := endpoint.Dial(s.Context(), c)
	mt.Must(s, err)
	s.Cleanup(func() { session.Close("done") })
	session.Handle(moqt.Handler{})
	return session
}

func (s *sink) session() moqt.Session {
	if s.viewer == nil {
		s.viewer = s.dial("18", s.config.Port)
	}
	return s.viewer
}

// tryFetch asks for all that is cached of a track.
func (s *sink) tryFetch(name string) (objects []wire.Object, err error) {
	all := wire.Fetch{Type: wire.StandaloneFetch, End: wire.Location{Group: 2 * firstGroup}}
	_, err = s.session().Fetch(s.Context(), wire.Track{Namespace: live, Name: name}, all, wire.Params{}, func(o *wire.Object) error {
		if o.Status == wire.Normal {
			objects = append(objects, *o)
		}
		return nil
	})
	return objects, err
}

func (s *sink) fetch(name string) []wire.Object {
	s.Helper()
	objects, err := s.tryFetch(name)
	mt.Must(s, err)
	return objects
}

// place counts groups from firstGroup.
func place(l wire.Location) string { return fmt.Sprintf("%d.%d", l.Group-firstGroup, l.Object) }

// places returns those of a track's objects.
func (s *sink) places(name string) (all []string) {
	s.Helper()
	for _, o := range s.fetch(name) {
		all = append(all, place(o.Location))
	}
	return all
}

// document is a JSON object, as any reader would see it.
type document = map[string]any

func parse[T any](t testing.TB, text []byte) (value T) {
	t.Helper()
	mt.Must(t, json.Unmarshal(text, &value))
	return value
}

// latest returns the newest object of a catalog.
func (s *sink) latest(name string) document {
	s.Helper()
	objects := s.fetch(name)
	return parse[document](s, objects[len(objects)-1].Payload)
}

// has requires that a value has all that some JSON has. An object may have further fields,
// but none that the JSON gives as null.
func has(t testing.TB, got any, want string) {
	t.Helper()
	if !covers(got, parse[any](t, []byte(want))) {
		text, _ := json.Marshal(got)
		t.Fatalf("got %s, want at least %s", text, want)
	}
}

func covers(got, want any) bool {
	switch want := want.(type) {
	case document:
		fields, ok := got.(document)
		for name := range want {
			ok = ok && covers(fields[name], want[name])
		}
		return ok
	case []any:
		items, ok := got.([]any)
		ok = ok && len(items) == len(want)
		for i := range want {
			ok = ok && covers(items[i], want[i])
		}
		return ok
	}
	return got == want
}

// subscription is a moqt.Receiver that notes the place of each object.
type subscription struct {
	*moqt.Subscription
	journal
}

func (*subscription) Begin(*moqt.Stream)     {}
func (*subscription) End(*moqt.Stream, bool) {}

func (r *subscription) Object(_ context.Context, _ *moqt.Stream, o *wire.Object) error {
	r.note(place(o.Location))
	return nil
}

func (s *sink) subscribe(name string) *subscription {
	s.Helper()
	r := &subscription{}
	var err error
	r.Subscription, err = s.session().Subscribe(s.Context(), wire.Track{Namespace: live, Name: name}, wire.Params{}, r)
	mt.Must(s, err)
	_, err = r.Accepted()
	mt.Must(s, err)
	return r
}

// pad is a live Input, and an Encoder that notes what it is asked for.
type pad struct {
	*publish.Source
	mt.Pipeline
	sink     *sink
	caps     media.Caps
	settings publish.TrackSettings
	most     int64 // its max-bitrate

	keyFrames, bitrates journal
}

func (p *pad) Settings() (publish.TrackSettings, error) { return p.settings, nil }
func (p *pad) BitrateRange() (least, most int64)        { return 0, p.most }
func (p *pad) SetBitrate(rate int64)                    { p.bitrates.note(fmt.Sprint(rate)) }
func (*pad) Overshoots(_, _ int64)                      {}
func (p *pad) RequestKeyFrame(at time.Duration)         { p.keyFrames.note(fmt.Sprint(at)) }

// request adds a pad that has no caps yet.
func (s *sink) request(settings publish.TrackSettings) *pad {
	p := &pad{sink: s, settings: settings}
	p.Source = s.NewSource(p, s.pads)
	p.SetSegment(media.NewSegment(0, 0))
	p.SetTags(media.Tags{Bitrate: 64000}) // as an encoder does
	s.pads++
	return p
}

func (s *sink) link(caps media.Caps, settings publish.TrackSettings) *pad {
	s.Helper()
	p := s.request(settings)
	p.caps = caps
	mt.Must(s, p.SetCaps(s.Context(), caps))
	return p
}

// announce links a pad, and has its track declared with no media.
func (s *sink) announce(caps media.Caps, settings publish.TrackSettings) *pad {
	s.Helper()
	p := s.link(caps, settings)
	mt.Must(s, p.Gap())
	return p
}

// frame lasts 20 ms.
func frame(at time.Duration, flags media.Flags, size int) *media.Buffer {
	return media.NewBuffer(make([]byte, size), media.Meta{PTS: at, DTS: at, Duration: 20 * ms, Flags: flags})
}

func (p *pad) write(buffers ...*media.Buffer) {
	p.sink.Helper()
	for _, b := range buffers {
		copy(b.Memories[0], p.startOfFrame(b.Flags))
		mt.Must(p.sink, p.Write(p.sink.Context(), b))
	}
}

// startOfFrame returns what makes a frame one of the pad's codec.
func (p *pad) startOfFrame(flags media.Flags) []byte {
	switch {
	case p.caps.Type == opus.Type:
		return []byte{0xfc}
	case p.caps.Type != vp9.Type:
		return nil
	case flags&media.Delta != 0:
		return []byte{0x86}
	}
	return mt.Pack(mt.Hex("82498342"), uint64(p.caps.Int("width")-1)<<44|uint64(p.caps.Int("height")-1)<<28)
}

// keys writes a key frame of 100 bytes at each time.
func (p *pad) keys(times ...time.Duration) {
	p.sink.Helper()
	for _, at := range times {
		p.write(frame(at, 0, 100))
	}
}
