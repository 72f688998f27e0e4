package transport

import (
	"context"
	"errors"
	"time"

	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/moqt/congestion"
	"gstlocmaf/internal/task"
)

// scripts/quic-go.patch adds these methods to quic-go. They are looked for at run
// time, so that the package also builds with quic-go as it is published.
type (
	hookedConfig interface {
		SetCongestionControl(func() controller)
	}
	hookedConn interface {
		CongestionController() any
		RaiseLimits(window, bidiStreams, uniStreams uint64)
		ObservePackets(packetObserver)
		Unacknowledged(quic.StreamID) bool
	}
)

// packetObserver must be the very type that the patch declares, so it is an alias.
type packetObserver = interface {
	Received(now time.Time, number int64)
	FilledGap()
}

// controller is one for the same reason.
type controller = interface {
	Sent(now time.Time, size int)
	Acked(sentAt time.Time, size int)
	Lost(sentAt time.Time, size int)
	Marked()
	AckEnded(now time.Time, ackDelay time.Duration, inFlight int)
	Migrated()
	SetPacketSize(size int)
	Window() int
	NextSend() time.Time
	PacketsTooLarge(now time.Time) bool
}

// Hooked reports whether this build can have the live congestion controller, and a Conn's Reception.
func Hooked() bool {
	_, config := any(new(quic.Config)).(hookedConfig)
	_, conn := any(new(quic.Conn)).(hookedConn)
	return config && conn
}

// Live reports whether the endpoint's connections have the live controller, and not Reno.
func (e Endpoint) Live() bool { return !e.Reno && Hooked() }

// controllerOf returns nil for a connection that has Reno.
func controllerOf(conn *quic.Conn) (c *congestion.Controller) {
	if hooked, ok := any(conn).(hookedConn); ok {
		c, _ = hooked.CongestionController().(*congestion.Controller)
	}
	return c
}

// countLoss begins to count what a connection that has shaken hands misses.
func countLoss(conn *quic.Conn) *lossCounter {
	counter := new(lossCounter)
	if hooked, ok := any(conn).(hookedConn); ok {
		hooked.ObservePackets(counter)
	}
	return counter
}

// AwaitDelivery waits until the peer has acknowledged all that was written to a unidirectional
// stream. Without the hooks it cannot tell, and does not wait.
func (c *Conn) AwaitDelivery(ctx context.Context, w Writer) error {
	hooked, ok := any(c.quic).(hookedConn)
	// It is asked once for each group, and of few peers, so polling spares the patch a signal.
	for began := time.Now(); ok && hooked.Unacknowledged(quic.StreamID(w.StreamID())); {
		if !task.Sleep(ctx, time.Millisecond+time.Since(began)/32) {
			return context.Cause(ctx)
		}
	}
	return nil
}

func raiseLimits(conn *quic.Conn) {
	if hooked, ok := any(conn).(hookedConn); ok {
		hooked.RaiseLimits(receiveWindow, RequestWindow, MaxDataStreams)
	}
}

// CheckMaxBandwidth returns a warning if there is one, and nothing to keep to it.
func (e Endpoint) CheckMaxBandwidth() error {
	if e.MaxBandwidth == 0 || e.Live() {
		return nil
	}
	return errors.New("max-bandwidth has no effect with reno; use congestion-control=live")
}

// CheckController returns a warning if the live controller is wanted and the build cannot have it.
func (e Endpoint) CheckController() error {
	if e.Reno || Hooked() {
		return nil
	}
	return errors.New("congestion-control is live, but this build lacks the quic-go patch and uses reno, which stalls on a lossy path; " +
		`build with meson or go build -modfile="$(scripts/modfile)", or set congestion-control=reno`)
}
