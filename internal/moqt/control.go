package moqt

import (
	"context"
	"errors"
	"sync"

	"github.com/mengelbart/moqtransport"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

// control carries a session's messages. It is where the drafts differ most.
type control interface {
	// start sends our SETUP and begins to read the peer's messages.
	start() error
	// send writes on the control stream.
	send(*wire.Message) error
	// open gives m a Request ID and sends it. If before is not nil, it is called
	// with the ID first.
	open(ctx context.Context, m *wire.Message, before func(id uint64)) (channel, error)
}

// channel carries the messages of one request.
type channel interface {
	send(*wire.Message) error
	// update gives m a Request ID of its own and sends it. before is as for open.
	update(m *wire.Message, before func(id uint64)) error
	// receive returns io.EOF once the peer has no more to say.
	receive() (*wire.Message, error)
	// context ends when the request does.
	context() context.Context
	// finish ends the request in good order, and cancel abruptly.
	finish()
	cancel()
}

var errCancelled = errors.New("the peer cancelled the request")

// messageWriter lets several goroutines write messages on one stream.
type messageWriter struct {
	mu      sync.Mutex
	dialect *wire.Dialect
	stream  transport.Writer
}

func newMessageWriter(d *wire.Dialect, stream moqtransport.SendStream) *messageWriter {
	w := &messageWriter{dialect: d, stream: stream.(transport.Writer)}
	w.stream.SetUrgency(0)
	return w
}

func (w *messageWriter) send(m *wire.Message) error {
	b, err := w.dialect.AppendMessage(nil, m)
	if err != nil {
		return transport.Fatal(errors.New(err.Error())) // our fault, not a reason to close
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	_, err = w.stream.Write(b)
	return err
}
