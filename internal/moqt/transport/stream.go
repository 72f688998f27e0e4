package transport

import (
	"context"
	"io"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"
)

// Writer is the sending side of a stream.
type Writer interface {
	moqtransport.SendStream
	// Context ends when the stream is closed, reset, or stopped by the peer.
	Context() context.Context
	// SetUrgency ranks the stream from 0, which is sent first, to 7.
	SetUrgency(urgency int8)
}

// stream adapts the four stream types of quic-go and webtransport-go.
type stream struct {
	io.Reader
	sender
	id          quic.StreamID
	stop, reset func(uint32)
	scheduler   scheduler
}

type sender interface {
	io.WriteCloser
	Context() context.Context
}

type scheduler interface {
	SetPriority(urgency int8, incremental bool)
}

func (s *stream) StreamID() uint64  { return uint64(s.id) }
func (s *stream) Stop(code uint32)  { s.stop(code) }
func (s *stream) Reset(code uint32) { s.reset(code) }

func (s *stream) SetUrgency(urgency int8) {
	if s.scheduler != nil {
		s.scheduler.SetPriority(urgency, false)
	}
}

type identified interface{ StreamID() quic.StreamID }

// adapt wraps a stream whose error codes have the type Code.
func adapt[Code ~uint32 | ~uint64](inner identified, err error) (*stream, error) {
	if err != nil {
		return nil, err
	}
	s := &stream{id: inner.StreamID()}
	s.Reader, _ = inner.(io.Reader)
	s.sender, _ = inner.(sender)
	s.scheduler, _ = inner.(scheduler)
	if r, ok := inner.(interface{ CancelRead(Code) }); ok {
		s.stop = func(code uint32) { r.CancelRead(Code(code)) }
	}
	if w, ok := inner.(interface{ CancelWrite(Code) }); ok {
		s.reset = func(code uint32) { w.CancelWrite(Code(code)) }
	}
	return s, nil
}

type incoming interface{ ReleaseStreamCredit() }

// released lets the peer open another stream once this one has ended.
func released[S incoming](stream S, err error) (S, error) {
	if err == nil {
		stream.ReleaseStreamCredit()
	}
	return stream, err
}
