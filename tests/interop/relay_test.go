//go:build relay

package interop

import (
	"crypto/sha256"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// relay is a relay and the media that is sent through it.
type relay struct {
	*launch.Process
	t                          *testing.T
	address, certFile, keyFile string
	public                     string
	video, audio               *source
}

func newRelay(t *testing.T) *relay {
	t.Helper()
	r := &relay{t: t, address: nettest.FreeAddress(t)}
	r.video, r.audio = newSource(t, videoTrack(t, broadcastSeconds, 0)), newSource(t, audioTrack(t, broadcastSeconds))
	r.certFile, r.keyFile = nettest.Certificate(t)
	return r
}

// newMoqRelay starts a moq-relay that demands a token outside the paths that match public. It can be
// started again at the same address.
func newMoqRelay(t *testing.T, public string) *relay {
	t.Helper()
	r := newRelay(t)
	r.public = public
	r.start()
	return r
}

func (r *relay) start() {
	r.t.Helper()
	r.Process = launch.Command(r.t, []string{"NO_COLOR=1"}, launch.Cached(r.t, "moq-relay-0.17.10", "bin", "moq-relay"),
		"--listen", r.address, "--connect-bind", "127.0.0.1:0", "--listen-tls-cert", r.certFile, "--listen-tls-key", r.keyFile, "--auth-public", r.public)
	r.Await("listening")
	requireOnlyLoopback(r.t, r.address)
}

func (r *relay) publish(l link, pack string) *launch.Process {
	r.t.Helper()
	return r.publishAt(r.address, l, pack)
}

func (r *relay) publishAt(address string, l link, pack string) *launch.Process {
	r.t.Helper()
	sink := launch.Drive(r.t, "moqsink name=sink"+l.caller(address, r.certFile)+fmt.Sprintf(
		"filesrc location=%s ! %s sink.sink_0 filesrc location=%s ! %[2]s sink.sink_1",
		mt.Save(r.t, videoTrack(r.t, broadcastSeconds, 0)), pack, mt.Save(r.t, audioTrack(r.t, broadcastSeconds))))
	sink.Await("moq-connected")
	l.requireConnected(r.t, sink)
	return sink
}

func (r *relay) subscribe(l link, packaging string) *launch.Process {
	r.t.Helper()
	return launch.Drive(r.t, "moqsrc"+l.caller(r.address, r.certFile)+frames(packaging))
}

// play is subscribe for a player of LOCMAF. Sinks that ignore the clock make a recorder, which
// does not keep to the live edge. These take each frame at its running time, with no latency.
func (r *relay) play(l link) *launch.Process {
	r.t.Helper()
	sink := fmt.Sprintf("fakesink sync=true ts-offset=%d", -latency.Nanoseconds())
	return launch.Drive(r.t, "moqsrc"+l.caller(r.address, r.certFile)+strings.ReplaceAll(frames("locmaf"), "fakesink", sink))
}

// requirePlays returns the index of the first video sample that src got.
func (r *relay) requirePlays(src *launch.Process) int {
	r.t.Helper()
	r.audio.requireRun(r.t, awaitFrames(src, "audio", audioFrames))
	return r.video.requireRun(r.t, awaitFrames(src, "video", videoFrames))
}

// Each publisher's link meets each subscriber's, so LOCMAF 0.2 crosses between
// the integer codings of drafts 16 and 18 or 22 in both directions.
func TestMoqRelayFansOutAcrossDrafts(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, packaging, pack string
		publishers            []link
	}{
		{"locmaf-0.2", "locmaf", "locmafpay !", links},
		{"locmaf-0.3", "locmaf", "locmafpay locmaf-version=0.3 !", []link{{18, false}, {22, false}}},
		{"cmaf", "cmaf", "", []link{{18, false}, {22, false}}},
		{"loc", "loc", "qtdemux !", []link{{18, false}, {22, false}}},
	} {
		for _, from := range c.publishers {
			t.Run(c.name+"-from-"+from.String(), func(t *testing.T) {
				t.Parallel()
				r := newMoqRelay(t, "**")
				r.publish(from, c.pack)
				var receivers []*launch.Process
				for _, to := range links {
					receivers = append(receivers, r.subscribe(to, c.packaging))
				}
				for i, src := range receivers {
					t.Log("checking", links[i])
					r.requirePlays(src)
					links[i].requireConnected(t, src)
				}
			})
		}
	}
}

// eachLink runs a test with a publisher of LOCMAF 0.2 and a playing subscriber.
func eachLink(t *testing.T, test func(t *testing.T, r *relay, l link, sink, src *launch.Process)) {
	t.Parallel()
	for _, l := range []link{{16, false}, {18, false}, {18, true}, {22, false}} {
		t.Run(l.String(), func(t *testing.T) {
			t.Parallel()
			r := newMoqRelay(t, "**")
			src := r.play(l) // before there is anything to play
			src.Await("moq-connected")
			sink := r.publish(l, "locmafpay !")
			r.requirePlays(src)
			test(t, r, l, sink, src)
		})
	}
}

func TestMoqRelayStartsALateJoinerAtTheCurrentGroup(t *testing.T) {
	eachLink(t, func(t *testing.T, r *relay, l link, sink, src *launch.Process) {
		now := r.video.index[src.AwaitMore("video", 1).MD5]
		if first := r.requirePlays(r.subscribe(l, "locmaf")); first <= now-framerate {
			t.Errorf("a subscriber that joined after frame %d starts at frame %d", now, first)
		}
		if n := sink.Stat("sink", "subscribers"); n != 1 {
			t.Errorf("moqsink has %d subscribers, want only the relay", n)
		}
	})
}

