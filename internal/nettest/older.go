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
	socket := listen(t)
	server := &http3.Server{
		TLSConfig: ServerTLS(t, http3.NextProtoH3), QUICConfig: &quic.Config{EnableDatagrams: true}, EnableDatagrams: true,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.(http.Flusher).Flush() // status 200
			handle(w.(http3.HTTPStreamer).HTTPStream())
		}),
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(socket) })
	t.Cleanup(func() {
		_, _ = server.Close(), socket.Close()
		serving.Wait()
	})
	return socket.LocalAddr().(*net.UDPAddr)
}
