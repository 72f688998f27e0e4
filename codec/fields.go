package codec

import (
	"fmt"
	"math/bits"
	"strings"
)

// Field IDs (section 8). Even IDs are scalars and odd IDs carry a length.
const (
	trunSampleSizes                  = 1
	tfhdSampleDescriptionIndex       = 2
	trunSampleDurations              = 3
	tfhdDefaultSampleDuration        = 4
	trunSampleCompositionTimeOffsets = 5
	tfhdDefaultSampleSize            = 6
	trunSampleFlags                  = 7
	tfhdDefaultSampleFlags           = 8
	sencInitializationVector         = 9
	tfdtBaseMediaDecodeTime          = 10
	sencSubsampleCount               = 11
	trunFirstSampleFlags             = 12
	sencBytesOfClearData             = 13
	trunSampleCount                  = 14
	sencBytesOfProtectedData         = 15
	sencPerSampleIVSize              = 16
	prftNtpTimestamp                 = 18
	prftMediaTime                    = 20
	prftVersion                      = 22
	stypBrandList                    = 23
	prftFlags                        = 24
	emsgList                         = 25
	deltaDeletedLocmafIDs            = 27
)

// idSet is a set of field IDs.
type idSet uint32

const (
	moofIDs idSet = 1<<17 - 2 // 1 to 16
	sencIDs idSet = 1<<sencInitializationVector | 1<<sencSubsampleCount | 1<<sencBytesOfClearData |
		1<<sencBytesOfProtectedData | 1<<sencPerSampleIVSize
	prftIDs idSet = 1<<prftNtpTimestamp | 1<<prftMediaTime | 1<<prftVersion | 1<<prftFlags
	// boxIDs carry the boxes before moof, in version 0.2 only.
	boxIDs = prftIDs | 1<<stypBrandList | 1<<emsgList

	knownIDs03 = moofIDs | 1<<deltaDeletedLocmafIDs
	knownIDs02 = knownIDs03 | boxIDs
)

func (s idSet) has(id int) bool { return s&(1<<id) != 0 }

// first returns the lowest ID. Loops drop it with s &= s - 1.
func (s idSet) first() int { return bits.TrailingZeros32(uint32(s)) & 31 }

// fields is a moof as LOCMAF represents it, and the base of the next delta.
// The decode time is not in it, because that is never a difference.
// Masking an index with 15 spares its bounds check.
type fields struct {
	present idSet
	scalars [16]int64   // by ID / 2
	lists   [16][]int64 // by ID / 2
	ivs     []byte
}

// scalar returns 0 for an absent field, which is where a delta starts from.
func (f *fields) scalar(id int) int64 {
	if !f.present.has(id) {
		return 0
	}
	return f.scalars[id/2&15]
}

func (f *fields) setScalar(id int, v int64) {
	f.present |= 1 << id
	f.scalars[id/2&15] = v
}

// list returns nil for an absent field.
func (f *fields) list(id int) []int64 {
	if !f.present.has(id) {
		return nil
	}
	return f.lists[id/2&15]
}

// sizeList makes a list present with n elements, which the caller sets.
func (f *fields) sizeList(id, n int) []int64 {
	list := &f.lists[id/2&15]
	if cap(*list) < n {
		*list = make([]int64, n, 2*n)
	}
	f.present |= 1 << id
	*list = (*list)[:n]
	return *list
}

func zigzag(n int64) uint64   { return uint64(n<<1) ^ uint64(n>>63) }
func unzigzag(z uint64) int64 { return int64(z>>1) ^ -int64(z&1) }

// carriedFlags are the sample_flags bits that version 0.2 packs into five (11.1).
const carriedFlags = 0x03c10000

func packFlags(flags uint32) int64 {
	return int64(flags>>16&1 | flags>>24&3<<1 | flags>>22&3<<3)
}

func unpackFlags(packed uint32) uint32 {
	return packed&1<<16 | packed>>1&3<<24 | packed>>3&3<<22
}

var fieldNames = [...]string{
	1: "trunSampleSizes", 2: "tfhdSampleDescriptionIndex", 3: "trunSampleDurations",
	4: "tfhdDefaultSampleDuration", 5: "trunSampleCompositionTimeOffsets", 6: "tfhdDefaultSampleSize",
	7: "trunSampleFlags", 8: "tfhdDefaultSampleFlags", 9: "sencInitializationVector",
	10: "tfdtBaseMediaDecodeTime", 11: "sencSubsampleCount", 12: "trunFirstSampleFlags",
	13: "sencBytesOfClearData", 14: "trunSampleCount", 15: "sencBytesOfProtectedData",
	16: "sencPerSampleIVSize", 18: "prftNtpTimestamp", 20: "prftMediaTime", 22: "prftVersion",
	23: "stypBrandList", 24: "prftFlags", 25: "emsgList", 27: "deltaDeletedLocmafIDs",
}

// describe names the fields that an object sent, with their resulting values.
func (f *fields) describe(sent idSet, decodeTime uint64) string {
	var parts []string
	for ; sent != 0; sent &= sent - 1 {
		id := sent.first()
		part := fieldNames[id]
		switch list := f.list(id); {
		case id == tfdtBaseMediaDecodeTime:
			part += fmt.Sprint("=", decodeTime)
		case !moofIDs.has(id):
		case id == sencInitializationVector:
			part += fmt.Sprintf("=%.32x", f.ivs)
		case id%2 == 0:
			part += fmt.Sprint("=", f.scalar(id))
		case len(list) > 8:
			part += fmt.Sprintf("=%v and %d more", list[:8], len(list)-8)
		default:
			part += fmt.Sprint("=", list)
		}
		parts = append(parts, part)
	}
	return "{" + strings.Join(parts, " ") + "}"
}
