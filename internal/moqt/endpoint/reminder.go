package endpoint

import (
	"errors"
	"fmt"
	"net"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
)

// remindInterval is how often a lasting trouble is reported.
const remindInterval = 30 * time.Second

// maxTroubles bounds the keys that are reported in that time.
const maxTroubles = 16

// Reminder keeps whoever retries from either flooding the bus or falling silent. The
// zero value is ready for use, by one goroutine at a time.
type Reminder struct {
	since    time.Time
	reported map[string]bool
}

// Due is DueFor with the cause of an error as the key.
func (r *Reminder) Due(trouble error) bool { return r.DueFor(causeOf(trouble)) }

// DueFor reports whether the trouble that a key names should be reported now.
func (r *Reminder) DueFor(key string) bool {
	if time.Since(r.since) > remindInterval {
		*r = Reminder{since: time.Now(), reported: map[string]bool{}}
	}
	if r.reported[key] || len(r.reported) >= maxTroubles {
		return false
	}
	r.reported[key] = true
	return true
}

// causeOf returns a key for what lies beneath an error. It leaves out what the layers above have added,
// and a peer's own words, since addresses and times in those differ from one attempt to the next.
func causeOf(err error) string {
	if refusal, ok := errors.AsType[*moqt.RequestError](err); ok {
		return fmt.Sprint("request error ", refusal.Code)
	}
	if closed, ok := errors.AsType[*wire.SessionError](err); ok {
		return fmt.Sprint("session error ", closed.Code)
	}
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return "DNS"
	}
	if isTimeout(err) {
		return "silence"
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err.Error()
}
