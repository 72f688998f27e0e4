//go:build relay

package interop

import (
	"path/filepath"
	"testing"

	"gstlocmaf/internal/nettest"
	"gstlocmaf/tests/launch"
)

// eachCloudflare runs a test with a playing subscriber behind each version of
// moq-relay-ietf. The publisher reaches the relay through the proxy.
func eachCloudflare(t *testing.T, test func(r *relay, proxy *nettest.Proxy, publish func() *launch.Process, sink, src *launch.Process)) {
	t.Parallel()
	for version, l := range map[string]link{"0.7.31": {16, false}, "0.8.0": {18, false}} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			r := newRelay(t)
			r.Process = launch.Command(t, []string{"NO_COLOR=1"}, launch.Cached(t, "moq-relay-ietf-"+version, "bin", "moq-relay-ietf"),
				"--bind", r.address, "--tls-cert", r.certFile, "--tls-key", r.keyFile, "--coordinator-file", filepath.Join(t.TempDir(), "relays"))
			r.Await("listening")
			requireOnlyLoopback(t, r.address)
			proxy := nettest.NewProxy(t, r.address, nettest.Conditions{})
			publish := func() *launch.Process { return r.publishAt(proxy.Address, l, "locmafpay !") }
			sink, src := publish(), r.subscribe(l, "locmaf")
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

func TestCloudflarePassesOnTheEnd(t *testing.T) {
	eachCloudflare(t, func(r *relay, _ *nettest.Proxy, _ func() *launch.Process, sink, src *launch.Process) {
		sink.Send("eos")
		sink.Succeeds()
		launch.Contains(r.t, src.Succeeds(), "Got EOS")
	})
}
