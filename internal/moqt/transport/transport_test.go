package transport

import (
	"context"
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// public is the one identity that the system trusts in these tests.
var public Trust

// TestMain sets the system's roots, which are read only once.
func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "roots")
	if err == nil {
		defer os.RemoveAll(dir) //nolint:errcheck // it is a temporary folder
		public, err = writeIdentity(dir, time.Now())
	}
	err = errors.Join(err, os.Setenv("SSL_CERT_FILE", public.CertFile))
	if err != nil {
		panic(err)
	}
	m.Run()
}

func writeIdentity(dir string, now time.Time) (files Trust, err error) {
	files.CertFile, files.KeyFile, err = nettest.WriteCertificate(dir, now)
	return files, err
}

func dial(t *testing.T, e Endpoint) (*Conn, error) {
	e.Host, e.Path, e.ALPNs = "127.0.0.1", "/", []string{"moqt-16", "moqt-18"}
	return nettest.Persist(func() (*Conn, error) { return Dial(t.Context(), e, func(err error) { t.Error(err) }) })
}

// echo starts a listener that returns what comes on a stream, until ctx ends.
func echo(ctx context.Context, t *testing.T, identity Trust) (l *Listener, wait func()) {
	t.Helper()
	l, err := Listen(Endpoint{Host: "127.0.0.1", ALPNs: []string{"moqt-18"}, Trust: identity})
	mt.Must(t, err)
	var serving sync.WaitGroup
	serving.Go(func() {
		l.Serve(ctx, func(err error) { t.Error(err) }, func(c *Conn) {
			if s, err := c.AcceptStream(ctx); err == nil {
				_, _ = io.Copy(s, s)
			}
			_ = c.CloseWithError(0, "")
		})
	})
	t.Cleanup(serving.Wait)
	return l, serving.Wait
}

// call makes one round trip.
func call(t *testing.T, l *Listener, web bool, trust Trust) error {
	t.Helper()
	c, err := dial(t, Endpoint{Port: l.Port(), OnlyWebTransport: web, Trust: trust})
	if err != nil {
		return err
	}
	defer c.CloseWithError(0, "") //nolint:errcheck // the round trip is the result
	s, err := c.OpenStream()
	mt.Must(t, err)
	if _, isWeb := c.carrier.(webSession); c.ALPN != "moqt-18" || isWeb != web || s.(*stream).scheduler == nil {
		t.Errorf("got %q over %v, with the scheduler %v", c.ALPN, c.Protocol(), s.(*stream).scheduler)
	}
	_, err = s.Write([]byte{1})
	if err == nil {
		_, err = io.ReadFull(s, []byte{0})
	}
	return err
}

func TestTrust(t *testing.T) {
	private, err := writeIdentity(t.TempDir(), time.Now())
	mt.Must(t, err)
	expired, err := writeIdentity(t.TempDir(), time.Now().Add(-2*certLifetime))
	mt.Must(t, err)
	known, _ := echo(t.Context(), t, public)
	own, _ := echo(t.Context(), t, private)
	old, _ := echo(t.Context(), t, expired)
	generated, _ := echo(t.Context(), t, Trust{})
	block, _ := pem.Decode(mt.File(t, private.CertFile))
	openssl := strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(block.Bytes)), " ", ":")

	for name, c := range map[string]struct {
		listener *Listener
		trust    Trust
		refusal  string
	}{
		"system roots":               {listener: known},
		"unknown to the system":      {listener: generated, refusal: "cert-hash=" + generated.CertHash()},
		"ca-file":                    {listener: own, trust: Trust{CAFile: private.CertFile}},
		"ca-file replaces the roots": {known, Trust{CAFile: private.CertFile}, "is not trusted"},
		"expired":                    {old, Trust{CAFile: expired.CertFile}, "expired"},
		"missing ca-file":            {own, Trust{CAFile: filepath.Join(t.TempDir(), "none")}, "cannot read ca-file"},
		"ca-file with only a key":    {own, Trust{CAFile: private.KeyFile}, "holds no certificate"},
		"cert-hash":                  {listener: generated, trust: Trust{CertHash: generated.CertHash()}},
		"cert-hash with colons":      {listener: own, trust: Trust{CertHash: openssl}},
		"wrong cert-hash":            {known, Trust{CertHash: own.CertHash()}, "not the one in cert-hash"},
		"cert-hash beats tls-verify": {known, Trust{CertHash: own.CertHash(), Insecure: true}, "not the one in cert-hash"},
		"short cert-hash":            {own, Trust{CertHash: "abcd"}, "64 hex digits"},
		"no verification":            {listener: generated, trust: Trust{Insecure: true}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, web := range []bool{false, true} {
				err := call(t, c.listener, web, c.trust)
				if c.refusal == "" {
					mt.Must(t, err)
					continue
				}
				mt.WantError(t, err, c.refusal)
				if !errors.As(err, new(Refusal)) {
					t.Errorf("%v would be tried again", err)
				}
			}
		})
	}
}

