//go:build relay

package interop

import (
	"path/filepath"
	"testing"

	"gstlocmaf/tests/launch"
	"gstlocmaf/tests/nettest"
)

// cloudflareLinks has the draft of each version of moq-relay-ietf.
var cloudflareLinks = map[string]link{"0.7.31": {16, false}, "0.8.0": {18, false}}

func newCloudflareRelay(t *testing.T, version string) *relay {
	t.Helper()
	r := newRelay(t)
	r.Process = launch.Command(t, []string{"NO_COLOR=1"}, launch.Cached(t, "moq-relay-ietf-"+version, "bin", "moq-relay-ietf"),
		"--bind", r.address, "--tls-cert", r.certFile, "--tls-key", r.keyFile, "--coordinator-file", filepath.Join(t.TempDir(), "relays"))
	r.Await("listening")
	requireOnlyLoopback(t, r.address)
	return r
}

// eachCloudflare runs a test with a playing subscriber behind each version. The publisher
// reaches the relay through the proxy.
func eachCloudflare(t *testing.T, test func(r *relay, proxy *nettest.Proxy, publish func() *launch.Process, sink, src *launch.Process)) {
	t.Parallel()
	for version, l := range cloudflareLinks {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			r := newCloudflareRelay(t, version)
			proxy := nettest.NewProxy(t, r.address, nettest.Conditions{})
			publish := func() *launch.Process { return r.publishAt(proxy.Address, l, "locmafpay !") }
			sink, src := publish(), r.play(l)
			r.requirePlays(src)
			test(r, proxy, publish, sink, src)
		})
	}
}

func TestCloudflareViewerResumesWhenThePublisherRestarts(t *testing.T) {
	eachCloudflare(t, func(r *relay, _ *nettest.Proxy, publish func() *launch.Process, sink, src *launch.Process) {
		r.requireResumes(src, func() {
			sink.Kill()
			publish().Await("^WARNING.*hold the name")
		})
	})
}

func TestCloudflareViewerResumesWhenThePublisherChangesItsUplink(t *testing.T) {
	eachCloudflare(t, func(r *relay, proxy *nettest.Proxy, _ func() *launch.Process, sink, src *launch.Process) {
		r.requireResumes(src, func() {
			proxy.Sever()
			sink.Await("^WARNING: lost the connection")
		})
	})
}

func TestCloudflareCarriesEachPackagingToAnEarlyAndALateViewerAndEnds(t *testing.T) {
	t.Parallel()
	for version, l := range cloudflareLinks {
		for packaging, pack := range map[string]string{"locmaf": "locmafpay !", "cmaf": "", "loc": "qtdemux !"} {
			t.Run(version+"-"+packaging, func(t *testing.T) {
				t.Parallel()
				r := newCloudflareRelay(t, version)
				early := r.subscribe(l, packaging)
				early.Await("moq-connected")
				sink := r.publish(l, pack)
				r.requirePlays(early)
				now := r.video.index[early.AwaitMore("video", 1).MD5]
				late := r.subscribe(link{l.draft, true}, packaging)
				if first := r.requirePlays(late); first <= now-framerate {
					t.Errorf("a subscriber that joined after frame %d starts at frame %d", now, first)
				}
				sink.Send("eos")
				sink.Succeeds()
				launch.Contains(t, early.Succeeds(), "Got EOS")
				launch.Contains(t, late.Succeeds(), "Got EOS")
			})
		}
	}
}

func TestCloudflaresDraftIsNamedWhenWeLackIt(t *testing.T) {
	t.Parallel()
	r := newCloudflareRelay(t, "0.8.0")
	launch.Drive(t, "moqsrc drafts=22,16 uri=moqt://"+r.address+" ca-file="+r.certFile+" ! fakesink").
		Fails("this end has 22, 16, and " + r.address + " has 18")
}

func TestJoinerAtCloudflareSeesOnlyTheCurrentTrack(t *testing.T) {
	t.Parallel()
	for version, l := range cloudflareLinks {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			r := newCloudflareRelay(t, version)
			requireJoinerSeesOnlyTheCurrentTrack(t, l.caller(r.address, r.certFile))
		})
	}
}
