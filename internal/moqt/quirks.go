package moqt

import "gstlocmaf/internal/moqt/wire"

// moqRelay is what moq-relay calls itself in SETUP. The methods here make up
// for where its version 0.14 departs from the drafts.
const moqRelay = "moq-lite-rs"

func (s *session) peerIs(implementation string) bool {
	return s.Info().Implementation == implementation
}

// rejectsLargest reports whether the peer abandons a subscription whose
// SUBSCRIBE_OK has LARGEST_OBJECT. It sends no FETCH, so it has no use for one.
func (s *session) rejectsLargest() bool { return s.dialect.Draft >= 17 && s.peerIs(moqRelay) }

// abortsAtDone reports whether the peer takes PUBLISH_DONE for an error, and
// drops what it has yet to forward, the last catalog included.
func (s *session) abortsAtDone() bool { return s.peerIs(moqRelay) }

// NameHeld reports whether a refusal may mean that the name has another publisher.
// Cloudflare's relay says UNINTERESTED for that, and allows no retry.
func NameHeld(s Session, err error) bool {
	return HasCode(err, wire.DuplicateSubscription) || HasCode(err, wire.Uninterested) && s.Info().Implementation != Implementation
}

// ReadsAtOnce reports whether a peer needs no time to read what it has acknowledged:
// it is a relay, or it says when it has all, as we do.
func ReadsAtOnce(s Session) bool {
	implementation := s.Info().Implementation
	return implementation == Implementation || implementation == moqRelay
}
