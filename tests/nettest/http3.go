package nettest

import (
	"net"
	"net/http"
	"sync"
	"testing"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// ServeOlderWebTransport accepts sessions as a server without RESET_STREAM_AT
// does, and gives the stream of each CONNECT request to handle.
func ServeOlderWebTransport(t testing.TB, handle func(*http3.Stream)) *net.UDPAddr {
	t.Helper()
	return ServeHTTP3(t, func(w http.ResponseWriter, _ *http.Request) {
		w.(http.Flusher).Flush() // status 200
		handle(w.(http3.HTTPStreamer).HTTPStream())
	})
}

// ServeHTTP3 answers the requests of such a server with handle.
func ServeHTTP3(t testing.TB, handle http.HandlerFunc) *net.UDPAddr {
	t.Helper()
	socket := listen(t)
	server := &http3.Server{
		TLSConfig: ServerTLS(t, http3.NextProtoH3), QUICConfig: &quic.Config{EnableDatagrams: true}, EnableDatagrams: true, Handler: handle,
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(socket) })
	t.Cleanup(func() {
		_, _ = server.Close(), socket.Close()
		serving.Wait()
	})
	return socket.LocalAddr().(*net.UDPAddr)
}
