//go:build unix

package transport

import (
	"encoding/binary"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// ecnBits are below the DSCP in IPv4's type of service, and in IPv6's traffic class.
const ecnBits = 2

// setDSCP marks the packets that have no control message for ECN. A socket may be of
// either family or of both, so one of the two options is enough.
func (s *socket) setDSCP() error {
	if s.dscp == 0 {
		return nil
	}
	err := ipv4.NewConn(s.UDPConn).SetTOS(s.dscp << ecnBits)
	if ipv6.NewConn(s.UDPConn).SetTrafficClass(s.dscp<<ecnBits) == nil {
		return nil
	}
	return err
}

// addDSCP marks the other packets, whose control message takes the place of the socket's option.
func (s *socket) addDSCP(oob []byte) {
	for s.dscp != 0 && len(oob) > 0 {
		header, data, rest, err := unix.ParseOneSocketControlMessage(oob)
		if err != nil {
			return
		}
		oob = rest
		isTOS := header.Level == unix.IPPROTO_IP && header.Type == unix.IP_TOS
		isClass := header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_TCLASS
		if !isTOS && !isClass {
			continue
		}
		if len(data) == 1 {
			data[0] |= byte(s.dscp << ecnBits)
		} else {
			binary.NativeEndian.PutUint32(data, binary.NativeEndian.Uint32(data)|uint32(s.dscp<<ecnBits))
		}
	}
}
