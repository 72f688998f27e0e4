package subscribe

// What a peer has on offer.

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

const (
	// maxOffered bounds the other namespaces that are accepted. Each holds one of the peer's requests.
	maxOffered = transport.MaxRequests / 2
	// maxListed bounds those in an error.
	maxListed = 12
)

// answerOffers accepts the peer's offers of our namespace. The channel is closed at the first
// that includes the catalog. A caller accepts other namespaces too, since some publishers stop
// at a refusal. A listener must tell such a publisher that it has called the wrong place.
func (r *Receiver) answerOffers(conn *connection) <-chan struct{} {
	offered := make(chan struct{})
	note := sync.OnceFunc(func() { close(offered) })
	ours := conn.catalog
	handler := moqt.Handler{Offer: func(t wire.Track) error {
		_, wanted := ours.Namespace.CutPrefix(t.Namespace)
		if wanted {
			if t.Name == "" || t.Name == ours.Name {
				note()
			}
			return nil
		}
		noted := r.noteOffered(conn, t.Namespace)
		if !noted || t.Name != "" || r.config.Listen {
			return moqt.Reject(wire.Uninterested, "only the namespace %q is wanted here", ours.Namespace)
		}
		return nil
	}}
	if r.config.Listen {
		handler.Namespaces = func() []wire.Namespace { return nil }
	}
	conn.Session.Handle(handler)
	return offered
}

// noteOffered is false if there is no room for another.
func (r *Receiver) noteOffered(conn *connection, n wire.Namespace) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(conn.offered) == maxOffered {
		return false
	}
	if !slices.ContainsFunc(conn.offered, func(known wire.Namespace) bool { return slices.Equal(known, n) }) {
		conn.offered = append(conn.offered, n)
	}
	return true
}

// discover returns the end of the error for a missing catalog: the peer's other namespaces, as
// they would be written in uri. It is "" if none is known.
func (r *Receiver) discover(conn *connection) string {
	// Many peers do not answer this, and then their own offers are all that there is.
	_ = conn.Session.Namespaces(conn.Alive, func(n wire.Namespace) { r.noteOffered(conn, n) })
	r.mu.Lock()
	defer r.mu.Unlock()
	// The last attempt is often cut short by the timeout.
	if conn.offered != nil || conn.Alive.Err() == nil {
		r.onOffer = conn.offered
	}
	var names []string
	for _, n := range r.onOffer {
		if len(n) > 0 && !slices.Equal(n, conn.catalog.Namespace) {
			names = append(names, "#"+msf.FormatName(n, conn.catalog.Name))
		}
	}
	if names == nil {
		return ""
	}
	slices.Sort(names)
	if len(names) > maxListed {
		names = append(names[:maxListed], "more")
	}
	return fmt.Sprintf("; uri asks for #%s, and the peer offers %s",
		msf.FormatName(conn.catalog.Namespace, conn.catalog.Name), strings.Join(names, ", "))
}
