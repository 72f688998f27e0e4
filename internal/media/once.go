package media

import "hash/maphash"

// maxKinds bounds what a Once remembers, since a kind may quote a peer.
const maxKinds = 1024

var kindSeed = maphash.MakeSeed()

// Once warns of each kind of trouble only the first time. One goroutine at a time uses it.
// A nil one warns of nothing.
type Once struct {
	Report func(error)
	given  map[uint64]bool
}

// Warn passes a warning on, unless there has been one of its kind.
func (o *Once) Warn(kind string, err error) {
	key := maphash.String(kindSeed, kind)
	if o == nil || o.given[key] || o.Report == nil || len(o.given) == maxKinds {
		return
	}
	if o.given == nil {
		o.given = map[uint64]bool{}
	}
	o.given[key] = true
	o.Report(err)
}
