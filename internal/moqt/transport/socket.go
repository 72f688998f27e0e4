package transport

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"syscall"
)

// socket is a UDP socket as quic-go should see it.
type socket struct {
	*net.UDPConn
	fastPath
	dscp int
	// onUnreachable, if set, is told of each packet that this machine has no way to send.
	onUnreachable func(error)
}

// bind makes a socket with the Endpoint's settings. onUnreachable may be nil.
func (e Endpoint) bind(address *net.UDPAddr, onUnreachable func(error)) (net.PacketConn, error) {
	if e.Bind != nil {
		return e.Bind(address)
	}
	conn, err := net.ListenUDP("udp", address)
	if err != nil {
		return nil, err
	}
	s := &socket{UDPConn: conn, dscp: e.DSCP, onUnreachable: onUnreachable}
	if err := s.prepare(); err != nil {
		_ = conn.Close()
		return nil, err
	}
	if err := s.setDSCP(); err != nil {
		_ = conn.Close()
		return nil, Refuse(fmt.Errorf("cannot set qos-dscp: %w; set it to -1", err))
	}
	return s, nil
}

// WriteMsgUDP is how quic-go sends, where the system has control messages.
func (s *socket) WriteMsgUDP(b, oob []byte, to *net.UDPAddr) (n, oobn int, err error) {
	s.addDSCP(oob)
	err = s.send(b, oob, to)
	// Such a packet is only lost. quic-go would end the connection, although the route may be back in a moment.
	if err != nil && !isUnreachable(err) {
		return 0, 0, err
	}
	if err != nil && s.onUnreachable != nil {
		s.onUnreachable(err)
	}
	return len(b), len(oob), nil
}

// isUnreachable reports whether err is this machine's word that it has no route, or no address to send from.
func isUnreachable(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return slices.Contains([]syscall.Errno{syscall.ENETUNREACH, syscall.EHOSTUNREACH, syscall.ENETDOWN, syscall.EADDRNOTAVAIL}, errno)
}
