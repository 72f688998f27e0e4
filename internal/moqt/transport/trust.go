package transport

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
)

// Trust holds the TLS settings of either end.
type Trust struct {
	CertFile, KeyFile string // a listener's identity, in PEM
	CAFile            string // replaces the system's roots
	CertHash          string // pins the listener's certificate by SHA-256
	Insecure          bool   // accept any certificate
}

// Check reports settings that no caller could use.
func (t Trust) Check() error {
	_, err := t.clientConfig("")
	return err
}

var errWrongHash = errors.New("its SHA-256 is not the one in cert-hash")

func (t Trust) clientConfig(host string) (*tls.Config, error) {
	config := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS13, InsecureSkipVerify: t.Insecure}
	switch {
	case t.CertHash != "":
		want, err := hex.DecodeString(strings.ReplaceAll(strings.TrimSpace(t.CertHash), ":", ""))
		if err != nil || len(want) != sha256.Size {
			return nil, errors.New("cert-hash is not a SHA-256; give the 64 hex digits that the listener reports")
		}
		config.InsecureSkipVerify = true // the pin replaces the chain and the name
		config.VerifyConnection = func(s tls.ConnectionState) error {
			if got := sha256.Sum256(s.PeerCertificates[0].Raw); !bytes.Equal(got[:], want) {
				return &tls.CertificateVerificationError{UnverifiedCertificates: s.PeerCertificates, Err: errWrongHash}
			}
			return nil
		}
	case t.CAFile != "":
		pem, err := os.ReadFile(t.CAFile)
		if err != nil {
			return nil, fmt.Errorf("cannot read ca-file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("ca-file %s holds no certificate; give a PEM file", t.CAFile)
		}
	}
	return config, nil
}

// ErrNotYetValid is wrapped by the error for a certificate whose time has not come. That is
// no Refusal, since a machine with no battery starts in the past until NTP sets its clock.
var ErrNotYetValid = errors.New("check this machine's clock")

// explainCertificate adds the remedy to an error that is about the peer's certificate.
func explainCertificate(e Endpoint, err error) error {
	bad, ok := errors.AsType[*tls.CertificateVerificationError](err)
	if !ok {
		return err
	}
	now := time.Now()
	for _, cert := range bad.UnverifiedCertificates {
		if now.Before(cert.NotBefore) && !errors.Is(bad, errWrongHash) {
			return fmt.Errorf("the certificate of %s is not valid until %s, and here it is %s; %w",
				e.Address(), cert.NotBefore.UTC().Format(time.RFC3339), now.UTC().Format(time.RFC3339), ErrNotYetValid)
		}
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](bad); ok && invalid.Reason == x509.Expired {
		return Refuse(fmt.Errorf("the certificate of %s is not trusted: %w; renew it, or check this machine's clock", e.Address(), bad.Err))
	}
	return Refuse(fmt.Errorf("the certificate of %s is not trusted: %w; set ca-file, or cert-hash=%x if that is "+
		"the hash that the listener reports, or tls-verify=false for a test",
		e.Address(), bad.Err, sha256.Sum256(bad.UnverifiedCertificates[0].Raw)))
}
