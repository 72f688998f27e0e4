//go:build !linux

package transport

import "net"

type fastPath struct{}

func (*socket) prepare() error { return nil }

func (s *socket) send(packets, control []byte, to *net.UDPAddr) error {
	_, _, err := s.UDPConn.WriteMsgUDP(packets, control, to)
	return err
}
