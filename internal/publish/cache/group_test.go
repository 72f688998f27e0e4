package cache

import (
	"testing"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

func TestBytesFromCountsOnlyWhatIsLeftOfAGroup(t *testing.T) {
	g := holding(t, 3, at(1, 0), at(1, 1), at(1, 2), at(1, 3)).From(1) // objects 2 and 3 are left
	for id, want := range []int64{2000, 2000, 2000, 1000, 0} {
		same(t, g.BytesFrom(uint64(id)), want)
	}
}

func TestMappingDecidesSubgroupAndDatagram(t *testing.T) {
	for name, c := range map[string]struct {
		mapping             Mapping
		payload, properties int
		subgroup            uint64
		datagram            bool
	}{
		"a stream for the group":        {StreamPerGroup, 10, 0, 0, false},
		"a stream for the object":       {StreamPerObject, 10, 0, 3, false},
		"the largest datagram":          {Datagrams, 1100, 0, 0, true},
		"too large":                     {Datagrams, 1101, 0, 3, false},
		"too large with its properties": {Datagrams, 1100, 1, 3, false},
	} {
		t.Run(name, func(t *testing.T) {
			o := &Object{Encoded: packaging.Encoded{Payload: make([]byte, c.payload)}}
			o.Forms[varint.QUIC].Properties = make([]byte, c.properties)
			for _, coding := range []varint.Coding{varint.VI64, varint.QUIC} {
				w, _ := New(Settings{Mapping: c.mapping}).OnWire(at(7, 3), o, coding)
				same(t, w.Subgroup, c.subgroup)
				same(t, w.Datagram, c.datagram)
			}
		})
	}
}

func TestSessionGetsTheFormOfItsCoding(t *testing.T) {
	o := &Object{Encoded: packaging.Encoded{Payload: []byte("frame")}}
	o.Forms[varint.VI64] = packaging.Form{Head: []byte("vi64"), Properties: []byte("VI64")}
	o.Forms[varint.QUIC] = packaging.Form{Head: []byte("quic"), Properties: []byte("QUIC")}
	w, head := New(Settings{Priority: 64}).OnWire(at(7, 3), o, varint.QUIC)
	same(t, w, wire.Object{Location: at(7, 3), Priority: 64, Properties: []byte("QUIC"), Payload: []byte("frame")})
	same(t, string(head), "quic")
}
