package moqt

import (
	"context"
	"sync"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

// batchSize is the most that objectWriter gathers before it writes. A larger
// payload goes to the stream from where it lies. Each write waits for the
// connection's goroutine, so few large ones cost less than the copy does.
const batchSize = 64 << 10

// batches are shared, so that a stream with nothing to send holds none.
var batches = sync.Pool{New: func() any { return new([batchSize]byte) }}

// objectWriter is the ObjectWriter of a subgroup or fetch stream.
type objectWriter struct {
	conn         *transport.Conn
	stream       transport.Writer
	appendFields func(dst []byte, o *wire.Object, size int) []byte // all of an object but its payload
	pending      []byte
	batch        *[batchSize]byte // borrowed for pending, until Flush
}

func (s *session) openWriter(ctx context.Context) (*objectWriter, error) {
	stream, err := s.conn.OpenUniStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	return &objectWriter{conn: s.conn, stream: stream.(transport.Writer)}, nil
}

func (w *objectWriter) Write(o *wire.Object, head []byte) error {
	if w.batch == nil {
		w.batch = batches.Get().(*[batchSize]byte)
		w.pending = append(w.batch[:0], w.pending...)
	}
	w.pending = w.appendFields(w.pending, o, len(head)+len(o.Payload))
	w.pending = append(w.pending, head...)
	// Filling the batch first keeps the fields from leaving in a packet alone.
	take := min(len(o.Payload), max(0, batchSize-len(w.pending)))
	w.pending = append(w.pending, o.Payload[:take]...)
	if len(w.pending) < batchSize {
		return nil
	}
	err := w.Flush()
	if err == nil && take < len(o.Payload) {
		_, err = w.stream.Write(o.Payload[take:])
	}
	return err
}

func (w *objectWriter) Flush() (err error) {
	if len(w.pending) > 0 {
		_, err = w.stream.Write(w.pending)
	}
	// A stream that has failed may still refer to what it was given.
	if w.batch != nil && err == nil {
		batches.Put(w.batch)
	}
	w.pending = nil
	w.batch = nil
	return err
}

func (w *objectWriter) AwaitDelivery(ctx context.Context) error {
	return w.conn.AwaitDelivery(ctx, w.stream)
}

func (w *objectWriter) Close() error {
	if err := w.Flush(); err != nil {
		return err
	}
	return w.stream.Close()
}

func (w *objectWriter) Reset(code uint32)       { w.stream.Reset(code) }
func (w *objectWriter) SetUrgency(urgency int8) { w.stream.SetUrgency(urgency) }
