package hang

import (
	"errors"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
)

// Unpacker takes the frames of one track out of hang's legacy or loc container. The latter is not
// LOC as MOQT carries it: its properties are in the payload, behind their length.
type Unpacker struct {
	framing framing
}

// framing is what comes before the frame in a payload.
type framing int

const (
	bare      framing = iota // nothing
	legacy                   // a timestamp
	inPayload                // LOC properties, behind their length
	// An MSF catalog calls both kinds of LOC "loc". These two hold until an object shows that the
	// track is bare.
	likelyInPayload
	likelyBare
)

// UnpackerFor returns one for any track of elementary frames.
func UnpackerFor(t *msf.Track) Unpacker {
	switch {
	case t.Packaging == Legacy:
		return Unpacker{legacy}
	case t.Custom[FieldContainer] != nil:
		return Unpacker{inPayload}
	case t.Custom["maxObjSapStartingType"] != nil: // which moq-dev's publishers always give
		return Unpacker{likelyInPayload}
	}
	return Unpacker{likelyBare}
}

const microseconds = 1_000_000

// Unpack returns the frame in a payload, and replaces p, the object's own properties, with the
// container's. An empty frame only marks where media ends. If the payload is not wrapped, p stays
// as it is.
func (u *Unpacker) Unpack(payload []byte, p *loc.Properties) (frame []byte, wrapped bool, err error) {
	if u.framing == likelyBare && p.Timestamp != nil {
		u.framing = bare
	}
	if len(payload) == 0 || u.framing == bare {
		return nil, false, nil
	}
	r := varint.Reader{Coding: varint.QUIC, Data: payload}
	var inner loc.Properties
	if u.framing == legacy {
		inner.Timestamp = new(r.Uint())
	} else {
		err = inner.Parse(r.Bytes(), varint.QUIC)
	}
	switch {
	case err == nil && !r.Short && inner.Timestamp != nil:
		*p = inner
		if p.Timescale == 0 {
			p.Timescale = microseconds
		}
		return r.Data, true, nil
	case u.framing == legacy, u.framing == inPayload:
		return nil, true, errors.New("a frame does not begin with its timestamp, as its hang container should")
	}
	u.framing = bare
	return nil, false, nil
}
