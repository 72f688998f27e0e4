package moqt

import (
	"slices"

	"gstlocmaf/internal/moqt/wire"
)

// maxEarlyDatagrams bounds those that wait for the SUBSCRIBE_OK they overtook.
const maxEarlyDatagrams = 256

type datagram struct {
	alias uint64
	*wire.Object
}

func (s *session) readDatagrams() {
	for {
		data, err := s.conn.ReceiveDatagram(s.ctx)
		if err != nil {
			return
		}
		alias, o, err := s.dialect.ParseDatagram(data)
		if err != nil {
			_ = s.abort(err)
			return
		}
		if o == nil {
			continue // padding
		}
		sub := s.routeDatagram(datagram{alias, o})
		if sub != nil {
			_ = sub.receiver.Object(sub.ctx, nil, o)
		}
	}
}

// routeDatagram returns the datagram's subscription. With none, it keeps the
// datagram if an answer is due that could name its alias.
func (s *session) routeDatagram(d datagram) *Subscription {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := &s.routes
	sub := r.owner(d.alias)
	if sub == nil && r.unanswered > 0 {
		if len(r.early) == maxEarlyDatagrams {
			r.early = r.early[1:]
		}
		r.early = append(r.early, d)
	}
	return sub
}

// answered notes that a subscription has its answer, and returns the datagrams
// that came before it. alias is nil after a refusal.
func (s *session) answered(alias *uint64) (objects []*wire.Object) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := &s.routes
	r.unanswered--
	r.early = slices.DeleteFunc(r.early, func(d datagram) bool {
		own := alias != nil && d.alias == *alias
		if own {
			objects = append(objects, d.Object)
		}
		return own || r.unanswered == 0
	})
	return objects
}
