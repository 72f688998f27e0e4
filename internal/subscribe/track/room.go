package track

// Streams that wait for room in the buffer, and so hold the publisher back.

import (
	"context"
	"slices"
	"time"

	"gstlocmaf/internal/subscribe/reorder"
)

// heldTime is for how long after a wait for room the objects that arrive were held back too.
const heldTime = time.Second

// blockedStream has an object that there was no room for.
type blockedStream struct {
	object *reorder.Object
	turn   chan struct{}
}

// hasRoom lets an object in over the limit if nothing could drain without it.
func (s *Subscriber) hasRoom(o *reorder.Object) bool {
	return s.Size() <= s.MaxBufferSize || s.bytes == 0 && s.order.Needs(o)
}

// awaitRoom releases the lock while it waits.
func (s *Subscriber) awaitRoom(ctx context.Context, o *reorder.Object) error {
	if s.hasRoom(o) {
		return nil
	}
	stream := blockedStream{o, make(chan struct{}, 1)}
	s.blocked = append(s.blocked, stream)
	for !s.hasRoom(o) && ctx.Err() == nil {
		s.Lock.Unlock()
		select {
		case <-stream.turn:
		case <-ctx.Done():
		}
		s.Lock.Lock()
	}
	s.noteHeld()
	s.blocked = slices.DeleteFunc(s.blocked, func(b blockedStream) bool { return b == stream })
	if ctx.Err() != nil {
		s.offerRoom() // which may have been offered to this one
	}
	return context.Cause(ctx)
}

// offerRoom wakes the stream with the earliest object that fits, which wakes the next in its turn.
// A file has hundreds of streams waiting, too many to wake for each frame.
func (s *Subscriber) offerRoom() {
	if len(s.blocked) == 0 {
		return
	}
	s.noteHeld()
	var first blockedStream
	for _, b := range s.blocked {
		if s.hasRoom(b.object) && (first.object == nil || b.object.Before(first.object.Location)) {
			first = b
		}
	}
	if first.object == nil {
		return
	}
	select {
	case first.turn <- struct{}{}:
	default: // it has been woken already
	}
}

func (s *Subscriber) noteHeld() {
	s.held = time.Now()
	s.order.Progress(s.held) // what was held back has yet to cross the path
}
