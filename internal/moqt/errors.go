package moqt

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

// RequestError is a REQUEST_ERROR.
type RequestError struct {
	Code   uint64
	Reason string
	Retry  bool // the peer allows the request again
	// RetryAfter is how long it asks us to wait first. A handler may leave it at 0.
	RetryAfter time.Duration
	Redirect   *Redirect // only with that code
}

// Redirect says where a request should go instead (10.6.1).
type Redirect struct {
	URI   string     // empty for the same session
	Track wire.Track // the zero value for the same name
}

// MaxRedirects bounds those that are followed in a row.
const MaxRedirects = 5

// Name returns the track to ask for in place of one.
func (r *Redirect) Name(original wire.Track) wire.Track {
	if r == nil || len(r.Track.Namespace) == 0 && r.Track.Name == "" {
		return original
	}
	return r.Track
}

// RedirectIn returns the Redirect that an error carries, or nil.
func RedirectIn(err error) *Redirect {
	if e, ok := errors.AsType[*RequestError](err); ok {
		return e.Redirect
	}
	return nil
}

// maxRetryAfter bounds the wait that a peer can ask for.
const maxRetryAfter = 5 * time.Minute

// RetryAfter returns how long the peer has asked us to wait before we try again, or 0.
func RetryAfter(err error) time.Duration {
	if e, ok := errors.AsType[*RequestError](err); ok {
		return e.RetryAfter
	}
	if e, ok := errors.AsType[*transport.StatusError](err); ok {
		return min(e.RetryAfter, maxRetryAfter)
	}
	return 0
}

// Retryable reports whether the peer refused a request only for now.
func Retryable(err error) bool {
	e, ok := errors.AsType[*RequestError](err)
	return ok && !Unauthorized(err) && (e.Retry || e.Code == wire.GoingAway || e.Code == wire.RequestTimeout)
}

func requestErrorOf(m *wire.Message) *RequestError {
	e := &RequestError{Code: m.Code, Reason: m.Reason, Retry: m.Retry != 0}
	if e.Retry {
		e.RetryAfter = time.Duration(min(m.Retry-1, uint64(maxRetryAfter.Milliseconds()))) * time.Millisecond
	}
	if m.Code == wire.Redirect {
		e.Redirect = &Redirect{URI: m.URI, Track: m.Track}
	}
	return e
}

// message returns the REQUEST_ERROR that answers a request.
func (e *RequestError) message(request *wire.Message) *wire.Message {
	const usualWait = 100 * time.Millisecond
	m := reply(request, wire.RequestError)
	m.Code = e.Code
	m.Reason = e.Reason
	if e.Retry {
		m.Retry = uint64(cmp.Or(e.RetryAfter, usualWait).Milliseconds()) + 1
	}
	if e.Redirect != nil {
		m.URI = e.Redirect.URI
		m.Track = e.Redirect.Track
	}
	return m
}

func (e *RequestError) Error() string {
	return fmt.Sprintf("the peer refused with code %#x: %q", e.Code, e.Reason)
}

// Reject returns the error with which a handler refuses a request.
func Reject(code uint64, format string, args ...any) error {
	return &RequestError{Code: code, Reason: fmt.Sprintf(format, args...)}
}

// IsRequestError reports whether err is a refusal of one request.
func IsRequestError(err error) bool {
	_, ok := errors.AsType[*RequestError](err)
	return ok
}

// HasCode reports whether err is a RequestError with the code.
func HasCode(err error, code uint64) bool {
	e, ok := errors.AsType[*RequestError](err)
	return ok && e.Code == code
}

// DoneError is a PUBLISH_DONE whose status is not a normal end.
type DoneError struct {
	Status uint64
	Reason string
}

func (e *DoneError) Error() string {
	return fmt.Sprintf("the publisher ended the subscription with status %#x: %q", e.Status, e.Reason)
}

// The codes that blame the token. Some relays use an HTTP status as one.
var (
	unauthorizedSessionCodes = []uint64{
		wire.Unauthorized, wire.MalformedAuthToken, wire.ExpiredAuthToken, http.StatusUnauthorized, http.StatusForbidden,
	}
	unauthorizedRequestCodes = []uint64{
		wire.RequestUnauthorized, wire.RequestMalformedToken, wire.RequestExpiredToken, http.StatusUnauthorized, http.StatusForbidden,
	}
)

// Unauthorized reports whether the peer refused for want of a valid token.
func Unauthorized(err error) bool {
	if e, ok := errors.AsType[*wire.SessionError](err); ok {
		denied := slices.Contains(unauthorizedSessionCodes, e.Code) || e.Reason == "unauthorized" // moq-relay has a code of its own
		return e.Remote && denied
	}
	if e, ok := errors.AsType[*DoneError](err); ok {
		return e.Status == wire.DoneUnauthorized
	}
	if e, ok := errors.AsType[*transport.StatusError](err); ok {
		return e.Status == http.StatusUnauthorized || e.Status == http.StatusForbidden
	}
	e, ok := errors.AsType[*RequestError](err)
	return ok && slices.Contains(unauthorizedRequestCodes, e.Code)
}

// Fatal reports whether err ends even a caller that has worked.
func Fatal(err error) bool {
	refusal, _ := errors.AsType[transport.Refusal](err)
	return refusal.Fatal || Unauthorized(err)
}

// Refused reports whether trying again at once cannot cure err.
func Refused(err error) bool {
	if e, ok := errors.AsType[*wire.SessionError](err); ok && e.Remote {
		switch e.Code {
		case wire.InvalidPath, wire.MalformedPath, wire.InvalidAuthority, wire.MalformedAuthority, wire.VersionNegotiation:
			return true
		}
	}
	_, refusal := errors.AsType[transport.Refusal](err)
	return refusal || Unauthorized(err)
}
