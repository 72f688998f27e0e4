package codecs

// The length of an H.264 slice header (7.3.3). mp4ff reads the parameter sets. Its reader of slice
// headers allocates for each byte, so it serves only to test this one.

import (
	"github.com/Eyevinn/mp4ff/avc"
)

// slice_type, modulo 5
const (
	h264P = iota
	h264B
	h264I
	h264SP
	h264SI
)

// h264IsCoded also counts data partitions, and the slices of further layers and views.
func h264IsCoded(unit []byte) bool {
	t := h264Type(unit)
	return 1 <= t && t <= 5 || 19 <= t && t <= 21
}

func newH264SliceReader(sets []parameterSet) sliceReader {
	spss := parsedSets(sets, spsUnit, func(unit []byte) (*avc.SPS, error) { return avc.ParseSPSNALUnit(unit, false) })
	ppss := parsedSets(sets, ppsUnit, func(unit []byte) (*avc.PPS, error) { return avc.ParsePPSNALUnit(unit, spss) })
	return func(unit []byte) int {
		if h264Kind(unit) != sliceUnit {
			return 0
		}
		s := h264Slice{bitReader: bitReader{data: unit, escaped: true}}
		s.isReference = s.bits(3) != 0
		s.isIDR = s.bits(5) == int(avc.NALU_IDR)
		s.golomb() // first_mb_in_slice
		s.sliceType = s.golomb() % 5
		s.pps = ppss[uint32(s.golomb())]
		if s.pps == nil {
			return 0
		}
		s.sps = spss[s.pps.SeqParameterSetID]
		if s.sps == nil {
			return 0
		}
		s.read()
		return s.end()
	}
}

type h264Slice struct {
	bitReader
	sps                *avc.SPS
	pps                *avc.PPS
	sliceType          int
	isReference, isIDR bool
}

// read takes what follows pic_parameter_set_id.
func (s *h264Slice) read() {
	s.readPictureOrder()
	isPredicted := s.sliceType != h264I && s.sliceType != h264SI
	if isPredicted {
		s.readReferences()
	}
	if s.isReference {
		s.readMarking()
	}
	if isPredicted && s.pps.EntropyCodingModeFlag {
		s.golomb() // cabac_init_idc
	}
	s.golomb() // slice_qp_delta
	if s.sliceType == h264SP || s.sliceType == h264SI {
		s.flagIf(s.sliceType == h264SP) // sp_for_switch_flag
		s.golomb()                      // slice_qs_delta
	}
	const deblockingOff = 1
	if s.pps.DeblockingFilterControlPresentFlag && s.golomb() != deblockingOff {
		s.golombs(2) // its offsets
	}
	if hasChangeCycle := s.pps.NumSliceGroupsMinus1 > 0 && 3 <= s.pps.SliceGroupMapType && s.pps.SliceGroupMapType <= 5; hasChangeCycle {
		s.failed = true // only the Baseline and Extended profiles have it, and no decoder in use
	}
}

func (s *h264Slice) readPictureOrder() {
	s.bitsIf(s.sps.SeparateColourPlaneFlag, 2)
	s.bits(int(s.sps.Log2MaxFrameNumMinus4) + 4)
	isField := s.flagIf(!s.sps.FrameMbsOnlyFlag)
	s.flagIf(isField) // bottom_field_flag
	if s.isIDR {
		s.golomb() // idr_pic_id
	}
	bottomDeltas := int(bit(s.pps.BottomFieldPicOrderInFramePresentFlag && !isField))
	switch {
	case s.sps.PicOrderCntType == 0:
		s.bits(int(s.sps.Log2MaxPicOrderCntLsbMinus4) + 4)
		s.golombs(bottomDeltas)
	case s.sps.PicOrderCntType == 1 && !s.sps.DeltaPicOrderAlwaysZeroFlag:
		s.golombs(1 + bottomDeltas)
	}
	if s.pps.RedundantPicCntPresentFlag {
		s.golomb()
	}
}

// readReferences goes up to the end of pred_weight_table.
func (s *h264Slice) readReferences() {
	const lastReference, endOfModifications = 31, 3
	isB := s.sliceType == h264B
	s.flagIf(isB) // direct_spatial_mv_pred_flag
	defaults := [...]uint{s.pps.NumRefIdxI0DefaultActiveMinus1, s.pps.NumRefIdxI1DefaultActiveMinus1}
	lists, references, overrides := defaults[:1+bit(isB)], 0, s.flag()
	for _, last := range lists {
		if overrides {
			last = uint(s.count(lastReference))
		}
		references += int(min(last, lastReference)) + 1
	}
	for range lists {
		for isModified := s.flag(); isModified && !s.failed && s.golomb() != endOfModifications; {
			s.golomb()
		}
	}

	const explicit = 1
	if isWeighted := !isB && s.pps.WeightedPredFlag || isB && s.pps.WeightedBipredIDC == explicit; !isWeighted {
		return
	}
	hasChroma := s.sps.ChromaArrayType() != 0
	s.golombs(1 + int(bit(hasChroma))) // the denominators
	for range references {
		if s.flag() {
			s.golombs(2)
		}
		if s.flagIf(hasChroma) {
			s.golombs(4)
		}
	}
}

// readMarking reads dec_ref_pic_marking.
func (s *h264Slice) readMarking() {
	arguments := [...]int{1: 1, 2: 1, 3: 2, 4: 1, 5: 0, 6: 1} // by memory_management_control_operation
	if s.isIDR {
		s.bits(2)
		return
	}
	for more := s.flag(); more; {
		operation := s.count(len(arguments) - 1)
		s.golombs(arguments[operation])
		more = operation != 0
	}
}
