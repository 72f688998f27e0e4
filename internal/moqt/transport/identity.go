package transport

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"fmt"
	"net"
	"sync/atomic"
	"time"
)

// Browsers accept a pinned certificate only if it lasts two weeks at most.
const (
	certLifetime = 13 * 24 * time.Hour
	renewBefore  = 2 * 24 * time.Hour
)

// identity is a listener's current certificate.
type identity struct {
	trust   Trust
	host    string
	current atomic.Pointer[tls.Certificate]
}

func (i *identity) hash() string {
	sum := sha256.Sum256(i.current.Load().Certificate[0])
	return hex.EncodeToString(sum[:])
}

func (i *identity) inFiles() bool { return i.trust.CertFile != "" || i.trust.KeyFile != "" }

// interval is how often refresh is due.
func (i *identity) interval() time.Duration {
	if i.inFiles() {
		return time.Second
	}
	return time.Hour
}

// refresh reads the files again, or renews a generated certificate that is
// near its end.
func (i *identity) refresh(now time.Time) error {
	if i.inFiles() {
		cert, err := tls.LoadX509KeyPair(i.trust.CertFile, i.trust.KeyFile)
		if err != nil {
			return fmt.Errorf("cannot load the certificate: %w; set both cert-file and key-file to PEM files, or neither", err)
		}
		i.current.Store(&cert)
		return nil
	}
	if cert := i.current.Load(); cert != nil && now.Add(renewBefore).Before(cert.Leaf.NotAfter) {
		return nil
	}
	cert, err := generate(i.host, now)
	if err == nil {
		i.current.Store(cert)
	}
	return err
}

// generate makes a short-lived self-signed certificate for host and loopback.
func generate(host string, now time.Time) (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "gst-locmaf"},
		NotBefore:   now.Add(-time.Hour), // for peers whose clocks are behind
		NotAfter:    now.Add(certLifetime),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	switch ip := net.ParseIP(host); {
	case ip == nil && host != "localhost":
		template.DNSNames = append(template.DNSNames, host)
	case ip != nil && !ip.IsLoopback():
		template.IPAddresses = append(template.IPAddresses, ip)
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}
