package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	mt "gstlocmaf/tests/mediatest"
)

func bindSocket(t *testing.T, e Endpoint) *socket {
	t.Helper()
	conn, err := e.bind(&net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}, nil)
	mt.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn.(*socket)
}

func addressOf(conn net.PacketConn) *net.UDPAddr { return conn.LocalAddr().(*net.UDPAddr) }

func controlMessage(level, kind int32, data []byte) []byte {
	b := make([]byte, unix.CmsgSpace(len(data)))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(len(data)))
	copy(b[unix.CmsgLen(0):], data)
	return b
}

func TestPacketsThatArriveTogetherAreReadApart(t *testing.T) {
	reader, first, second := bindSocket(t, Endpoint{}), bindSocket(t, Endpoint{}), bindSocket(t, Endpoint{})
	type packet struct{ from, data string }
	var want []packet
	send := func(from *socket, sizes ...int) {
		var all, control []byte
		for _, size := range sizes {
			data := bytes.Repeat([]byte{byte(len(want))}, size)
			want = append(want, packet{from.LocalAddr().String(), string(data)})
			all = append(all, data...)
		}
		if len(sizes) > 1 {
			control = controlMessage(unix.IPPROTO_UDP, unix.UDP_SEGMENT, binary.NativeEndian.AppendUint16(nil, uint16(sizes[0])))
		}
		_, _, err := from.WriteMsgUDP(all, control, addressOf(reader))
		mt.Must(t, err)
	}
	for range batchSize {
		send(first, 1200, 1200, 1200, 1200, 700)
		send(second, 0)
		send(second, 40)
		send(first, 900, 900)
	}
	messages := make([]ipv4.Message, 3)
	for i := range messages {
		messages[i] = ipv4.Message{Buffers: [][]byte{make([]byte, 1452)}, OOB: make([]byte, 128)}
	}
	for len(want) > 0 {
		n, err := reader.ReadBatch(messages, 0)
		mt.Must(t, err)
		for _, m := range messages[:n] {
			same(t, packet{m.Addr.String(), string(m.Buffers[0][:m.N])}, want[0])
			want = want[1:]
		}
	}
}

func TestDSCPIsOnPacketsWithAndWithoutECN(t *testing.T) {
	const expedited, ect0 = 46, 0b10
	reader := bindSocket(t, Endpoint{})
	mt.Must(t, reader.raw.Control(func(fd uintptr) { mt.Must(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVTOS, 1)) }))
	for _, c := range []struct {
		dscp    int
		control []byte
		want    byte
	}{
		{0, nil, 0},
		{expedited, nil, 0xb8},
		{expedited, controlMessage(unix.IPPROTO_IP, unix.IP_TOS, []byte{ect0}), 0xba},
	} {
		_, _, err := bindSocket(t, Endpoint{DSCP: c.dscp}).WriteMsgUDP([]byte("x"), c.control, addressOf(reader))
		mt.Must(t, err)
		control := make([]byte, 128)
		_, n, _, _, err := reader.ReadMsgUDP(make([]byte, 1), control)
		mt.Must(t, err)
		_, tos, _, err := unix.ParseOneSocketControlMessage(control[:n])
		mt.Must(t, err)
		same(t, tos[0], c.want)
	}
	class := func(bits uint32) []byte {
		return controlMessage(unix.IPPROTO_IPV6, unix.IPV6_TCLASS, binary.NativeEndian.AppendUint32(nil, bits))
	}
	control := class(ect0)
	(&socket{dscp: expedited}).addDSCP(control)
	same(t, string(control), string(class(0xba)))
}

// failing is the inside of a socket that can send nothing.
type failing struct {
	syscall.RawConn
	errno syscall.Errno
}

func (f failing) Write(func(uintptr) bool) error { return os.NewSyscallError("sendmsg", f.errno) }

func TestRouteThatHasGoneOnlyLosesPackets(t *testing.T) {
	for errno, lost := range map[syscall.Errno]bool{unix.ENETUNREACH: true, unix.EHOSTUNREACH: true, unix.EMSGSIZE: false, unix.EIO: false} {
		var told error
		s := &socket{fastPath: fastPath{raw: failing{errno: errno}}, onUnreachable: func(err error) { told = err }}
		_, _, err := s.WriteMsgUDP([]byte("x"), nil, &net.UDPAddr{})
		same(t, errors.Is(told, errno), lost)
		same(t, errors.Is(err, errno), !lost)
	}
}

func TestBindAddress(t *testing.T) {
	other := netip.MustParseAddr("127.0.0.7")
	l, _ := echo(t.Context(), t, Trust{})
	conn, err := dial(t, Endpoint{Port: l.Port(), Trust: Trust{Insecure: true}, BindAddress: other})
	mt.Must(t, err)
	same(t, conn.quic.LocalAddr().(*net.UDPAddr).IP.String(), other.String())
	mt.Must(t, conn.CloseWithError(0, ""))

	l, err = Listen(Endpoint{Host: "192.0.2.7", BindAddress: other})
	mt.Must(t, err)
	same(t, l.socket.LocalAddr().String(), fmt.Sprint(other, ":", l.Port()))
	l.Close()

	absent := netip.MustParseAddr("192.0.2.1")
	_, err = dial(t, Endpoint{Port: 1, BindAddress: absent})
	mt.WantError(t, err, "bind-address 192.0.2.1 is not an address of this machine")
	_, err = dial(t, Endpoint{Port: 1, BindAddress: netip.IPv6Loopback()})
	mt.WantError(t, err, "bind-address ::1 cannot reach 127.0.0.1")
	_, err = Listen(Endpoint{Host: "192.0.2.7", BindAddress: absent})
	mt.WantError(t, err, "give bind-address an address of this machine")
	_, err = Listen(Endpoint{Host: "127.0.0.1", BindAddress: absent})
	mt.WantError(t, err, "uri keeps this listener to loopback")
}