func TestListenNamesCauseAndRemedy(t *testing.T) {
	l, _ := echo(t.Context(), t, Trust{})
	_, err := Listen(Endpoint{Host: "127.0.0.1", Port: l.Port()})
	mt.WantError(t, err, "the port is in use")
	_, err = Listen(Endpoint{Host: "127.0.0.1", Trust: Trust{CertFile: public.CertFile}})
	mt.WantError(t, err, "both cert-file and key-file")
}

func TestGeneratedCertificateIsRenewedInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reported := make(chan string, 100)
		l := &Listener{OnCertificate: func(hash string, err error) { reported <- fmt.Sprint(hash, err) }}
		mt.Must(t, l.identity.refresh(time.Now()))
		go l.renew(t.Context())
		for hash, day := l.CertHash(), 0; day < 60; day++ {
			time.Sleep(24 * time.Hour)
			synctest.Wait()
			leaf := l.identity.current.Load().Leaf
			// Browsers refuse to pin a certificate that lasts over two weeks.
			if time.Until(leaf.NotAfter) < 24*time.Hour || leaf.NotAfter.Sub(leaf.NotBefore) > 14*24*time.Hour {
				t.Fatalf("at %v the certificate lasts from %v to %v", time.Now(), leaf.NotBefore, leaf.NotAfter)
			}
			if l.CertHash() != hash {
				hash = l.CertHash()
				if <-reported != fmt.Sprint(hash, nil) {
					t.Fatal("the new hash was not reported")
				}
			}
			if len(reported) > 0 {
				t.Fatal("a hash was reported that is not new")
			}
		}
	})
}

func TestNewCallersGetTheNewCertificate(t *testing.T) {
	dir := t.TempDir()
	files, err := writeIdentity(dir, time.Now())
	mt.Must(t, err)
	for _, identity := range []Trust{{}, files} {
		l, _ := echo(t.Context(), t, identity)
		before := l.CertHash()
		_, err = writeIdentity(dir, time.Now())
		mt.Must(t, errors.Join(err, l.identity.refresh(time.Now().Add(certLifetime-time.Hour))))
		mt.Must(t, call(t, l, false, Trust{CertHash: l.CertHash()}))
		mt.WantError(t, call(t, l, false, Trust{CertHash: before}), "cert-hash="+l.CertHash())
	}
}

func TestQlog(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	t.Setenv("QLOGDIR", dir)
	ctx, stop := context.WithCancel(t.Context())
	l, wait := echo(ctx, t, public)
	err := call(t, l, false, Trust{})
	stop()
	mt.Must(t, err)
	wait()
	for _, side := range []string{"client", "server"} {
		logs, _ := filepath.Glob(filepath.Join(dir, "*_"+side+".sqlog"))
		if len(logs) != 1 || !strings.Contains(string(mt.File(t, logs[0])), "packet_sent") {
			t.Errorf("the %s left %v, want one log of its packets", side, logs)
		}
	}

	// A folder that cannot be made must not end the host.
	t.Setenv("QLOGDIR", filepath.Join(public.CertFile, "below"))
	l, _ = echo(t.Context(), t, public)
	mt.Must(t, call(t, l, false, Trust{}))
}
