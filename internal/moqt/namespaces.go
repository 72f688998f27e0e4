package moqt

// Discovery: how each end learns which namespaces the other has.

import (
	"context"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Draft 16's Subscribe Options. Later drafts ask for tracks with another message.
const (
	optionTracks     = 0
	optionNamespaces = 1
)

// namespaceQuiet is the silence, beside a few round trips, that ends a list of namespaces.
const namespaceQuiet = lingerTime / 10

func (s *session) PublishNamespace(ctx context.Context, n wire.Namespace, withdrawn func()) error {
	ch, stop, err := s.request(ctx, &wire.Message{Kind: wire.PublishNamespace, Track: wire.Track{Namespace: n}}, nil)
	if err != nil {
		return err
	}
	_, err = s.response(ctx, ch, wire.RequestOK)
	if err != nil {
		stop()
		if to := RedirectIn(err); to != nil && to.Track.Name != "" {
			return s.abort(wire.Violation("the REDIRECT of a namespace names a track"))
		}
		return s.noteHeld(err)
	}
	s.tasks.Go("namespace", func() {
		defer stop()
		s.answerUpdates(ch, nil)
		<-ch.context().Done()
		ch.cancel()
		if !s.awaitClose(ctx) {
			withdrawn()
		}
	})
	return nil
}

// servePublishNamespace keeps the peer's namespace until that is withdrawn.
func (s *session) servePublishNamespace(ch channel, m *wire.Message, h *Handler) error {
	if err := h.Offer(m.Track); err != nil {
		return err
	}
	if err := ch.send(reply(m, wire.RequestOK)); err != nil {
		return nil // the request is over, so there is nothing to refuse
	}
	refused := s.answerUpdates(ch, nil)
	if !refused {
		<-ch.context().Done()
	}
	return nil
}

func (s *session) Namespaces(ctx context.Context, found func(wire.Namespace)) error {
	// A busy relay may never fall quiet.
	ctx, cancel := context.WithTimeout(ctx, roundTrips(s.conn, 2*lingerTime))
	defer cancel()
	ch, _, err := s.request(ctx, &wire.Message{Kind: wire.SubscribeNamespace, Count: optionNamespaces}, nil)
	if err != nil {
		return err
	}
	quiet := task.Limit(roundTrips(s.conn, namespaceQuiet), cancel)
	defer quiet.Stop()
	if _, err := s.response(ctx, ch, wire.RequestOK); err != nil {
		return err
	}
	for {
		quiet.Reset(roundTrips(s.conn, namespaceQuiet))
		m, err := ch.receive()
		if err != nil {
			return nil
		}
		if m.Kind == wire.NamespaceEntry {
			found(m.Track.Namespace)
		}
	}
}

// serveNamespaces answers a SUBSCRIBE_NAMESPACE, and each update of its prefix.
func (s *session) serveNamespaces(ch channel, m *wire.Message, h *Handler) error {
	if !s.dialect.RequestStreams && m.Count == optionTracks {
		return Reject(wire.NotSupported, "this endpoint lists its namespaces, but pushes no tracks on request")
	}
	defer s.mu.Do(func() { delete(s.prefixes, ch) })
	stopWatching := s.tasks.AfterFunc(ch.context(), ch.cancel) // STOP_SENDING alone does not end a read
	defer stopWatching()
	m.Params.Prefix = &m.Track.Namespace
	for ; m != nil; m = s.nextUpdate(ch) {
		prefix := m.Params.Prefix
		if prefix == nil {
			_ = ch.send(reply(m, wire.RequestOK))
			continue
		}
		if err := s.claimPrefix(ch, *prefix); err != nil {
			return err
		}
		_ = ch.send(reply(m, wire.RequestOK))
		listNamespaces(ch, h.Namespaces(), *prefix)
	}
	if s.dialect.RequestStreams {
		<-ch.context().Done() // a FIN cancels it only in draft 16
	}
	return nil
}

func listNamespaces(ch channel, all []wire.Namespace, prefix wire.Namespace) {
	for _, n := range all {
		if suffix, matches := n.CutPrefix(prefix); matches {
			_ = ch.send(&wire.Message{Kind: wire.NamespaceEntry, Track: wire.Track{Namespace: suffix}})
		}
	}
}

// claimPrefix refuses a prefix that another of the peer's requests overlaps.
func (s *session) claimPrefix(ch channel, prefix wire.Namespace) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for other, taken := range s.prefixes {
		_, within := prefix.CutPrefix(taken)
		_, around := taken.CutPrefix(prefix)
		if other != ch && (within || around) && other.context().Err() == nil {
			return Reject(wire.PrefixOverlap, "another SUBSCRIBE_NAMESPACE has part of that prefix")
		}
	}
	s.prefixes[ch] = prefix
	return nil
}
