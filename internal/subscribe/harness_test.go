package subscribe

// A Receiver's two neighbours, on simulated time: a publisher, and a host that notes what its pads get.

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
	"gstlocmaf/tests/nettest"
)

const (
	ms        = time.Millisecond
	frameTime = 100 * ms
	gop       = 10 // frames
	oneWay    = 10 * ms
)

type network struct {
	*testing.T
	*nettest.Network
}

func run(t *testing.T, test func(n network)) {
	synctest.Test(t, func(t *testing.T) { test(network{t, nettest.NewNetwork(t, nettest.Conditions{Delay: oneWay}, 1)}) })
}

// endpoint returns the settings of either end, which reports to note.
func (n network) endpoint(bind func(*net.UDPAddr) (net.PacketConn, error), note func(string, ...any)) (endpoint.Config, endpoint.Events) {
	c := moqttest.Caller(n.T, bind, "18")
	c.Timeout = 5 * time.Second
	c.Fail = func(err error) { note("error: %v", err) }
	return c, endpoint.Events{
		Connected: func(moqt.Info) {}, Disconnected: func(moqt.Info, error) {}, Listening: func(int, string) {},
		Warn: func(err error) { note("warning: %v", err) },
	}
}

type publisher struct {
	*publish.Broadcast
	n       network
	sources []*publish.Source
	feeding sync.WaitGroup
}

// publish starts a listener with the namespace "live".
func (n network) publish(changes ...func(*publish.Config)) *publisher {
	c := publish.Config{Namespace: []string{"live"}, CatalogName: "catalog", MaxCacheSize: 1 << 24, CacheDuration: time.Minute, GroupDuration: gop * frameTime}
	c.Config, c.Events = n.endpoint(n.Near, n.Logf)
	c.Listen = true
	for _, change := range changes {
		change(&c)
	}
	b, err := publish.Start(c)
	mt.Must(n, err)
	p := &publisher{Broadcast: b, n: n}
	n.Cleanup(b.Close)
	n.Cleanup(p.feeding.Wait)
	return p
}

type input publish.TrackSettings

// otherHeader is the bitrate of a track whose CMAF header differs from the usual one.
const otherHeader = 123

type livePad struct {
	mt.Pipeline
	settings input
}

func (p livePad) Settings() (publish.TrackSettings, error) {
	return publish.TrackSettings(p.settings), nil
}

// feed publishes a CMAF track in real time. Its frames hold its name. It is video unless it has a language.
func (p *publisher) feed(settings input, length time.Duration) *publish.Source {
	return p.feedFrom(settings, 0, length)
}

// feedFrom is feed for a track that begins at a later media time.
func (p *publisher) feedFrom(settings input, from, length time.Duration) *publish.Source {
	source := p.NewSource(livePad{settings: settings}, len(p.sources))
	p.sources = append(p.sources, source)
	p.write(source, settings, from, length)
	return source
}

// takeBack returns a source whose feed has run out. A sleep alone does not tell the race detector that it has.
func takeBack(source *publish.Source) *publish.Source {
	synctest.Wait()
	return source
}

func (p *publisher) write(source *publish.Source, settings input, from, length time.Duration) {
	header := mt.Init{Timescale: 1000}
	if settings.Bitrate == otherHeader {
		header.Timescale = 2000
	}
	if settings.Lang == "" {
		header.Handler = "vide"
	}
	ctx, ticks := p.n.Context(), uint64(media.Ticks(frameTime, uint32(header.Timescale)))
	p.feeding.Go(func() {
		err := source.Write(ctx, media.NewBuffer(header.Bytes(), media.Untimed(0)))
		for i := uint64(from / frameTime); err == nil && i < uint64((from+length)/frameTime); i++ {
			chunk := mt.Frame(i*ticks, uint32(ticks), i%gop == 0 || settings.Lang != "", "<"+settings.Name)
			err = source.Write(ctx, media.NewBuffer(chunk, media.Untimed(0)))
			if !task.Sleep(ctx, frameTime) {
				return
			}
		}
		if ctx.Err() == nil && err != nil {
			p.n.Error(err)
		}
	})
}

// finish ends the broadcast once the feeds have run out.
func (p *publisher) finish() {
	p.feeding.Wait()
	for _, source := range p.sources {
		mt.Must(p.n, source.End(p.n.Context()))
	}
	p.feeding.Go(func() { _ = p.End(p.n.Context()) }) // which a broadcast on demand outlasts
	time.Sleep(time.Second)
}

// host is a Host.
type host struct {
	*Receiver
	t *testing.T

	mu       sync.Mutex
	base     time.Time // of running time
	branch   downstream.Branch
	relinked bool
	flow     error              // what a push returns
	cost     time.Duration      // and how long it takes
	during   func(event string) // if set, runs within each AddPad and EOS
	events   []string
	frames   map[string][]frame // by pad
	gaps     int
	stalls   []string
	listed   []Stream
}

// frame is a push, less any header.
type frame struct {
	track        string
	pts, running time.Duration
	hidden       bool
	flags        media.Flags
}

