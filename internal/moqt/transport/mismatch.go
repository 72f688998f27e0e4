package transport

// What can be told to a user whose two ends have no draft in common.

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
)

// DraftMismatch is the error for a peer that has none of our drafts. The lists are of ALPNs.
type DraftMismatch struct {
	Peer         string
	Ours, Theirs []string
}

func (e *DraftMismatch) Error() string {
	theirs := "does not say which it has over this transport"
	if len(e.Theirs) > 0 {
		theirs = "has " + spell(e.Theirs, "one before 15")
	}
	return fmt.Sprintf("no MOQT draft is in common: this end has %s, and %s %s; check drafts and the scheme of the URI",
		spell(e.Ours, "11"), e.Peer, theirs)
}

// mismatch returns the error for a caller whose listener has only those drafts.
func (e Endpoint) mismatch(theirs []string) *DraftMismatch {
	return &DraftMismatch{Peer: e.Address(), Ours: e.ALPNs, Theirs: theirs}
}

const (
	numberedPrefix = "moqt-"
	// unnumbered is the ALPN of every draft before 15.
	unnumbered = "moq-00"
)

func isNumbered(alpn string) bool { return strings.HasPrefix(alpn, numberedPrefix) }

// spell writes ALPNs as the drafts property has them. early stands for the one that has no number.
func spell(alpns []string, early string) string {
	names := make([]string, len(alpns))
	for i, alpn := range alpns {
		names[i] = strings.TrimPrefix(alpn, numberedPrefix)
		if alpn == unnumbered {
			names[i] = early
		}
	}
	return strings.Join(names, ", ")
}

const availableProtocols = "WT-Available-Protocols"

// protocolList returns the value of that header.
func protocolList(alpns []string) string { return `"` + strings.Join(alpns, `", "`) + `"` }

var moqProtocol = regexp.MustCompile(`\bmoqt?-[a-z0-9-]{1,16}`)

// protocolsIn returns those that a peer's text names, which are then safe to show.
func protocolsIn(text []string) []string {
	const most = 32
	return moqProtocol.FindAllString(strings.Join(text, ","), most)
}

func listedProtocols(h http.Header) []string { return protocolsIn(h.Values(availableProtocols)) }

// probeDrafts finds the drafts that a peer has on raw QUIC. TLS tells only which of those offered it
// takes, so each costs a handshake.
func probeDrafts(ctx context.Context, e Endpoint, config *tls.Config, fail func(error)) (theirs []string) {
	const oldest, newest = 15, 30
	const patience = 3 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	untried := []string{unnumbered}
	for draft := oldest; draft <= newest; draft++ {
		untried = append(untried, fmt.Sprint(numberedPrefix, draft))
	}
	for len(untried) > 0 {
		config = config.Clone()
		config.NextProtos = slices.Clone(untried)
		conn, err := dialQUIC(ctx, e, config, fail)
		if err != nil {
			break
		}
		_ = conn.CloseWithError(0, "no MOQT draft is in common")
		theirs = append(theirs, conn.ALPN)
		untried = slices.DeleteFunc(untried, func(alpn string) bool { return alpn == conn.ALPN })
	}
	slices.Sort(theirs)
	slices.Reverse(theirs)
	return theirs
}
