package transport

// On Linux a socket takes many packets in one call, with UDP_GRO. Its calls never block, so
// they are made behind the back of Go's scheduler, which would wake its monitor thread for each.

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

const (
	batchSize = 8
	// packetsPerTurn is how many are read before their connections get a turn. It is well below
	// what a connection queues, which matters when there is one processor.
	packetsPerTurn = 128
)

// batch is the datagrams of one recvmmsg. Each may be several packets, all but the last of one size.
type batch struct {
	headers [batchSize]struct {
		unix.Msghdr
		length uint32
	}
	vectors [batchSize]unix.Iovec
	senders [batchSize]unix.RawSockaddrInet6
	control [batchSize][128]byte
	data    [batchSize][1 << 16]byte
}

// batches are shared, so that a socket with nothing to read holds none.
var batches = sync.Pool{New: func() any { return new(batch) }}

// fastPath is the part of a socket that only Linux has. All but raw and ipv6 belong to the one reader.
type fastPath struct {
	raw  syscall.RawConn
	ipv6 bool

	batch       *batch
	next, count int    // datagrams of the batch
	unread      []byte // of the current datagram
	segment     int
	control     []byte
	sender      *net.UDPAddr
	rawSender   unix.RawSockaddrInet6
	sinceTurn   int
	zones       map[uint32]string
}

func (s *socket) prepare() (err error) {
	s.zones = map[uint32]string{}
	s.raw, err = s.SyscallConn()
	if err != nil {
		return err
	}
	return s.raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 1) // since Linux 5.0
		family, _ := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN)
		s.ipv6 = family == unix.AF_INET6
	})
}

// ReadBatch is how quic-go reads from a socket that has it.
func (s *socket) ReadBatch(messages []ipv4.Message, _ int) (n int, err error) {
	if len(s.unread) == 0 && s.next == s.count {
		if err := s.receive(); err != nil {
			return 0, err
		}
	}
	for ; n < len(messages) && (len(s.unread) > 0 || s.next < s.count); n++ {
		if len(s.unread) == 0 {
			s.beginDatagram()
		}
		m, size := &messages[n], min(s.segment, len(s.unread))
		m.N = copy(m.Buffers[0], s.unread[:size])
		m.NN = copy(m.OOB, s.control)
		m.Addr = s.sender
		s.unread = s.unread[size:]
	}
	s.sinceTurn += n
	return n, nil
}

// receive waits for a batch.
func (s *socket) receive() error {
	if s.sinceTurn >= packetsPerTurn {
		s.sinceTurn = 0
		runtime.Gosched()
	}
	var errno syscall.Errno
	s.next, s.count = 0, 0
	err := s.raw.Read(func(fd uintptr) (done bool) {
		if s.batch == nil {
			s.batch = batches.Get().(*batch)
		}
		s.count, errno = s.batch.receive(fd)
		if errno != unix.EAGAIN {
			return true
		}
		batches.Put(s.batch)
		s.batch, s.unread, s.control, s.sinceTurn = nil, nil, nil, 0
		return false
	})
	if err == nil && errno != 0 {
		return os.NewSyscallError("recvmmsg", errno)
	}
	return err
}

func (b *batch) receive(fd uintptr) (count int, errno syscall.Errno) {
	for i := range b.headers {
		b.vectors[i].Base = &b.data[i][0]
		b.vectors[i].SetLen(len(b.data[i]))
		h := &b.headers[i].Msghdr
		*h = unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&b.senders[i])), Namelen: unix.SizeofSockaddrInet6,
			Iov: &b.vectors[i], Iovlen: 1, Control: &b.control[i][0],
		}
		h.SetControllen(len(b.control[i]))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&b.headers)), batchSize, 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func (s *socket) beginDatagram() {
	b, i := s.batch, s.next
	s.next++
	s.unread = b.data[i][:b.headers[i].length]
	s.control = b.control[i][:b.headers[i].Controllen]
	s.segment = len(s.unread)
	for rest := s.control; len(rest) > 0; {
		var header unix.Cmsghdr
		var data []byte
		header, data, rest, _ = unix.ParseOneSocketControlMessage(rest)
		if header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_GRO {
			s.segment = int(binary.NativeEndian.Uint32(data))
		}
	}
	if s.sender == nil || b.senders[i] != s.rawSender {
		s.rawSender = b.senders[i]
		s.sender = s.udpAddress(&s.rawSender)
	}
}

func (s *socket) udpAddress(raw *unix.RawSockaddrInet6) *net.UDPAddr {
	ip := netip.AddrFrom16(raw.Addr)
	if raw.Family == unix.AF_INET {
		ip = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr)
	} else if raw.Scope_id != 0 {
		ip = ip.WithZone(s.zone(raw.Scope_id))
	}
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, binary.BigEndian.Uint16(portOf(raw))))
}

// zone returns the name of an interface. It asks once, since that reads the whole table.
func (s *socket) zone(index uint32) string {
	if s.zones[index] == "" {
		s.zones[index] = strconv.Itoa(int(index))
		if found, err := net.InterfaceByIndex(int(index)); err == nil {
			s.zones[index] = found.Name
		}
	}
	return s.zones[index]
}

// portOf returns the bytes of the port, which are at the same place in either family.
func portOf(raw *unix.RawSockaddrInet6) []byte { return (*[2]byte)(unsafe.Pointer(&raw.Port))[:] }

// send may be called from any goroutine.
func (s *socket) send(packets, control []byte, to *net.UDPAddr) error {
	if to.Zone != "" { // which takes the name of an interface, and net knows those
		_, _, err := s.UDPConn.WriteMsgUDP(packets, control, to)
		return err
	}
	var errno syscall.Errno
	err := s.raw.Write(func(fd uintptr) (done bool) {
		name := unix.RawSockaddrInet6{Family: unix.AF_INET6}
		binary.BigEndian.PutUint16(portOf(&name), uint16(to.Port))
		if s.ipv6 {
			copy(name.Addr[:], to.IP.To16())
		} else {
			name.Family = unix.AF_INET
			copy((*unix.RawSockaddrInet4)(unsafe.Pointer(&name)).Addr[:], to.IP.To4())
		}
		vector := unix.Iovec{Base: unsafe.SliceData(packets)}
		vector.SetLen(len(packets))
		h := unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&name)), Namelen: unix.SizeofSockaddrInet6,
			Iov: &vector, Iovlen: 1, Control: unsafe.SliceData(control),
		}
		h.SetControllen(len(control))
		_, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&h)), 0)
		return errno != unix.EAGAIN
	})
	if err == nil && errno != 0 {
		return os.NewSyscallError("sendmsg", errno) // as quic-go expects it
	}
	return err
}
