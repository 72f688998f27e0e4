package loc

import (
	"bytes"

	"gstlocmaf/codec/varint"
)

// emptyDataElement is an AAC data_stream_element of no bytes, which decoders
// skip. As a count of properties it is far too large.
const emptyDataElement = "\x9e\x00"

// GuardAAC returns what to put before an AAC frame that a receiver would
// otherwise cut short, or nil. Nothing says whether a payload begins with
// private properties, so Shaka Player removes whatever parses as a count of up
// to 64 and that many properties, and its decoder then fails for good.
func GuardAAC(frame []byte) []byte {
	count, at := varint.QUIC.Read(frame)
	if at == 0 || count == 0 || count > 64 {
		return nil
	}
	for range count {
		var field [2]uint64 // a type, and a value or length
		for i := range field {
			var size int
			field[i], size = varint.QUIC.Read(frame[at:])
			if size == 0 {
				return nil
			}
			at += size
		}
		if field[0]%2 == 1 {
			at += int(min(field[1], uint64(len(frame)-at)))
		}
	}
	return []byte(emptyDataElement)
}

// UnguardAAC returns the frame as it was before GuardAAC.
func UnguardAAC(payload []byte) []byte {
	if frame, ok := bytes.CutPrefix(payload, []byte(emptyDataElement)); ok && GuardAAC(frame) != nil {
		return frame
	}
	return payload
}
