package moqt

import (
	"errors"
	"fmt"
	"time"

	"gstlocmaf/internal/moqt/draft16"
	"gstlocmaf/internal/moqt/wire"
)

// What moq-dev's relay and browser player call themselves in SETUP.
const (
	moqRelay = "moq-lite-rs"
	moqWatch = "moq-lite-js"
)

func (s *session) peerIs(implementation string) bool {
	return s.Info().Implementation == implementation
}

// hasOldParameters reports whether the peer may code draft 18's parameters as draft 16 does, as
// @moq/net 0.2 does. It then cannot read LARGEST_OBJECT. It sends no FETCH, so it has no use for one.
func (s *session) hasOldParameters() bool {
	return s.dialect.Draft == 18 && s.peerIs(moqWatch)
}

// fallbackDialect returns one for such a peer's requests, or nil. It is tried only for a request
// that is malformed by the draft, so a later version that mends the fault is read as it should be.
func (s *session) fallbackDialect() *wire.Dialect {
	if !s.hasOldParameters() {
		return nil
	}
	d := *s.dialect
	d.Params = draft16.Dialect.Params
	return &d
}

// abortsAtDone reports whether the peer may drop, at PUBLISH_DONE, what it has yet to forward,
// the last catalog included. Cloudflare's relay 0.7, which gives no name, does.
func (s *session) abortsAtDone() bool { return s.peerIs("") }

// ErrNameHeld is wrapped by the refusal of an offer that a later session may get through.
var ErrNameHeld = errors.New("it may still hold the name for another publisher, or for a connection that has died")

// noteHeld adds ErrNameHeld where that is due. Cloudflare's relay says UNINTERESTED for it,
// allows no retry, and closes a session that asks twice.
func (s *session) noteHeld(err error) error {
	relayUninterested := HasCode(err, wire.Uninterested) && !s.peerIs(Implementation)
	if relayUninterested || HasCode(err, wire.DuplicateSubscription) {
		return fmt.Errorf("%w; %w", err, ErrNameHeld)
	}
	return err
}

// EndInDoubt returns how long to wait, after a live track has ended, for its catalog to end
// too. If that is not 0, a catalog that ends and was never complete means a lost publisher.
// Cloudflare's relay 0.7, which does not give its name, says TRACK_ENDED for one.
func EndInDoubt(s Session) time.Duration {
	switch info := s.Info(); {
	case info.Draft == 11:
		return 0
	case info.Implementation == "":
		return 3 * time.Second
	case info.Implementation == Implementation: // which always completes its catalog
		return time.Second
	}
	return 0
}

// ReadsAtOnce reports whether a peer needs no time to read what it has acknowledged:
// it is a relay, or it says when it has all, as we do.
func ReadsAtOnce(s Session) bool {
	implementation := s.Info().Implementation
	return implementation == Implementation || implementation == moqRelay
}
