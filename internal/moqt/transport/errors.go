package transport

import (
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// Refusal is an error that trying again at once cannot cure. It ends a caller that
// has never worked, whose settings are then the likely cause.
type Refusal struct {
	error
	// Fatal says that this end cannot go on, so it ends any caller.
	Fatal bool
}

func (r Refusal) Unwrap() error { return r.error }

// Refuse marks err as a Refusal.
func Refuse(err error) error { return Refusal{error: err} }

// Fatal marks err as a Refusal that is fatal.
func Fatal(err error) error { return Refusal{err, true} }

// StatusError is an HTTP status in answer to a WebTransport request.
type StatusError struct {
	Status     int
	RetryAfter time.Duration // 0 if the peer names no time
	address    string
}

func (e *StatusError) Error() string {
	return fmt.Sprintf("%s refused the WebTransport session with status %d", e.address, e.Status)
}

func statusError(e Endpoint, response *http.Response) error {
	err := &StatusError{Status: response.StatusCode, RetryAfter: retryAfter(response.Header), address: e.Address()}
	clientError := err.Status/100 == 4
	temporary := err.Status == http.StatusRequestTimeout || err.Status == http.StatusTooManyRequests
	if !clientError || temporary {
		return err
	}
	return Refuse(fmt.Errorf("%w; check the URI and its token", err))
}

// retryAfter reads either form of the header (RFC 9110, 10.2.3).
func retryAfter(h http.Header) time.Duration {
	value := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(value); err == nil {
		return max(0, time.Until(date))
	}
	return 0
}
