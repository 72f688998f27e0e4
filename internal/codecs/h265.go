package codecs

import (
	"bytes"
	"encoding/binary"

	"github.com/Eyevinn/mp4ff/hevc"

	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
)

var h265 = (&nalSyntax{
	outOfBand: "hvc1", inBand: "hev1", configBox: "hvcC", headerSize: 2,
	kindOf: h265Kind, readSPS: readH265SPS, readSlice: readH265Slice,
	readConfig: readHvcC, writeConfig: writeHvcC, agrees: hvcCAgrees,
	isCoded: h265IsCoded, newSliceReader: newH265SliceReader,
}).codec("H.265", "video/x-h265")

// Where the fields are in an HEVCDecoderConfigurationRecord (ISO/IEC 14496-15, 8.3.3.1).
const (
	hvcCGeneralEnd = 13
	hvcCChroma     = 16
	hvcCLengthSize = 21
	hvcCArrays     = 22
)

// h265Kind counts the units of higher layers among the others, since they have their own IDs.
func h265Kind(unit []byte) unitKind {
	const layerID = 0x01f8
	if len(unit) < 2 || binary.BigEndian.Uint16(unit)&layerID != 0 {
		return otherUnit
	}
	switch t := hevc.GetNaluType(unit[0]); {
	case t < hevc.NALU_VPS:
		return sliceUnit
	case t <= hevc.NALU_PPS:
		return vpsUnit + unitKind(t-hevc.NALU_VPS)
	case t == hevc.NALU_AUD:
		return delimiterUnit
	case t == hevc.NALU_SEI_PREFIX:
		return seiUnit
	}
	return otherUnit
}

// readH265SPS reads no further than it must (7.3.2.2). The libraries refuse an SPS whose end is
// odd, which decoders play.
func readH265SPS(unit []byte) (*sequence, error) {
	const generalSize, subLayerProfileSize = 12, 11
	r := readerAt(unit, 2)
	subLayers := int(r.Read(8) >> 1 & 7) // less one
	s := &sequence{general: r.ReadBytes(generalSize)}
	if subLayers > 0 {
		present := r.Read(16)
		for i := range subLayers {
			hasProfile, hasLevel := present>>(15-2*i)&1, present>>(14-2*i)&1
			r.ReadBytes(int(hasProfile*subLayerProfileSize + hasLevel))
		}
	}
	s.id, s.chromaFormat = r.ReadExpGolomb(), byte(r.ReadExpGolomb()&3)
	if s.chromaFormat == 3 {
		r.ReadFlag() // separate_colour_plane_flag
	}
	s.width, s.height = int(r.ReadExpGolomb()), int(r.ReadExpGolomb())
	if hasWindow := r.ReadFlag(); hasWindow {
		s.width -= [...]int{1, 2, 2, 1}[s.chromaFormat] * int(r.ReadExpGolomb()+r.ReadExpGolomb())
		s.height -= [...]int{1, 2, 1, 1}[s.chromaFormat] * int(r.ReadExpGolomb()+r.ReadExpGolomb())
	}
	s.lumaDepthMinus8, s.chromaDepthMinus8 = byte(r.ReadExpGolomb()), byte(r.ReadExpGolomb())
	r.ReadExpGolomb() // log2_max_pic_order_cnt_lsb_minus4
	if forEachSubLayer := r.ReadFlag(); !forEachSubLayer {
		subLayers = 0
	}
	for range subLayers + 1 {
		r.ReadExpGolomb() // sps_max_dec_pic_buffering_minus1
		s.reorder = int(min(r.ReadExpGolomb(), media.MaxReorder))
		r.ReadExpGolomb() // sps_max_latency_increase_plus1
	}
	if r.AccError() != nil {
		return nil, r.AccError()
	}
	s.idc = s.general[0] & 0x1f
	return s, nil
}

// readH265Slice reads the start of a slice segment header (7.3.6.1).
func readH265Slice(unit []byte, sequenceOf func(pps uint) *sequence) slice {
	refreshes := isIRAP(hevc.GetNaluType(unit[0]))
	r := readerAt(unit, 2)
	r.Read(1 + int(bit(refreshes))) // first_slice_segment_in_pic_flag, and no_output_of_prior_pics_flag
	return slice{sequence: sequenceOf(r.ReadExpGolomb()), refreshes: refreshes}
}

func isIRAP(t hevc.NaluType) bool { return hevc.NALU_BLA_W_LP <= t && t <= hevc.NALU_IRAP_VCL23 }

func readHvcC(config []byte) (units [][]byte, lengthSize int) {
	if len(config) <= hvcCArrays {
		return nil, len(startCode)
	}
	f := box.Fields{Data: config[hvcCArrays+1:]}
	for range config[hvcCArrays] {
		f.Next(1) // the type, which each unit repeats
		units = readList(units, &f, int(f.U16()))
	}
	return units, int(config[hvcCLengthSize]&3) + 1
}

func writeHvcC(s *sequence, sets []parameterSet, isComplete bool) []byte {
	const fourByteLengths, arrays = 3, 3
	config := append(append([]byte{1}, s.general...),
		0xf0, 0, 0xfc, // nothing is said of segmentation or parallelism
		0xfc|s.chromaFormat, 0xf8|s.lumaDepthMinus8, 0xf8|s.chromaDepthMinus8,
		0, 0, // or of the frame rate
		fourByteLengths, arrays)
	for kind := vpsUnit; kind <= ppsUnit; kind++ {
		units := unitsOf(sets, kind)
		config = append(config, bit(isComplete)<<7|byte(hevc.NALU_VPS)+byte(kind-vpsUnit))
		config = appendList(binary.BigEndian.AppendUint16(config, uint16(len(units))), units)
	}
	return config
}

func hvcCAgrees(given, written []byte) bool {
	same := func(from, to int) bool { return bytes.Equal(given[from:to], written[from:to]) }
	return same(0, hvcCGeneralEnd) && same(hvcCChroma, hvcCChroma+3) && given[hvcCLengthSize]&3 == 3
}
