package moqt

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"gstlocmaf/internal/moqt/draft16"
	"gstlocmaf/internal/moqt/wire"
)

// Quirks is all that is concluded from the name that a peer gives in SETUP. The zero value
// is a peer of which nothing is known. A fault that shows on the wire needs no name, and is
// worked round where it is read.
type Quirks struct {
	// OldParameters says that it may code draft 18's parameters as draft 16 does. It then cannot
	// read LARGEST_OBJECT. It sends no FETCH, so it has no use for one.
	OldParameters bool
	// DropsAtPublishDone says that it may then drop what it has yet to forward, the last catalog included.
	DropsAtPublishDone bool
	// EndInDoubt is how long to wait, after a live track has ended, for its catalog to end too.
	// If it is not 0, a catalog that ends and was never complete means a lost publisher.
	EndInDoubt time.Duration
	// ReadsAtOnce says that it needs no time to read what it has acknowledged.
	ReadsAtOnce bool
	// ClosesWhenDone says that it reads each track to its end, whatever the catalog has become,
	// and then closes the session.
	ClosesWhenDone bool
	// RefusalsAreFinal says that it refuses for good, unless it allows a retry. Cloudflare's relay
	// also says UNINTERESTED for a name that it still holds, and aiomoqt refuses a track that it
	// is yet to have.
	RefusalsAreFinal bool
	// PlaysOnePublisher says that it turns a second away, unless that one's SETUP says that it replaces the first.
	PlaysOnePublisher bool
	// IsPlayer says that it is no relay, and so passes no object on as it is.
	IsPlayer bool
	// KeepsOneChain says that it loses the rest of a LOCMAF group if an object of another comes between two of it.
	KeepsOneChain bool
	// SkipsAhead says that it plays from the first group of a rewind that it reads, and passes over earlier ones.
	SkipsAhead bool
}

var quirks = map[string]Quirks{
	Implementation: {
		EndInDoubt: time.Second, ReadsAtOnce: true, ClosesWhenDone: true, RefusalsAreFinal: true, PlaysOnePublisher: true, IsPlayer: true,
	},
	"ShakaPlayer": {IsPlayer: true, KeepsOneChain: true, SkipsAhead: true},
	// moq-dev's relay, and its browser player with @moq/net 0.2.
	"moq-lite-rs": {ReadsAtOnce: true},
	"moq-lite-js": {OldParameters: true},
	// Cloudflare's relay 0.7 gives no name. It says TRACK_ENDED for a publisher that it has lost.
	"": {DropsAtPublishDone: true, EndInDoubt: 3 * time.Second},
}

// Quirks returns the peer's.
func (i Info) Quirks() Quirks {
	if i.Draft == 11 {
		return Quirks{} // which has no way to give a name
	}
	name, _, _ := strings.Cut(i.Implementation, "/") // a version may follow
	q := quirks[name]
	q.OldParameters = q.OldParameters && i.Draft == 18
	return q
}

// fallbackDialect returns one for the requests of a peer with OldParameters, or nil. It is tried only for
// a request that is malformed by the draft, so a later version that mends the fault is read as it should be.
func (s *session) fallbackDialect() *wire.Dialect {
	if !s.Info().Quirks().OldParameters {
		return nil
	}
	d := *s.dialect
	d.Params = draft16.Dialect.Params
	return &d
}

// ErrNameHeld is wrapped by the refusal of an offer that a later session may get through.
var ErrNameHeld = errors.New("it may still hold the name for another publisher, or for a connection that has died")

// noteHeld adds ErrNameHeld where that is due. It takes a later session, since Cloudflare's
// relay closes one that asks twice.
func (s *session) noteHeld(err error) error {
	uninterested := HasCode(err, wire.Uninterested) && !s.Info().Quirks().RefusalsAreFinal
	if uninterested || HasCode(err, wire.DuplicateSubscription) {
		return fmt.Errorf("%w; %w", err, ErrNameHeld)
	}
	return err
}