// requireResumes waits for each track to go on after a break that is yet to end:
// from a sync sample, with no further loss, and back at the live edge. How soon it
// gets there is for tests/simulation to judge.
func (r *relay) requireResumes(src *launch.Process, repair func()) {
	r.t.Helper()
	before := map[string]int{"video": len(src.Buffers("video")), "audio": len(src.Buffers("audio"))}
	repair()
	for name, s := range map[string]*source{"video": r.video, "audio": r.audio} {
		n := before[name]
		all := awaitFrames(src, name, n+videoFrames)
		for s.index[all[n].MD5] == s.index[all[n-1].MD5]+1 && (all[n].PTS-all[n-1].PTS).Abs() < 2*time.Second/framerate {
			n++
			all = awaitFrames(src, name, n+videoFrames)
		}
		s.requireRun(r.t, all[n:])
		// Frames before the live edge are for the decoder only, and have no running time.
		shown := src.AwaitBuffer(name, func(b launch.Buffer) bool {
			return b.Running >= 0 && (b.Running-b.Arrival).Abs() < 500*time.Millisecond
		})
		if shown.Running <= all[n-1].Running {
			r.t.Fatalf("%s broke off at %v, and goes on at %v", name, all[n-1].Running, shown.Running)
		}
	}
}

func TestMoqRelayRestartIsSurvivedByBothEnds(t *testing.T) {
	eachLink(t, func(t *testing.T, r *relay, _ link, sink, src *launch.Process) {
		r.requireResumes(src, func() {
			r.Kill()
			sink.Await("moq-disconnected")
			r.start()
		})
		for name, p := range map[string]*launch.Process{"sink": sink, "src": src} {
			if p.Stat(name, "reconnects") == 0 {
				t.Errorf("the %s counts no reconnection", name)
			}
		}
	})
}

func TestMoqRelaySubscriberSurvivesAKilledPublisher(t *testing.T) {
	eachLink(t, func(_ *testing.T, r *relay, l link, sink, src *launch.Process) {
		r.requireResumes(src, func() {
			sink.Kill()
			r.publish(l, "locmafpay !")
		})
	})
}

func TestMoqRelayPassesOnTheEnd(t *testing.T) {
	eachLink(t, func(t *testing.T, _ *relay, _ link, sink, src *launch.Process) {
		sink.Send("eos")
		sink.Succeeds()
		launch.Contains(t, src.Succeeds(), "Got EOS")
	})
}

func TestMoqRelayRefusalIsFinal(t *testing.T) {
	t.Parallel()
	r := newMoqRelay(t, "public/**")
	for _, l := range []link{{16, false}, {18, false}, {22, false}} {
		src := launch.Drive(t, "moqsrc"+l.caller(r.address+"/private", r.certFile)+"! fakesink")
		src.Fails("unauthorized")
		if strings.Contains(src.Output(), "gave up") {
			t.Errorf("moqsrc kept trying over %v", l)
		}
	}
}

func TestMoqRelaysNamespacesAreListedWhenOursIsMissing(t *testing.T) {
	eachLink(t, func(t *testing.T, r *relay, l link, _, _ *launch.Process) {
		wrong := strings.Replace(l.caller(r.address, r.certFile), "#live", "#life", 1) + "timeout=3000 "
		launch.Drive(t, "moqsrc"+wrong+"! fakesink").Fails("uri asks for #life--catalog, and the peer offers #live--catalog")
	})
}

func TestMoqWatchPlaysThroughMoqRelay(t *testing.T) {
	t.Parallel()
	for name, pack := range watched {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newMoqRelay(t, "**")
			launch.Drive(t, "moqsink name=sink cmaf-twins=true uri=moqt://"+r.address+" ca-file="+r.certFile+
				liveH264+pack+"! sink."+liveAAC+pack+"! sink.").Await("moq-connected")
			playInWatch(t, r.address, r.certHash())
		})
	}
}

func (r *relay) certHash() string {
	certificate, _ := pem.Decode(mt.File(r.t, r.certFile))
	return fmt.Sprintf("%x", sha256.Sum256(certificate.Bytes))
}

// The second viewer joins late, and on a lossy path.
func TestShakaPlaysAnEncryptedBroadcastThroughMoqRelay(t *testing.T) {
	t.Parallel()
	for scheme, version := range map[string]string{"cbcs": "0.2", "cenc": "0.3"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			r := newMoqRelay(t, "**")
			pipeline := strings.Replace(encryptedLive(scheme, "locmaf-version="+version), "key-int-max=25", "key-int-max=50 bitrate=900", 1)
			launch.Drive(t, "moqsink name=sink uri=moqt://"+r.address+" ca-file="+r.certFile+pipeline).Await("moq-connected")
			requireKeySystem(t, browse(t, "shaka.mjs", servePage(t, shaka, r.address, r.certHash()), "4", 4), scheme)

			const seconds = 20
			b := startBrowser(t, "shaka.mjs", servePage(t, shaka, nettest.NewProxy(t, r.address, lossy).Address, r.certHash()), fmt.Sprint(seconds))
			requireKeySystem(t, b.requirePlayed(seconds), scheme)
			t.Logf("it discards %d objects", b.discarded())
		})
	}
}

func TestJoinerAtMoqRelaySeesOnlyTheCurrentTrack(t *testing.T) {
	t.Parallel()
	for _, l := range links {
		t.Run(l.String(), func(t *testing.T) {
			t.Parallel()
			r := newMoqRelay(t, "**")
			requireJoinerSeesOnlyTheCurrentTrack(t, l.caller(r.address, r.certFile))
		})
	}
}
