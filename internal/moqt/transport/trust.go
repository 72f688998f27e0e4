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
