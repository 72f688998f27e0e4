package subscribe

import (
	"context"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/reorder"
	"gstlocmaf/internal/subscribe/track"
)

// broadcast is a Receiver as the track.Broadcast of its tracks.
type broadcast struct{ *Receiver }

// AwaitConnection returns one once media may flow.
func (b broadcast) AwaitConnection(ctx context.Context) (conn *track.Connection) {
	b.mu.Await(ctx, 0, func() bool {
		usable := b.conn != nil && b.conn.ready && b.conn.Current.Err() == nil
		if usable && b.clock.flows() && ctx.Err() == nil {
			conn = &b.conn.Connection
		}
		return conn != nil
	})
	return conn
}

// EndInDoubt is that of the peer's Quirks, for a caller that plays a live broadcast and could wait
// for another publisher. Otherwise it is 0.
func (b broadcast) EndInDoubt(conn *track.Connection) time.Duration {
	c, _ := b.Catalog()
	live := !c.IsComplete && slices.ContainsFunc(c.Tracks, func(t msf.Track) bool { return t.IsLive })
	if b.config.Listen || !b.config.Reconnect || !live {
		return 0
	}
	return conn.Session.Info().Quirks().EndInDoubt
}

func (b broadcast) Detour(ctx context.Context, uri string, use func(context.Context, moqt.Session) error) error {
	return b.endpoint.Detour(ctx, uri, use)
}

func (b broadcast) Catalog() (*msf.Catalog, wire.Namespace) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.catalog, b.conn.catalog.Namespace
}

func (b broadcast) HidesCached() bool { return b.clock.hidesCached() }

func (b broadcast) NoteLoss(track string, groups uint64, why reorder.Cause) {
	b.noteLoss(track, groups, [...]string{
		reorder.Late: fmt.Sprintf("that did not come within latency (%v); raise latency to five round trips, or if the path is "+
			"too narrow, lower the bitrate or set max-bitrate at moqsink", b.config.Latency),
		reorder.Unsubscribed: "while the connection or the publisher was down",
		reorder.Uncached:     "that the publisher no longer has; cache-duration and max-cache-size there set how much is kept",
	}[why])
}
