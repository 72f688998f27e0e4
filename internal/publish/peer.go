package publish

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// peer is the publisher's side of one session.
type peer struct {
	*Broadcast
	session moqt.Session
	coding  varint.Coding
	ctx     context.Context // ends with the use of the session
	// alias is the namespace that a redirect has given the broadcast here.
	alias  atomic.Pointer[wire.Namespace]
	readBy time.Time // see noteTail; guarded by Broadcast.mu

	active task.Cond
	ranks  map[*delivery]int // its subscriptions, by priority; guarded by active
	ended  []*delivery       // the last that are over, which a joining fetch may trail
}

const maxEnded = 8

// serve is the moqt.Use of a publisher.
func (b *Broadcast) serve(ctx context.Context, s moqt.Session, working func()) error {
	ctx, fail := context.WithCancelCause(ctx)
	p := &peer{Broadcast: b, ctx: ctx, session: s, coding: s.Info().Varint, ranks: map[*delivery]int{}}
	b.mu.Do(func() { b.peers = append(b.peers, p) })
	defer b.mu.Do(func() { b.peers = slices.DeleteFunc(b.peers, func(other *peer) bool { return other == p }) })
	p.rename(s.Info().Redirect)
	s.Handle(moqt.Handler{Subscribe: p.subscribe, Fetch: p.fetch, TrackStatus: p.trackStatus})

	pushes := task.Group{Fail: b.config.Fail}
	defer pushes.Wait()
	defer fail(nil)
	switch {
	case b.config.Listen:
		// A player can learn the namespace from this, and is free to refuse it.
		_ = s.PublishNamespace(ctx, b.config.Namespace, func() {})
	case b.config.Offer != OfferTracks:
		err := p.offerNamespace(ctx, fail)
		if err == nil {
			working()
			break
		}
		if b.config.Offer == OfferNamespace || !moqt.HasCode(err, wire.NotSupported) {
			return err
		}
		fallthrough
	default:
		p.pushTracks(ctx, &pushes, working, fail)
	}
	<-ctx.Done()
	return context.Cause(ctx)
}

// find returns a track that the catalog has declared, or the catalog's own.
func (p *peer) find(ctx context.Context, name wire.Track) (t *track, err error) {
	b := p.Broadcast
	if !slices.Equal(name.Namespace, p.namespace()) {
		return nil, moqt.Reject(wire.DoesNotExist, "there is no namespace %q here, only %q", name.Namespace, p.namespace())
	}
	b.mu.Await(ctx, 0, func() bool {
		t = b.tracks[name.Name]
		return t != nil || b.catalog.published
	})
	if t == nil {
		return nil, moqt.Reject(wire.DoesNotExist, "there is no track %q here; the catalog is %q", name.Name, b.config.CatalogName)
	}
	return t, nil
}

func (p *peer) trackStatus(name wire.Track) (*wire.Location, error) {
	t, err := p.find(p.ctx, name)
	if err != nil {
		return nil, err
	}
	return t.lockedLargest(), nil
}

func (p *peer) subscribe(pub moqt.Publication) error {
	t, err := p.find(pub.Context(), pub.Track())
	if err != nil {
		return err
	}
	return p.deliver(t, pub, nil)
}

// deliver serves a subscription until it is over. told is as for attach.
func (p *peer) deliver(t *track, pub moqt.Publication, told *wire.Location) error {
	d := &delivery{peer: p, track: t, pub: pub, began: time.Now()}
	if err := d.attach(told); err != nil {
		return err
	}
	defer d.detach()
	defer p.active.Do(func() {
		delete(p.ranks, d)
		p.ended = append(p.ended[max(0, len(p.ended)+1-maxEnded):], d)
	})
	p.setPriority(d, pub.Params().Priority)
	if p.coding == varint.QUIC && t.onQUICPeer != nil {
		t.onQUICPeer()
	}
	p.noteSubscriber(t)
	err := pub.Accept(t.state(d.joining), func(update wire.Params) *wire.Location {
		t.mu.Do(func() { d.apply(update) })
		if update.Priority != nil {
			p.setPriority(d, update.Priority)
		}
		return t.lockedLargest()
	})
	if err == nil {
		ctx, release := task.Either(pub.Context(), p.ctx)
		defer release()
		d.run(ctx)
	}
	return err
}

func (p *peer) setPriority(d *delivery, subscriber *uint8) {
	if subscriber == nil {
		subscriber = new(uint8(wire.DefaultPriority))
	}
	p.active.Do(func() {
		if d.pub.Context().Err() == nil {
			p.ranks[d] = int(*subscriber)<<8 | int(d.track.priority)
		}
	})
}

// rank fits MOQT's priorities into QUIC's eight urgencies. The catalog takes 1.
// The others take 2, 4 and 6 in order, which leaves room below each for the
// track's old groups.
func (p *peer) rank(d *delivery) int8 {
	if d.track.name == p.config.CatalogName {
		return 1
	}
	p.active.Lock()
	defer p.active.Unlock()
	var higher []int
	for other, priority := range p.ranks {
		if priority < p.ranks[d] && other.track.name != p.config.CatalogName && !slices.Contains(higher, priority) {
			higher = append(higher, priority)
		}
	}
	return int8(2 + 2*min(len(higher), 2))
}
