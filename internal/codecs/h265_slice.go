package codecs

// The length of an H.265 slice segment header (7.3.6.1). As for H.264, mp4ff reads the parameter sets.

import (
	"math/bits"

	"github.com/Eyevinn/mp4ff/hevc"
)

// mostReferences is more than any list or set of reference pictures has.
const mostReferences = 32

func h265IsCoded(unit []byte) bool { return hevc.GetNaluType(unit[0]) < hevc.NALU_VPS }

func newH265SliceReader(sets []parameterSet) sliceReader {
	spss := parsedSets(sets, spsUnit, hevc.ParseSPSNALUnit)
	ppss := parsedSets(sets, ppsUnit, func(unit []byte) (*hevc.PPS, error) { return hevc.ParsePPSNALUnit(unit, spss) })
	return func(unit []byte) int {
		if h265Kind(unit) != sliceUnit {
			return 0
		}
		t := hevc.GetNaluType(unit[0])
		s := h265Slice{bitReader: bitReader{data: unit, escaped: true}, isIDR: t == hevc.NALU_IDR_W_RADL || t == hevc.NALU_IDR_N_LP}
		s.bits(16)
		isFirst := s.flag()
		s.flagIf(isIRAP(t)) // no_output_of_prior_pics_flag
		s.pps = ppss[uint32(s.golomb())]
		if s.pps == nil {
			return 0
		}
		s.sps = spss[s.pps.SeqParameterSetID]
		if s.sps == nil {
			return 0
		}
		s.read(isFirst)
		return s.end()
	}
}

type h265Slice struct {
	bitReader
	sps   *hevc.SPS
	pps   *hevc.PPS
	isIDR bool
	// used is NumPicTotalCurr.
	used int
}

// indexBits returns the size of an index among n.
func indexBits(n int) int { return bits.Len(uint(max(1, n) - 1)) }

// read takes what follows slice_pic_parameter_set_id.
func (s *h265Slice) read(isFirst bool) {
	isDependent := s.flagIf(!isFirst && s.pps.DependentSliceSegmentsEnabledFlag)
	if !isFirst {
		log2 := min(6, s.sps.Log2MinLumaCodingBlockSizeMinus3+3+s.sps.Log2DiffMaxMinLumaCodingBlockSize)
		blocks := func(samples uint32) int { return int(samples+1<<log2-1) >> log2 }
		s.bits(indexBits(blocks(s.sps.PicWidthInLumaSamples) * blocks(s.sps.PicHeightInLumaSamples))) // slice_segment_address
	}
	if !isDependent {
		s.readIndependent()
	}
	if s.pps.TilesEnabledFlag || s.pps.EntropyCodingSyncEnabledFlag {
		if entryPoints := s.count(1 << 16); entryPoints > 0 {
			s.bits(entryPoints * (s.count(31) + 1))
		}
	}
	if s.pps.SliceSegmentHeaderExtensionPresentFlag {
		s.bits(8 * s.count(256))
	}
	if isAligned := s.flag() && s.bits(s.left) == 0; !isAligned {
		s.failed = true
	}
}

func (s *h265Slice) hasChroma() bool {
	return s.sps.ChromaFormatIDC != 0 && !s.sps.SeparateColourPlaneFlag
}

func (s *h265Slice) readIndependent() {
	s.bits(int(s.pps.NumExtraSliceHeaderBits))
	sliceType := hevc.SliceType(s.count(int(hevc.SLICE_I)))
	s.flagIf(s.pps.OutputFlagPresentFlag)
	s.bitsIf(s.sps.SeparateColourPlaneFlag, 2)
	if !s.isIDR {
		s.bits(int(s.sps.Log2MaxPicOrderCntLsbMinus4) + 4)
		s.readShortTermSet()
		s.readLongTermSet()
	}
	hasTemporalMVP := s.flagIf(!s.isIDR && s.sps.SpsTemporalMvpEnabledFlag)
	hasSAO := s.bitsIf(s.sps.SampleAdaptiveOffsetEnabledFlag, 1+int(bit(s.hasChroma()))) != 0
	if sliceType != hevc.SLICE_I {
		s.readPrediction(sliceType == hevc.SLICE_B, hasTemporalMVP)
	}
	s.golomb() // slice_qp_delta
	if s.pps.SliceChromaQpOffsetsPresentFlag {
		s.golombs(2)
	}
	if scc := s.pps.SccExtension; scc != nil && scc.SliceActQpOffsetsPresentFlag {
		s.golombs(3)
	}
	s.flagIf(s.pps.RangeExtension != nil && s.pps.RangeExtension.ChromaQpOffsetListEnabledFlag)
	deblocks := !s.pps.DeblockingFilterDisabledFlag
	if overrides := s.flagIf(s.pps.DeblockingFilterOverrideEnabledFlag); overrides {
		deblocks = !s.flag()
		s.golombs(2 * int(bit(deblocks)))
	}
	s.flagIf(s.pps.LoopFilterAcrossSlicesEnabledFlag && (hasSAO || deblocks))
}

