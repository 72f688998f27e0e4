package nettest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	mt "gstlocmaf/tests/mediatest"
)

// WriteCertificate writes a self-signed certificate for loopback, which is valid
// for a day either side of now, as cert.pem and key.pem in a folder.
func WriteCertificate(dir string, now time.Time) (certFile, keyFile string, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", "", err
	}
	template := &x509.Certificate{
		NotBefore: now.Add(-24 * time.Hour), NotAfter: now.Add(24 * time.Hour),
		DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	return certFile, keyFile, errors.Join(certErr, keyErr,
		os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600),
		os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
}

// Certificate is WriteCertificate for the length of a test.
func Certificate(t testing.TB) (certFile, keyFile string) {
	t.Helper()
	certFile, keyFile, err := WriteCertificate(t.TempDir(), time.Now())
	mt.Must(t, err)
	return certFile, keyFile
}

// ServerTLS returns the settings of a server that speaks one protocol.
func ServerTLS(t testing.TB, alpn string) *tls.Config {
	t.Helper()
	cert, err := tls.LoadX509KeyPair(Certificate(t))
	mt.Must(t, err)
	return &tls.Config{Certificates: []tls.Certificate{cert}, NextProtos: []string{alpn}}
}

// Persist dials again, as an element does, if a busy machine is slow to shake hands.
func Persist[Conn any](dial func() (Conn, error)) (Conn, error) {
	conn, err := dial()
	for tries := 0; tries < 5 && os.IsTimeout(err); tries++ {
		conn, err = dial()
	}
	return conn, err
}
