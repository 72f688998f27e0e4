package jitter

// Streams that wait for room in the buffer, and so hold the publisher back.

import (
	"context"
	"slices"
	"time"

	"gstlocmaf/internal/subscribe/jitter/reorder"
)

// heldTime is for how long after a wait for room the objects that arrive were held back too.
const heldTime = time.Second

// blockedStream has an object that there was no room for.
type blockedStream struct {
	object *reorder.Object
	turn   chan struct{}
}

func (t *Track) size() int { return t.bytes + t.order.Size() }

// hasRoom lets an object in over the limit if nothing could drain without it.
func (t *Track) hasRoom(o *reorder.Object) bool {
	return t.size() <= t.b.config.MaxBufferSize || t.bytes == 0 && t.order.Needs(o)
}

// awaitRoom releases the lock while it waits.
func (t *Track) awaitRoom(ctx context.Context, o *reorder.Object) error {
	if t.hasRoom(o) {
		return nil
	}
	stream := blockedStream{o, make(chan struct{}, 1)}
	t.blocked = append(t.blocked, stream)
	for !t.hasRoom(o) && ctx.Err() == nil {
		t.b.mu.Unlock()
		select {
		case <-stream.turn:
		case <-ctx.Done():
		}
		t.b.mu.Lock()
	}
	t.noteHeld()
	t.blocked = slices.DeleteFunc(t.blocked, func(b blockedStream) bool { return b == stream })
	if ctx.Err() != nil {
		t.offerRoom() // which may have been offered to this one
	}
	return context.Cause(ctx)
}

// offerRoom wakes the stream with the earliest object that fits, which wakes the next in its turn.
// A file has hundreds of streams waiting, too many to wake for each frame.
func (t *Track) offerRoom() {
	if len(t.blocked) == 0 {
		return
	}
	t.noteHeld()
	var first blockedStream
	for _, b := range t.blocked {
		if t.hasRoom(b.object) && (first.object == nil || b.object.Before(first.object.Location)) {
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

func (t *Track) noteHeld() {
	t.held = time.Now()
	t.order.Progress(t.held) // what was held back has yet to cross the path
}
