// Package loc implements the Low Overhead Container (draft-ietf-moq-loc-02):
// the properties beside a frame, and its end-to-end encryption by Secure Objects.
// It also reads the properties of the other drafts from -01 to -05. Only a [Key]
// has state, and it seals from one goroutine at a time.
package loc

import (
	"fmt"
	"slices"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/kvp"
)

// Property types. Their numbers changed between LOC's drafts, and the peers on
// each MOQT draft expect different ones.
const (
	captureTimestamp01 = 0x02
	frameMarking02     = 0x04
	timestamp02        = 0x06 // written with QUIC varints, up to MOQT draft 16
	timescale          = 0x08
	frameMarking       = 0x09 // always written, so that the timestamp can come first
	frameMarking18     = 0x0a // in the table of MOQT draft 18
	timestamp03        = 0x0a
	audioLevel01       = 0x06
	audioLevel         = 0x0c
	videoConfig        = 0x0d
	audioConfig        = 0x0f
	timestamp          = 0x10 // written with vi64, from MOQT draft 18
	codecString        = 0x11

	// These are our own. Other receivers pass over them.
	trimStart = 0x3800
	trimEnd   = 0x3802
	duration  = 0x3804
)

// Marking is the first byte of a Video Frame Marking (RFC 9626).
type Marking uint8

// The bits of a Marking. The lowest three are the temporal layer.
const (
	StartOfFrame Marking = 0x80
	EndOfFrame   Marking = 0x40
	Independent  Marking = 0x20
	Discardable  Marking = 0x10
)

// Properties are the LOC properties of one object. Absent ones are nil or zero.
type Properties struct {
	// Timestamp counts 1/Timescale seconds, or with no Timescale, microseconds
	// since 1970.
	Timestamp   *uint64
	Timescale   uint64
	VideoConfig []byte
	AudioConfig []byte
	// Codec is the WebCodecs codec string of LOC -05. It is read, and never written.
	Codec   string
	Marking Marking
	// AudioLevel is RFC 6464's: voice activity in the top bit, then -dBov.
	AudioLevel *uint8
	// TrimStart and TrimEnd count an audio frame's samples that are priming and padding.
	TrimStart, TrimEnd uint32
	// Duration is in the units of Timestamp, or 0. It is for frames that do not imply theirs.
	Duration uint64

	// Immutable holds the key-value pairs that relays may not change, always
	// in vi64, as Secure Objects authenticates them.
	Immutable []byte
}

// Append appends the properties as key-value pairs for a session with the
// given integer coding.
func (p *Properties) Append(dst []byte, c varint.Coding) []byte {
	list := make(kvp.List, 0, 4)
	add := func(present bool, pair kvp.Pair) {
		if present {
			list = append(list, pair)
		}
	}
	var time uint64
	if p.Timestamp != nil {
		time = min(*p.Timestamp, c.Max())
	}
	add(p.Timestamp != nil && c == varint.QUIC, kvp.Pair{Type: timestamp02, Value: time})
	add(p.Timescale != 0, kvp.Pair{Type: timescale, Value: p.Timescale})
	add(p.Marking != 0, kvp.Pair{Type: frameMarking, Bytes: []byte{byte(p.Marking)}})
	if immutable, _ := kvp.Parse(p.Immutable, varint.VI64); len(immutable) > 0 {
		add(true, kvp.Pair{Type: kvp.ImmutableProperties, Bytes: immutable.Append(nil, c)})
	}
	if p.AudioLevel != nil {
		add(true, kvp.Pair{Type: audioLevel, Value: uint64(*p.AudioLevel)})
	}
	add(p.VideoConfig != nil, kvp.Pair{Type: videoConfig, Bytes: p.VideoConfig})
	add(p.AudioConfig != nil, kvp.Pair{Type: audioConfig, Bytes: p.AudioConfig})
	add(p.Timestamp != nil && c == varint.VI64, kvp.Pair{Type: timestamp, Value: time})
	add(p.TrimStart != 0, kvp.Pair{Type: trimStart, Value: uint64(p.TrimStart)})
	add(p.TrimEnd != 0, kvp.Pair{Type: trimEnd, Value: uint64(p.TrimEnd)})
	add(p.Duration != 0, kvp.Pair{Type: duration, Value: min(p.Duration, c.Max())})
	return list.Append(dst, c)
}

// Parse sets the properties that data holds, under any of the numbers that
// LOC's drafts have given them. They refer to data.
func (p *Properties) Parse(data []byte, c varint.Coding) error {
	list, err := kvp.Parse(data, c)
	if immutable, ok := list.Find(kvp.ImmutableProperties); ok && err == nil {
		var inner kvp.List
		inner, err = kvp.Parse(immutable.Bytes, c)
		p.Immutable = immutable.Bytes
		if c != varint.VI64 {
			p.Immutable = inner.Append(nil, varint.VI64)
		}
		// In there, 0x02 is the Key ID of Secure Objects.
		list = append(list, slices.DeleteFunc(inner, func(pair kvp.Pair) bool { return pair.Type == keyID })...)
	}
	if err != nil {
		return fmt.Errorf("malformed LOC properties: %w", err)
	}
	p.set(list)
	return nil
}

// timestampIn returns the timestamp, whose number also tells the revision of LOC. Later drafts of
// MOQT give 0x02 and 0x06 to delivery timeouts.
func timestampIn(list kvp.List) (pair kvp.Pair, found bool) {
	ids := []uint64{timestamp, captureTimestamp01, timestamp02, timestamp03}
	if _, newMarking := list.Find(frameMarking); newMarking {
		ids = []uint64{timestamp, timestamp03, timestamp02, captureTimestamp01}
	}
	for _, id := range ids {
		pair, found = list.Find(id)
		if found {
			break
		}
	}
	return pair, found
}

func (p *Properties) set(list kvp.List) {
	stamp, stamped := timestampIn(list)
	if stamped {
		p.Timestamp = &stamp.Value
	}
	_, newMarking := list.Find(frameMarking)
	// 0x0a is a marking only beside an older timestamp.
	hasMarking18 := stamp.Type < timestamp03 && !newMarking
	for _, pair := range list {
		if pair.Type == frameMarking18 && !hasMarking18 {
			continue
		}
		switch pair.Type {
		case audioLevel01:
			// A larger value is the timestamp again, for the readers of -02.
			if stamp.Type == captureTimestamp01 && pair.Value <= 0xff {
				p.AudioLevel = new(uint8(pair.Value))
			}
		case codecString:
			p.Codec = string(pair.Bytes)
		case timescale:
			p.Timescale = pair.Value
		case trimStart:
			p.TrimStart = uint32(pair.Value)
		case trimEnd:
			p.TrimEnd = uint32(pair.Value)
		case duration:
			p.Duration = pair.Value
		case videoConfig:
			p.VideoConfig = pair.Bytes
		case audioConfig:
			p.AudioConfig = pair.Bytes
		case audioLevel:
			p.AudioLevel = new(uint8(pair.Value))
		case frameMarking:
			if len(pair.Bytes) > 0 {
				p.Marking = Marking(pair.Bytes[0])
			}
		case frameMarking02, frameMarking18:
			for pair.Value > 0xff { // the longer forms add bytes after the first
				pair.Value >>= 8
			}
			p.Marking = Marking(pair.Value)
		}
	}
}
