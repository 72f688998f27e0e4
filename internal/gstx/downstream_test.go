package gstx_test

import (
	"context"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/elements"
	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/task"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// spy passes LOCMAF on, and looks at its branch when moqsrc would.
type spy struct {
	mu       task.Cond
	buffers  int
	uses     []downstream.Use
	complete bool
}

var latestSpy *spy

func (*spy) Start() error { return nil }
func (*spy) Stop()        {}

func newSpy(e *gstx.Element) gstx.Impl {
	s := &spy{}
	sink, src := e.NewPad("sink", "sink"), e.NewPad("src", "src")
	sink.Chain = func(b *media.Buffer) error {
		s.mu.Do(func() {
			if src.Relinked() || s.buffers == 0 {
				branch := src.Branch()
				s.uses = append(s.uses, downstream.Of(branch))
				s.complete = branch.Complete()
			}
			s.buffers++
		})
		return src.PushAlone(slices.Concat(b.Memories...), b.Meta)
	}
	sink.Event = func(event gstx.Event) bool {
		if event.Type() == gst.EventTypeCaps {
			return e.Handled(src.SetCaps(event.Caps()))
		}
		return event.Forward()
	}
	sink.Add()
	src.Add()
	latestSpy = s
	return s
}

var register = sync.OnceFunc(func() {
	gst.Init(nil)
	caps := []media.Caps{media.AnyLOCMAF}
	class := &gstx.Class{
		Name: "spy", TypeName: "TestSpy", LongName: "Spy", Classification: "Generic", Description: "Spy", New: newSpy,
		Templates: []gstx.Template{
			{Name: "sink", Direction: gst.PadDirectionSink, Caps: caps}, {Name: "src", Direction: gst.PadDirectionSource, Caps: caps},
		},
	}
	if err := elements.Register(); err != nil {
		log.Fatal(err)
	}
	plugin, err := gst.GetRegistry().FindPlugin("locmaf")
	if err != nil || !gstx.Register(plugin, class) {
		log.Fatal("cannot register the spy")
	}
})

func TestMain(m *testing.M) {
	// Loading libgstlocmaf.so as well would start a second Go runtime.
	registry := filepath.Join(mt.Root(), "build", "registry-static.bin")
	if os.Unsetenv("GST_PLUGIN_PATH") != nil || os.Setenv("GST_REGISTRY", registry) != nil {
		log.Fatal("cannot set the environment")
	}
	m.Run()
}

func play(t *testing.T, branch string) (*gst.Pipeline, *spy) {
	register()
	_, port, _ := strings.Cut(nettest.FreeAddress(t), ":")
	branch = strings.NewReplacer("DIR", t.TempDir(), "PORT", port).Replace(branch)
	p, err := gst.NewPipelineFromString("videotestsrc is-live=true ! video/x-raw,format=I420,width=64,height=64,framerate=100/1 ! " +
		"x264enc tune=zerolatency key-int-max=10 ! locmafpay ! spy ! " + branch)
	mt.Must(t, err)
	t.Cleanup(func() { mt.Must(t, p.SetState(gst.StateNull)) })
	mt.Must(t, p.SetState(gst.StatePlaying))
	return p, latestSpy
}

// settlesOn waits until the branch was last seen complete and with a use, and then is left alone.
func (s *spy) settlesOn(t *testing.T, want downstream.Use) {
	t.Helper()
	looks, since := 0, 0
	if !s.mu.Await(context.Background(), launch.Patience, func() bool {
		if len(s.uses) != looks {
			looks, since = len(s.uses), s.buffers
		}
		return s.complete && s.uses[looks-1] == want && s.buffers > since+10
	}) {
		s.mu.Do(func() {
			t.Errorf("after %d buffers, the uses are %+v and complete is %v", s.buffers, s.uses, s.complete)
		})
		t.FailNow()
	}
}

var (
	player   = downstream.Use{Clocked: true}
	recorder = downstream.Use{Records: true}
	both     = downstream.Use{Records: true, Clocked: true}
	neither  = downstream.Use{}
)

func TestABranchIsKnownBeforeItsFirstFrameAndOnceItIsComplete(t *testing.T) {
	const (
		frames   = "locmafdepay ! h264parse ! "
		demuxed  = "locmafdepay ! qtdemux ! "
		file     = "filesink location=DIR/out "
		screen   = "fakesink sync=true "
		udp      = "udpsink host=127.0.0.1 port=PORT "
		restream = "moqsink mode=listener uri=moqt://127.0.0.1:0 "
		other    = " audiotestsrc is-live=true ! avenc_aac ! "
	)
	for branch, want := range map[string]downstream.Use{
		frames + "avdec_h264 ! " + screen:                                                               player,
		frames + screen + other + "mp4mux ! " + file:                                                    player,
		frames + "rtph264pay ! " + udp:                                                                  player,
		frames + "rtph264pay ! " + udp + "sync=false":                                                   recorder,
		frames + "mpegtsmux ! " + udp:                                                                   player,
		frames + "mpegtsmux ! tcpserversink host=127.0.0.1 port=0":                                      player,
		frames + "mpegtsmux ! srtsink uri=srt://127.0.0.1:PORT?mode=listener wait-for-connection=false": player,
		frames + "mp4mux ! " + file:                                                                     recorder,
		frames + "appsink":                                                                              both,
		frames + "splitmuxsink location=DIR/%d.mp4":                                                     recorder,
		restream:                     recorder,
		demuxed + file:               recorder,
		demuxed + restream:           recorder,
		demuxed + "mp4mux ! " + file: recorder,
		demuxed + "matroskamux name=m ! " + file + other + "m.":                          recorder,
		demuxed + "splitmuxsink location=DIR/%d.mp4":                                     recorder,
		demuxed + "h264parse ! mpegtsmux ! " + udp:                                       player,
		demuxed + "avdec_h264 ! " + screen + other + "mp4mux ! " + file:                  player,
		demuxed + "decodebin ! appsink":                                                  player,
		demuxed + "tee name=t ! queue ! " + file + "t. ! queue ! avdec_h264 ! " + screen: both,
		"queue ! " + demuxed + "queue ! " + file:                                         recorder,
		"tee ! " + demuxed + file:                                                        recorder,
		"parsebin ! mp4mux ! " + file:                                                    recorder,
		"parsebin ! avdec_h264 ! " + screen:                                              player,
		"decodebin ! " + screen:                                                          player,
		"decodebin ! appsink sync=false":                                                 neither,
		"decodebin ! x264enc tune=zerolatency ! mp4mux ! " + file:                        neither,
		"decodebin caps=video/x-h264 ! " + file:                                          recorder,
		"decodebin3 ! appsink":                                                           player,
		"decodebin3 caps=video/x-h264 ! " + file:                                         recorder,
		"( queue ! " + demuxed + file + ")":                                              recorder,
	} {
		t.Run("", func(t *testing.T) {
			t.Log(branch)
			_, s := play(t, branch)
			s.settlesOn(t, want)
			s.mu.Do(func() {
				if slices.ContainsFunc(s.uses, func(use downstream.Use) bool { return use != want }) {
					t.Errorf("the uses are %+v, want only %+v", s.uses, want)
				}
			})
		})
	}
}

func TestAPlayerIsToldFromARecorderThatWaitsBesideItOnceItIsLinked(t *testing.T) {
	_, s := play(t, "locmafdepay ! qtdemux ! avdec_h264 ! fakesink sync=true h264parse ! mp4mux ! fakesink async=false")
	s.settlesOn(t, player)
}

func TestARecorderIsSeenToComeAndGo(t *testing.T) {
	for _, way := range []string{"locmafdepay ! h264parse", "locmafdepay ! qtdemux ! queue", "parsebin", "decodebin3 caps=video/x-h264"} {
		t.Run(way, func(t *testing.T) {
			p, s := play(t, way+" ! tee name=t ! fakesink sync=true")
			s.settlesOn(t, player)
			tee, err := p.GetElementByName("t")
			mt.Must(t, err)
			sink, err := gst.NewElementWithProperties("fakesink", map[string]any{"async": false})
			mt.Must(t, err)
			mt.Must(t, p.Add(sink))
			sink.SyncStateWithParent()
			mt.Must(t, tee.Link(sink))
			s.settlesOn(t, both)
			tee.Unlink(sink)
			s.settlesOn(t, player)
		})
	}
}
