package moqt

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
