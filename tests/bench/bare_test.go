//go:build bench

package bench

// The baseline is quic-go with the product's flow control and nothing on top: a
// stream for each group, and one write for each object.

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/moqt/transport"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

var bareConfig = &quic.Config{
	KeepAlivePeriod: time.Second, MaxIncomingUniStreams: transport.MaxDataStreams,
	InitialStreamReceiveWindow: 2 << 20, InitialConnectionReceiveWindow: 16 << 20, MaxConnectionReceiveWindow: 32 << 20,
}

type barePublisher struct {
	listener *quic.Listener

	mu     sync.Mutex
	group  []frame // the current one, for those who join
	queues []chan frame
}

func listenBare(t *testing.T) *barePublisher {
	listener, err := quic.ListenAddr("127.0.0.1:0", nettest.ServerTLS(t, "bare"), bareConfig)
	mt.Must(t, err)
	p := &barePublisher{listener: listener}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := p.listener.Accept(t.Context())
			if err != nil {
				return
			}
			running.Go(func() { p.serve(t, conn) })
		}
	})
	t.Cleanup(func() {
		p.mu.Lock()
		for _, queue := range p.queues {
			close(queue)
		}
		p.mu.Unlock()
		running.Wait()
		_ = p.listener.Close()
	})
	return p
}

func (p *barePublisher) serve(t *testing.T, conn *quic.Conn) {
	context.AfterFunc(t.Context(), func() { _ = conn.CloseWithError(0, "") })
	_, err := conn.AcceptUniStream(t.Context())
	if err != nil {
		return
	}
	queue := make(chan frame, 4*groupLength)
	p.mu.Lock()
	for _, f := range p.group {
		queue <- f
	}
	p.queues = append(p.queues, queue)
	p.mu.Unlock()
	var stream *quic.SendStream
	for f := range queue {
		if f.key && stream != nil {
			_ = stream.Close()
		}
		if f.key && err == nil {
			stream, err = conn.OpenUniStreamSync(t.Context())
			if err == nil {
				stream.SetPriority(2, false) // in order, not in turns
			}
		}
		if err == nil {
			_, err = stream.Write(f.framed)
		}
	}
}

func (p *barePublisher) address() string { return p.listener.Addr().String() }

func (p *barePublisher) send(f frame) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f.key {
		p.group = p.group[:0]
	}
	p.group = append(p.group, f)
	for _, queue := range p.queues {
		queue <- f
	}
}

func subscribeBare(t *testing.T, address string, got func([]byte)) {
	conn, err := quic.DialAddr(t.Context(), address, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"bare"}}, bareConfig)
	mt.Must(t, err)
	t.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	request, err := conn.OpenUniStream()
	mt.Must(t, err)
	mt.Must(t, request.Close())
	go func() {
		in, length, data := bufio.NewReader(nil), make([]byte, 4), []byte(nil)
		for {
			stream, err := conn.AcceptUniStream(t.Context())
			if err != nil {
				return
			}
			for in.Reset(stream); ; got(data) {
				_, err = io.ReadFull(in, length)
				if err == nil {
					size := int(binary.BigEndian.Uint32(length))
					data = slices.Grow(data[:0], size)[:size]
					_, err = io.ReadFull(in, data)
				}
				if err != nil {
					break
				}
			}
		}
	}()
}
