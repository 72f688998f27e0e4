package codecs

import (
	"bytes"

	avc "github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"

	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
)

var h264 = (&nalSyntax{
	outOfBand: "avc1", inBand: "avc3", configBox: "avcC", headerSize: 1,
	kindOf: h264Kind, readSPS: readH264SPS, readSlice: readH264Slice,
	readConfig: readAvcC, writeConfig: writeAvcC, agrees: avcCAgrees,
	isCoded: h264IsCoded, newSliceReader: newH264SliceReader,
}).codec("H.264", "video/x-h264")

// profile_idc
const baselineProfile, mainProfile, extendedProfile = 66, 77, 88

func h264Type(unit []byte) avc.NALUType { return avc.NALUType(unit[0] & 0x1f) }

func h264Kind(unit []byte) unitKind {
	switch h264Type(unit) {
	case avc.NALUTypeNonIDR, avc.NALUTypeDataPartitionA, avc.NALUTypeIDR:
		return sliceUnit
	case avc.NALUTypeSEI:
		return seiUnit
	case avc.NALUTypeSPS:
		return spsUnit
	case avc.NALUTypePPS:
		return ppsUnit
	case avc.NALUTypeAccessUnitDelimiter:
		return delimiterUnit
	}
	return otherUnit
}

func readH264SPS(unit []byte) (*sequence, error) {
	const inOrder = 2 // pic_order_cnt_type
	var sps avc.SPS
	err := sps.Unmarshal(unit)
	if err != nil && sps.VUI == nil { // cameras cut the VUI short, and decoders do not mind
		return nil, err
	}
	s := &sequence{
		id: uint(sps.ID), width: sps.Width(), height: sps.Height(), reorder: usualReorder, general: unit[1:4],
		profile: profile{
			idc: sps.ProfileIdc, chromaFormat: byte(sps.ChromaFormatIdc),
			lumaDepthMinus8: byte(sps.BitDepthLumaMinus8), chromaDepthMinus8: byte(sps.BitDepthChromaMinus8),
		},
	}
	if crop := sps.FrameCropping; crop != nil && s.width == 16*int(sps.PicWidthInMbsMinus1+1) {
		s.width -= int(crop.LeftOffset + crop.RightOffset) // mediacommon does not crop monochrome
	}
	switch {
	case err == nil && sps.VUI != nil && sps.VUI.BitstreamRestriction != nil:
		s.reorder = int(min(sps.VUI.BitstreamRestriction.MaxNumReorderFrames, media.MaxReorder))
	case sps.ProfileIdc == baselineProfile || sps.PicOrderCntType == inOrder:
		s.reorder = 0
	}
	if !sps.FrameMbsOnlyFlag && sps.Log2MaxFrameNumMinus4 <= 12 {
		s.fieldFlagAt = 2*int(bit(sps.SeparateColourPlaneFlag)) + int(sps.Log2MaxFrameNumMinus4) + 4
	}
	return s, nil
}

// readH264Slice reads the start of a slice header (7.3.3).
func readH264Slice(unit []byte, sequenceOf func(pps uint) *sequence) slice {
	const nalRefIdc = 0x60
	r := readerAt(unit, 1)
	r.ReadExpGolomb() // first_mb_in_slice
	sliceType := r.ReadExpGolomb() % 5
	s := slice{
		sequence: sequenceOf(r.ReadExpGolomb()), refreshes: h264Type(unit) == avc.NALUTypeIDR,
		isIntra: sliceType == h264I || sliceType == h264SI,
	}
	if s.sequence == nil || s.sequence.fieldFlagAt == 0 {
		return s
	}
	// A reference frame may have the frame_num of the frame before it, if that is none.
	frame := 1 + 2*r.Read(s.sequence.fieldFlagAt) + uint(bit(unit[0]&nalRefIdc != 0))
	if isField := r.ReadFlag(); isField {
		s.field = field{frame, r.ReadFlag()}
	}
	return s
}

// readAvcC reads an AVCDecoderConfigurationRecord (ISO/IEC 14496-15, 5.3.3.1), as far as that is whole.
// mp4ff takes only lengths of four bytes, and writes the record of High 4:4:4 short.
func readAvcC(config []byte) (units [][]byte, lengthSize int) {
	units, lengthSize, _ = splitAvcC(config)
	return units, lengthSize
}

func splitAvcC(config []byte) (units [][]byte, lengthSize int, extension []byte) {
	if len(config) < 6 || config[0] != 1 {
		return nil, len(startCode), nil
	}
	f := box.Fields{Data: config[6:]}
	units = readList(nil, &f, int(config[5]&0x1f))
	units = readList(units, &f, int(f.Next(1)[0]))
	return units, int(config[4]&3) + 1, f.Data
}

func writeAvcC(s *sequence, sets []parameterSet, _ bool) []byte {
	const fourByteLengths, oneSPS = 0xff, 0xe1
	pps := unitsOf(sets, ppsUnit)
	pps = pps[:min(len(pps), lastPPS)]
	config := appendList(append(append([]byte{1}, s.general...), fourByteLengths, oneSPS), unitsOf(sets, spsUnit))
	config = appendList(append(config, byte(len(pps))), pps)
	if s.idc == baselineProfile || s.idc == mainProfile || s.idc == extendedProfile {
		return config
	}
	return append(config, 0xfc|s.chromaFormat, 0xf8|s.lumaDepthMinus8, 0xf8|s.chromaDepthMinus8, 0)
}

// avcCAgrees lets a record lack the chroma format and bit depths, as those of many encoders do.
func avcCAgrees(given, written []byte) bool {
	_, lengthSize, stated := splitAvcC(given)
	_, _, actual := splitAvcC(written)
	sameFormat := len(stated) < 3 || len(actual) < 3 || bytes.Equal(stated[:3], actual[:3])
	return sameFormat && lengthSize == len(startCode) && bytes.Equal(given[:4], written[:4])
}
