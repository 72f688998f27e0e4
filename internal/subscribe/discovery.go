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
func (f *follower) answerOffers() <-chan struct{} {
	offered, ours, listens := make(chan struct{}), f.name, f.r.config.Listen
	note := sync.OnceFunc(func() { close(offered) })
	handler := moqt.Handler{Offer: func(t wire.Track) error {
		_, wanted := ours.Namespace.CutPrefix(t.Namespace)
		switch {
		case wanted && (t.Name == "" || t.Name == ours.Name):
			note()
		case !wanted && (!f.noteOffered(t.Namespace) || t.Name != "" || listens):
			return moqt.Reject(wire.Uninterested, "only the namespace %q is wanted here", ours.Namespace)
		}
		return nil
	}}
	if listens {
		handler.Namespaces = func() []wire.Namespace { return nil }
	}
	f.Session.Handle(handler)
	return offered
}

// noteOffered is false if there is no room for another. Any goroutine may call it.
func (f *follower) noteOffered(n wire.Namespace) bool {
	select {
	case f.offered <- n:
		return true
	default:
		return false
	}
}

// explain adds to the error for a missing catalog what the peer has instead.
func (f *follower) explain(err error) error {
	if !moqt.Absent(err) {
		return err
	}
	err = fmt.Errorf("the peer has no catalog in namespace %q: %w", f.name.Namespace, err)
	if names := f.discover(); names != "" {
		err = fmt.Errorf("%w; uri asks for #%s, and the peer offers %s", err, msf.FormatName(f.name.Namespace, f.name.Name), names)
	}
	// A relay may get the namespace later, but another moqsink never will.
	if f.Session.Info().Quirks().RefusalsAreFinal && moqt.HasCode(err, wire.DoesNotExist) {
		return transport.Refuse(fmt.Errorf("%w; check the namespace after # in uri", err))
	}
	return err
}

// discover lists the peer's other namespaces, as they would be written in uri.
func (f *follower) discover() string {
	// Many peers do not answer this, and then their own offers are all that there is.
	_ = f.Session.Namespaces(f.Alive, func(n wire.Namespace) { f.noteOffered(n) })
	var names []string
	for range len(f.offered) {
		if n := <-f.offered; len(n) > 0 && !slices.Equal(n, f.name.Namespace) {
			names = append(names, "#"+msf.FormatName(n, f.name.Name))
		}
	}
	slices.Sort(names)
	if names = slices.Compact(names); len(names) > maxListed {
		names = append(names[:maxListed], "more")
	}
	// The last attempt is often cut short by the timeout.
	if names != nil || f.Alive.Err() == nil {
		f.r.onOffer.Store(strings.Join(names, ", "))
	}
	list, _ := f.r.onOffer.Load().(string)
	return list
}
