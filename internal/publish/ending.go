package publish

import (
	"context"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/task"
)

// How long the end of a live broadcast waits for a subscriber to take what is
// queued, and then for a peer to close that gives no sign of having had it.
const (
	drainTimeout = 5 * time.Second
	lingerTime   = 500 * time.Millisecond
)

// End finishes the broadcast as MSF says (9.3), and returns when subscribers
// have had all of it. A Source that writes again starts it anew.
func (b *Broadcast) End(ctx context.Context) error {
	var tracks []*track
	var lossless bool
	var err error
	task.Sleep(ctx, b.headStart())
	b.mu.Do(func() {
		for _, t := range b.tracks {
			t.mu.Do(func() { lossless = lossless || t.lossless })
			tracks = append(tracks, t)
		}
		err = b.endCatalog()
	})
	for _, t := range tracks {
		t.end()
	}
	switch {
	case b.config.VOD && b.config.VODDuration == 0:
		<-ctx.Done()
	case b.config.VOD:
		task.Sleep(ctx, b.config.VODDuration)
	}
	drain := ctx
	if !lossless {
		var cancel context.CancelFunc
		drain, cancel = context.WithTimeout(ctx, drainTimeout)
		defer cancel()
	}
	for _, t := range tracks {
		t.mu.Await(drain, 0, func() bool { return len(t.deliveries) == 0 })
	}
	b.awaitReaders(drain)
	b.awaitPeers(drain)
	if err != nil {
		return err
	}
	return context.Cause(ctx)
}

// headStart is how long the last objects get before the last catalog, which would
// overtake them. aiomoqt discards an object whose track has left the catalog.
func (b *Broadcast) headStart() (longest time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range b.peers {
		if info := p.session.Info(); info.Implementation != moqt.Implementation {
			longest = max(longest, 300*time.Millisecond+2*info.SmoothedRTT)
		}
	}
	return longest
}

// unreadLimit is the most of one track that a peer is taken to have received and not read.
const unreadLimit = 16 << 20

// noteTail is told that all of a lossless track has been written. QUIC does not say when
// a peer has read it, and some discard the rest when the connection closes. So the peer
// gets the time that it would need at playing speed.
func (d *delivery) noteTail() {
	t := d.track
	t.mu.Lock()
	length, bytes := t.mediaTime-d.firstTime, t.total-d.firstByte
	t.mu.Unlock()
	tail := time.Duration(float64(length) * min(1, unreadLimit/float64(max(1, bytes))))
	tail = min(tail, time.Until(d.began.Add(length)))
	read := time.Now().Add(tail + min(length/4, 2*time.Second))
	d.mu.Do(func() {
		if read.After(d.readBy) {
			d.readBy = read
		}
	})
}

// announceReaders explains a wait that is long enough to look like a hang.
func (b *Broadcast) announceReaders() {
	const long = 30 * time.Second
	var last time.Time
	b.mu.Do(func() {
		for _, p := range b.peers {
			if p.readBy.After(last) {
				last = p.readBy
			}
		}
	})
	if wait := time.Until(last); wait > long {
		b.config.Events.Warn(fmt.Errorf("EOS waits up to %v for a peer that may still be reading at playing speed, "+
			"or until it closes; if it is a relay, the pipeline can be stopped now", wait.Round(time.Second)))
	}
}

// awaitReaders waits for peers that may still be reading a lossless track, or until they close.
func (b *Broadcast) awaitReaders(ctx context.Context) {
	b.announceReaders()
	b.mu.Lock()
	defer b.mu.Unlock()
	for {
		i := slices.IndexFunc(b.peers, func(p *peer) bool { return time.Now().Before(p.readBy) })
		if i < 0 || b.mu.Wait(ctx, b.peers[i].readBy) != nil {
			return
		}
	}
}

// awaitPeers gives what was written time to arrive, since closing a QUIC
// connection discards the rest. moqsrc says when it has all, by closing.
func (b *Broadcast) awaitPeers(ctx context.Context) {
	var patience time.Duration
	b.mu.Await(ctx, 0, func() bool {
		return !slices.ContainsFunc(b.peers, func(p *peer) bool {
			info := p.session.Info()
			patience = max(patience, lingerTime+6*info.SmoothedRTT)
			return info.Implementation == moqt.Implementation
		})
	})
	b.mu.Await(ctx, max(patience, lingerTime), func() bool { return len(b.peers) == 0 })
}
