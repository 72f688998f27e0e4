package moqt

import (
	"bytes"
	"context"
	"time"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// comparisonWait bounds the wait for a fill's object to compare with.
const comparisonWait = 2 * time.Second

// renumbering is the Receiver of a join. moq-relay-ietf 0.7.31 counts the objects of every
// stream from 0, also those of a group that is joined part way. Other peers do send that group
// from its start, so only the fill can tell: its object 0 is the true one.
type renumbering struct {
	Receiver
	// largest waits for SUBSCRIBE_OK, and returns its LARGEST_OBJECT or nil.
	largest func() *wire.Location

	mu     task.Cond
	first  *wire.Object // the last object 0 of the fill
	filled bool
}

// noteFill is told of each object of the fill.
func (r *renumbering) noteFill(o *wire.Object) {
	if o.Object == 0 && o.Status == wire.Normal {
		r.mu.Do(func() { r.first = new(*o) })
	}
}

func (r *renumbering) endFill() { r.mu.Do(func() { r.filled = true }) }

func (r *renumbering) Object(ctx context.Context, s *Stream, o *wire.Object) error {
	if s != nil && o.Object == 0 {
		largest := r.largest()
		inJoinedGroup := largest != nil && largest.Group == o.Group
		if inJoinedGroup && r.isFalseStart(ctx, o) {
			s.firstID = largest.Object + 1
		}
	}
	if s == nil || s.firstID == 0 {
		return r.Receiver.Object(ctx, s, o)
	}
	moved := *o
	moved.Object += s.firstID
	return r.Receiver.Object(ctx, s, &moved)
}

// isFalseStart reports whether the fill has another object at the start of o's group.
func (r *renumbering) isFalseStart(ctx context.Context, o *wire.Object) (differs bool) {
	r.mu.Await(ctx, comparisonWait, func() bool {
		if r.first == nil || r.first.Group != o.Group {
			return r.filled
		}
		differs = !bytes.Equal(r.first.Payload, o.Payload)
		return true
	})
	return differs
}
