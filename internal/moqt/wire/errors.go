package wire

import "fmt"

// Session termination codes (3.5).
const (
	NoError                 = 0x0
	InternalError           = 0x1
	Unauthorized            = 0x2
	ProtocolViolation       = 0x3
	InvalidRequestID        = 0x4
	DuplicateTrackAlias     = 0x5
	KeyValueFormattingError = 0x6
	TooManyRequests         = 0x7
	InvalidPath             = 0x8
	MalformedPath           = 0x9
	ControlMessageTimeout   = 0x11
	AuthTokenCacheOverflow  = 0x13
	VersionNegotiation      = 0x15
	MalformedAuthToken      = 0x16
	UnknownAuthTokenAlias   = 0x17
	ExpiredAuthToken        = 0x18
	InvalidAuthority        = 0x19
	MalformedAuthority      = 0x1a
)

// REQUEST_ERROR codes (10.6).
const (
	RequestUnauthorized     = 0x1
	RequestTimeout          = 0x2
	NotSupported            = 0x3
	RequestMalformedToken   = 0x4
	RequestExpiredToken     = 0x5
	GoingAway               = 0x6
	ExcessiveLoad           = 0x9
	DoesNotExist            = 0x10
	InvalidRange            = 0x11
	DuplicateSubscription   = 0x19
	Uninterested            = 0x20
	PrefixOverlap           = 0x30
	InvalidJoiningRequestID = 0x32
	UnsupportedExtension    = 0x33
	Redirect                = 0x34
	InvalidFilter           = 0x36
)

// PUBLISH_DONE status codes (10.11).
const (
	DoneUnauthorized  = 0x1
	TrackEnded        = 0x2
	SubscriptionEnded = 0x3 // up to draft 18
	UpdateFailed      = 0x8
)

// Stream reset codes (3.3.3).
const (
	Cancelled       = 0x1
	DeliveryTimeout = 0x2
)

// SessionError ends a session.
type SessionError struct {
	Code   uint64
	Reason string
	Remote bool
}

func (e *SessionError) Error() string {
	switch {
	case e.Remote && e.Reason == "":
		return fmt.Sprintf("the peer closed the session with code %#x", e.Code)
	case e.Remote:
		return fmt.Sprintf("the peer closed the session with code %#x: %q", e.Code, e.Reason)
	}
	return e.Reason
}

// Errorf returns an error that ends the session with code.
func Errorf(code uint64, format string, args ...any) error {
	return &SessionError{Code: code, Reason: fmt.Sprintf(format, args...)}
}

// Violation returns an error that ends the session with PROTOCOL_VIOLATION.
func Violation(format string, args ...any) error {
	return Errorf(ProtocolViolation, "MOQT protocol violation: "+format, args...)
}
