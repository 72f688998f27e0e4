package transport

import (
	"context"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"
)

// rawQUIC is the carrier with nothing between MOQT and QUIC.
type rawQUIC struct{ *quic.Conn }

type quicCode = quic.StreamErrorCode

func (rawQUIC) Protocol() moqtransport.Protocol { return moqtransport.ProtocolQUIC }

func (r rawQUIC) AcceptStream(ctx context.Context) (moqtransport.Stream, error) {
	return adapt[quicCode](released(r.Conn.AcceptStream(ctx)))
}

func (r rawQUIC) AcceptUniStream(ctx context.Context) (moqtransport.ReceiveStream, error) {
	return adapt[quicCode](released(r.Conn.AcceptUniStream(ctx)))
}

func (r rawQUIC) OpenStreamSync(ctx context.Context) (moqtransport.Stream, error) {
	return adapt[quicCode](r.Conn.OpenStreamSync(ctx))
}

func (r rawQUIC) OpenUniStreamSync(ctx context.Context) (moqtransport.SendStream, error) {
	return adapt[quicCode](r.Conn.OpenUniStreamSync(ctx))
}

func (r rawQUIC) close(code uint64, reason string) error {
	return r.CloseWithError(quic.ApplicationErrorCode(code), reason)
}

func (r rawQUIC) cause() error { return context.Cause(r.Context()) }