// play starts a caller, with more after its URL's fragment.
func (n network) play(more string, changes ...func(*Config)) *host {
	h := &host{t: n.T, base: time.Now(), branch: moqttest.Player, frames: map[string][]frame{}}
	u, err := msf.ParseURL("moqt://127.0.0.1#live--catalog" + more)
	mt.Must(n, err)
	c := Config{URL: u, CatalogName: "catalog", Latency: 200 * ms, SendGaps: true, MaxBufferSize: 1 << 20}
	c.Config, c.Events = n.endpoint(n.Far, h.note)
	for _, change := range changes {
		change(&c)
	}
	h.Receiver, err = Start(c, h)
	mt.Must(n, err)
	n.Cleanup(h.Close)
	h.SetPlaying(true)
	return h
}

func (h *host) set(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
}

// asOwner runs a command in the owner's goroutine, and waits for it.
func (h *host) asOwner(command func(*owner)) {
	_, err := call(h.Receiver, func(o *owner) (any, error) {
		command(o)
		return nil, nil
	})
	mt.Must(h.t, err)
}

func (h *host) note(format string, args ...any) {
	h.set(func() { h.events = append(h.events, fmt.Sprintf(format, args...)) })
}

// call notes an event that the application could act on before it is over.
func (h *host) call(event string) {
	var during func(string)
	h.set(func() { during = h.during })
	if during != nil {
		during(event)
	}
	h.note("%s", event)
}

// want requires that the events since the last call begin with these texts, and that there are no others.
func (h *host) want(events ...string) {
	h.t.Helper()
	h.mu.Lock()
	defer h.mu.Unlock()
	if !slices.EqualFunc(h.events, events, strings.HasPrefix) {
		h.t.Errorf("the events are\n%q, want\n%q", h.events, events)
	}
	h.events = nil
}

// forget drops the events and frames so far.
func (h *host) forget() {
	h.set(func() {
		h.events = nil
		clear(h.frames)
	})
}

func (h *host) pushed(pad string) (all []frame) {
	h.set(func() { all = slices.Clone(h.frames[pad]) })
	return all
}

func (h *host) shown(pad string) []frame {
	h.t.Helper()
	all := slices.DeleteFunc(h.pushed(pad), func(f frame) bool { return f.hidden })
	if len(all) == 0 {
		h.t.Fatalf("%s has shown nothing, after %q", pad, h.events)
	}
	return all
}

func (h *host) RunningTime() (running time.Duration) {
	h.set(func() { running = time.Since(h.base) })
	return running
}

func (h *host) TrackStalled(pad, track string, stalled bool) {
	h.set(func() { h.stalls = append(h.stalls, fmt.Sprint(pad, " ", track, " ", stalled)) })
}

func (h *host) Decodes(string) bool          { return true }
func (h *host) PadsAdded()                   { h.note("no more pads") }
func (h *host) CatalogChanged([]byte)        {}
func (h *host) ListStreams(streams []Stream) { h.set(func() { h.listed = streams }) }
func (h *host) StreamsSelected([]string)     {}

func (h *host) AddPad(name, _ string, _ []media.Caps, _ bool) (Pad, error) {
	h.call(name + " added")
	return &pad{host: h, name: name}, nil
}

type pad struct {
	moqttest.PlayerPad
	*host
	name    string
	segment media.Segment
}

func (p *pad) Branch() (b downstream.Branch) {
	p.set(func() { b = p.branch })
	return b
}

func (p *pad) Relinked() (relinked bool) {
	p.set(func() { relinked, p.relinked = p.relinked, false })
	return relinked
}

func (p *pad) SetCaps(media.Caps) error   { return nil }
func (p *pad) SetSegment(s media.Segment) { p.segment = s }
func (p *pad) Gap(_, _ time.Duration)     { p.set(func() { p.gaps++ }) }
func (p *pad) EOS()                       { p.call(p.name + " eos") }
func (p *pad) Remove()                    { p.note("%s removed", p.name) }

func (p *pad) PushAlone(data []byte, m media.Meta) (flow error) {
	if m.PTS == media.None {
		return nil
	}
	f := frame{
		track: string(data[bytes.LastIndexByte(data, '<')+1:]),
		pts:   m.PTS, running: p.segment.Running(m.PTS), hidden: m.PTS+m.Duration <= p.segment.Start, flags: m.Flags,
	}
	var cost time.Duration
	p.set(func() {
		p.frames[p.name] = append(p.frames[p.name], f)
		flow = p.flow
		cost = p.cost
	})
	task.Sleep(p.t.Context(), cost)
	return flow
}

// wantRun requires frames that follow one another from one media time to another, both included.
func wantRun(t testing.TB, frames []frame, first, last time.Duration) {
	t.Helper()
	if len(frames) != int((last-first)/frameTime)+1 {
		t.Fatalf("got %d frames, want those from %v to %v: %v", len(frames), first, last, frames)
	}
	for i, f := range frames {
		if f.pts != first+time.Duration(i)*frameTime {
			t.Fatalf("frame %d is at %v, in a run from %v", i, f.pts, first)
		}
	}
}
