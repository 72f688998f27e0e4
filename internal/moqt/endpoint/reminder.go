package endpoint

import (
	"strings"
	"time"
	"unicode"
)

// remindInterval is how often a lasting trouble is reported.
const remindInterval = 30 * time.Second

// maxTroubles bounds the kinds that are reported in that time.
const maxTroubles = 16

// Reminder keeps whoever retries from either flooding the bus or falling silent. The
// zero value is ready for use, by one goroutine at a time.
type Reminder struct {
	since    time.Time
	reported map[string]bool
}

// Due reports whether a trouble should be reported now.
func (r *Reminder) Due(trouble error) bool {
	if time.Since(r.since) > remindInterval {
		*r = Reminder{since: time.Now(), reported: map[string]bool{}}
	}
	// Ports and times differ from one attempt to the next.
	kind := strings.Join(strings.FieldsFunc(trouble.Error(), unicode.IsDigit), "")
	if r.reported[kind] || len(r.reported) >= maxTroubles {
		return false
	}
	r.reported[kind] = true
	return true
}
