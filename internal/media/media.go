// Package media is the plain Go face of a pipeline: frames, formats, caps and segments,
// and the rules for time and groups that the elements share.
//
// gstx turns GStreamer's objects into these types, and all other packages work on them.
//
// Nothing here has a lock: one goroutine at a time uses each value. Only Stats may be shared.
package media

// ObjectOverhead is added to the size of an object that is held, so that empty
// ones count against a limit too.
const ObjectOverhead = 192

// Flags describe a buffer.
type Flags uint8

// The flags, named as in GStreamer.
const (
	Delta Flags = 1 << iota
	Discont
	Header
	Droppable
	// HasLevel says that Meta.Level is set.
	HasLevel
	// OwnTime marks a chunk or object whose input had no timestamps, so that its own were
	// made from its media time. moqsink then leaves that media time as it is.
	OwnTime
	// Live marks a frame that was stamped as it arrived, and so is due at once.
	Live
	// Gap marks a frame that has no data because it only marks a time, so nothing is missing.
	Gap
)

// If returns f if set is true.
func (f Flags) If(set bool) Flags {
	if set {
		return f
	}
	return 0
}