// readShortTermSet takes one of the SPS's, or st_ref_pic_set (7.3.7).
func (s *h265Slice) readShortTermSet() {
	sets := s.sps.ShortTermRefPicSets
	switch {
	case s.flag(): // short_term_ref_pic_set_sps_flag
		i := s.bits(indexBits(len(sets)))
		if i >= len(sets) {
			s.failed = true
			return
		}
		s.used = countTrue(sets[i].UsedByCurrPicS0) + countTrue(sets[i].UsedByCurrPicS1)
		if isPredicted := sets[i].UsedByCurrPicS0 == nil; isPredicted && s.pps.ListsModificationPresentFlag {
			s.failed = true // mp4ff does not say which pictures such a set uses
		}
	case s.flagIf(len(sets) > 0): // inter_ref_pic_set_prediction_flag
		from := sets[len(sets)-1-s.count(len(sets)-1)]
		s.flag()   // delta_rps_sign
		s.golomb() // abs_delta_rps_minus1
		for range int(from.NumDeltaPocs) + 1 {
			isUsed := s.flag()
			s.flagIf(!isUsed) // use_delta_flag
			s.used += int(bit(isUsed))
		}
	default:
		for range s.count(mostReferences) + s.count(mostReferences) {
			s.golomb() // delta_poc_minus1
			s.used += s.bits(1)
		}
	}
}

func countTrue(flags []bool) (n int) {
	for _, flag := range flags {
		n += int(bit(flag))
	}
	return n
}

func (s *h265Slice) readLongTermSet() {
	if !s.sps.LongTermRefPicsPresentFlag {
		return
	}
	candidates, fromSPS := s.sps.LongTermRefPicSets, 0
	if len(candidates) > 0 {
		fromSPS = s.count(len(candidates))
	}
	for i := range fromSPS + s.count(mostReferences) {
		if i < fromSPS {
			chosen := min(s.bits(indexBits(len(candidates))), len(candidates)-1)
			s.used += int(bit(candidates[chosen].UsedByCurrPicLtFlag))
		} else {
			s.bits(int(s.sps.Log2MaxPicOrderCntLsbMinus4) + 4)
			s.used += s.bits(1)
		}
		if s.flag() {
			s.golomb() // delta_poc_msb_cycle_lt
		}
	}
}

// readPrediction takes what only P and B slices have.
func (s *h265Slice) readPrediction(isB, hasTemporalMVP bool) {
	lengths := [...]int{int(s.pps.NumRefIdxL0DefaultActiveMinus1) + 1, int(s.pps.NumRefIdxL1DefaultActiveMinus1) + 1}
	lists := lengths[:1+bit(isB)]
	if overrides := s.flag(); overrides {
		for i := range lists {
			lists[i] = s.count(mostReferences) + 1
		}
	}
	if scc := s.pps.SccExtension; scc != nil && scc.CurrPicRefEnabledFlag {
		s.used++
	}
	for _, length := range lists {
		isModified := s.flagIf(s.pps.ListsModificationPresentFlag && s.used > 1)
		s.bitsIf(isModified, length*indexBits(s.used))
	}
	s.flagIf(isB) // mvd_l1_zero_flag
	s.flagIf(s.pps.CabacInitPresentFlag)
	if hasTemporalMVP {
		fromSecondList := isB && !s.flag()
		if lists[bit(fromSecondList)] > 1 {
			s.golomb() // collocated_ref_idx
		}
	}
	if !isB && s.pps.WeightedPredFlag || isB && s.pps.WeightedBipredFlag {
		s.readWeights(lists)
	}
	s.golomb() // five_minus_max_num_merge_cand
	const adaptiveResolution = 2
	s.flagIf(s.sps.SccExtension != nil && s.sps.SccExtension.MotionVectorResolutionControlIdc == adaptiveResolution)
}

// readWeights reads pred_weight_table (7.3.6.3).
func (s *h265Slice) readWeights(lists []int) {
	s.golombs(1 + int(bit(s.hasChroma()))) // the denominators
	for _, length := range lists {
		luma, chroma := s.bits(length), s.bitsIf(s.hasChroma(), length) // a flag for each picture
		s.golombs(2*bits.OnesCount(uint(luma)) + 4*bits.OnesCount(uint(chroma)))
	}
}
