package congestion_test

import (
	"math"
	"time"
)

// aimd is a controller that heeds only loss and marks. It paces as RFC 9002, 7.7, advises.
type aimd struct {
	beta  float64
	cubic bool

	window, peak float64 // packets
	renoWindow   float64 // Cubic's W_est
	now, cut     time.Time
	newest, next time.Time
	acked        int
	rtt          time.Duration
}

// newReno is RFC 9002's controller. quic-go keeps 0.7 of the window at a loss, and TCP half.
func newReno(beta float64) *aimd { return &aimd{beta: beta, window: 10} }

// newCubic is RFC 9438's.
func newCubic() *aimd { return &aimd{beta: 0.7, cubic: true, window: 10} }

func (a *aimd) Window() int         { return int(a.window * packetSize) }
func (a *aimd) NextSend() time.Time { return a.next }
func (a *aimd) Marked()             { a.Lost(a.newest, packetSize) }

func (a *aimd) Sent(now time.Time, _ int) {
	const burst = 10
	a.now = now
	gap := time.Duration(float64(a.rtt) / (1.25 * a.window))
	if earliest := now.Add(-(burst - 1) * gap); a.next.Before(earliest) {
		a.next = earliest
	}
	a.next = a.next.Add(gap)
}

func (a *aimd) Acked(sentAt time.Time, _ int) {
	a.newest = sentAt
	if sentAt.After(a.cut) {
		a.acked++
	}
}

func (a *aimd) AckEnded(now time.Time, _ time.Duration, _ int) {
	a.now = now
	if a.rtt == 0 {
		a.rtt = now.Sub(a.newest)
	}
	a.rtt += (now.Sub(a.newest) - a.rtt) / 8
	for ; a.acked > 0; a.acked-- {
		a.grow()
	}
}

func (a *aimd) grow() {
	const c = 0.4
	switch {
	case a.cut.IsZero():
		a.window++
	case !a.cubic:
		a.window += 1 / a.window
	default:
		alpha := 3 * (1 - a.beta) / (1 + a.beta)
		if a.renoWindow >= a.peak {
			alpha = 1
		}
		a.renoWindow += alpha / a.window
		t := (a.now.Sub(a.cut) + a.rtt).Seconds() - math.Cbrt(a.peak*(1-a.beta)/c)
		target := min(max(c*t*t*t+a.peak, a.window), 1.5*a.window)
		a.window = max(a.renoWindow, a.window+(target-a.window)/a.window)
	}
}

func (a *aimd) Lost(sentAt time.Time, _ int) {
	if sentAt.After(a.cut) {
		a.peak, a.cut = a.window, a.now
		a.window = max(a.beta*a.window, 2)
		a.renoWindow = a.window
	}
}
