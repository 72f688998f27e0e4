package transport

// A caller races the addresses of a name, as Happy Eyeballs does (RFC 8305).

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/task"
)

const (
	// resolutionDelay is how long one family waits for the addresses of the one that leads (section 3).
	resolutionDelay = 50 * time.Millisecond
	// attemptDelay is how long an address has before the next is tried beside it (section 5).
	attemptDelay = 250 * time.Millisecond
)

// race is one call to a name. Its fields belong to the goroutine in run.
type race struct {
	// lookup returns the addresses of one family, "ip6" or "ip4".
	lookup func(ctx context.Context, family string) ([]netip.Addr, error)
	dial   func(context.Context, netip.Addr) (*Conn, error)
	tasks  task.Group

	untried []netip.Addr
	last    netip.Addr // that was tried
	err     error
}

type answer struct {
	addresses []netip.Addr
	err       error
}

type outcome struct {
	conn *Conn
	err  error
}

// run returns the first connection. A refusal by a peer leaves the other addresses only as long
// again as it took, and one attemptDelay, since a caller that is refused may ask for something else.
func (r *race) run(ctx context.Context) (*Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer r.tasks.Wait()
	defer cancel()
	answers, outcomes := make(chan answer, 2), make(chan outcome)
	for _, family := range []string{"ip6", "ip4"} {
		r.tasks.Go("lookup", func() {
			addresses, err := r.lookup(ctx, family)
			answers <- answer{addresses, err}
		})
	}
	began := time.Now()
	var due time.Time // for the next attempt
	var over <-chan time.Time
	for lookups, attempts := cap(answers), 0; lookups+attempts+len(r.untried) > 0; {
		var next <-chan time.Time
		if len(r.untried) > 0 {
			next = time.After(time.Until(due))
		}
		select {
		case a := <-answers:
			lookups--
			r.untried = append(r.untried, a.addresses...)
			r.noteFailure(a.err)
			if lookups > 0 && !slices.ContainsFunc(a.addresses, leads) {
				due = time.Now().Add(resolutionDelay)
			} else if !r.last.IsValid() {
				due = time.Now()
			}
		case <-next:
			attempts++
			r.attempt(ctx, r.take(), outcomes)
			due = time.Now().Add(attemptDelay)
		case o := <-outcomes:
			if o.err == nil {
				return o.conn, nil
			}
			if over == nil && isRefusalByPeer(o.err) {
				over = time.After(time.Since(began) + attemptDelay)
			}
			attempts--
			due = time.Now()
			r.noteFailure(o.err)
		case <-over:
			return nil, r.err
		case <-r.tasks.Panicked():
			return nil, errors.New("internal error")
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	return nil, r.err
}

// leads reports whether an address is of the family that is tried first. That is IPv6 (section 4),
// but not on loopback, where a listener has only IPv4 unless it is told otherwise.
func leads(a netip.Addr) bool { return a.Is6() != a.IsLoopback() }

// take returns the next address. The families take turns.
func (r *race) take() netip.Addr {
	wanted := leads
	if r.last.IsValid() {
		wanted = func(a netip.Addr) bool { return a.Is6() != r.last.Is6() }
	}
	i := max(0, slices.IndexFunc(r.untried, wanted))
	r.last = r.untried[i]
	r.untried = slices.Delete(r.untried, i, i+1)
	return r.last
}

func (r *race) attempt(ctx context.Context, to netip.Addr, outcomes chan<- outcome) {
	r.tasks.Go("connection attempt", func() {
		conn, err := r.dial(ctx, to)
		select {
		case outcomes <- outcome{conn, err}:
		case <-ctx.Done():
			if err == nil {
				_ = conn.CloseWithError(0, "another address has answered")
			}
		}
	})
}

// noteFailure keeps the error of the step that got furthest: a refusal, then silence,
// then a call that could not leave this machine, and then a lookup.
func (r *race) noteFailure(err error) {
	progress := func(err error) int {
		_, isLookup := errors.AsType[*net.DNSError](err)
		switch {
		case err == nil:
			return 0
		case isLookup:
			return 1
		case isRefusalByPeer(err):
			return 4
		case IsSilence(err):
			return 3
		}
		return 2
	}
	if progress(err) > progress(r.err) {
		r.err = err
	}
}

// IsSilence reports whether err is that of a call which had no answer.
func IsSilence(err error) bool {
	_, idle := errors.AsType[*quic.IdleTimeoutError](err)
	_, slow := errors.AsType[*quic.HandshakeTimeoutError](err)
	return idle || slow
}

// isRefusalByPeer is false for the TransportError that quic-go makes of a local failure.
func isRefusalByPeer(err error) bool {
	e, ok := errors.AsType[*quic.TransportError](err)
	return ok && (e.Remote || e.ErrorCode.IsCryptoError())
}
