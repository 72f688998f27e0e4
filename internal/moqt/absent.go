package moqt

import (
	"errors"

	"gstlocmaf/internal/moqt/wire"
)

// Absent reports whether the peer said that it does not have a track, for now or for good.
func Absent(err error) bool {
	return IsRequestError(err) && !Unauthorized(err) && !HasCode(err, wire.DuplicateSubscription) && RedirectIn(err) == nil
}

// Missing reports whether a subscription's end says that there is no such track. Some peers
// accept it before they know.
func Missing(err error) bool {
	_, ended := errors.AsType[*DoneError](err)
	return Absent(err) && !Retryable(err) || HasCode(err, wire.DoesNotExist) || ended && !Unauthorized(err)
}
