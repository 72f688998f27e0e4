package elementary

import (
	"bytes"

	"github.com/Eyevinn/mp4ff/avc"
	"github.com/Eyevinn/mp4ff/hevc"
)

const (
	// usualReorder is what encoders' B-frames need, for a stream that does not say.
	usualReorder = 2
	// MaxReorder is the most that H.264 and H.265 allow.
	MaxReorder = 16
)

// ReorderDepth returns the most frames that can precede one in decode order and follow it
// on the screen. The parameter sets are in the configuration, or else in the key frame.
func (f *Format) ReorderDepth(keyFrame []byte) (depth int) {
	defer func() {
		if recover() != nil { // mp4ff's parsers trust their input
			depth = usualReorder
		}
	}()
	switch f.Type() {
	case H264:
		return min(reorderH264(f.Config, keyFrame), MaxReorder)
	case H265:
		return min(reorderH265(f.Config, keyFrame), MaxReorder)
	}
	return 0
}

// findUnit returns the first NAL unit of a type near the start of a frame in Annex B.
func findUnit(frame []byte, isWanted func(header byte) bool) []byte {
	const reach = 4096 // parameter sets come before the picture
	for unit := range bytes.SplitSeq(frame[:min(len(frame), reach)], startCode[1:]) {
		if len(unit) > 2 && isWanted(unit[0]) {
			return unit
		}
	}
	return nil
}

func firstOf(units [][]byte) []byte {
	if len(units) == 0 {
		return nil
	}
	return units[0]
}

func reorderH264(config, keyFrame []byte) int {
	const baseline, inOrder = 66, 2
	unit := findUnit(keyFrame, func(header byte) bool { return avc.GetNaluType(header) == avc.NALU_SPS })
	if config != nil {
		record, _ := avc.DecodeAVCDecConfRec(config)
		unit = firstOf(record.SPSnalus)
	}
	sps, err := avc.ParseSPSNALUnit(unit, true)
	switch {
	case err != nil:
		return usualReorder
	case sps.VUI != nil && sps.VUI.BitstreamRestrictionFlag:
		return int(sps.VUI.MaxNumReorderFrames)
	case sps.Profile == baseline || sps.PicOrderCntType == inOrder:
		return 0
	}
	return usualReorder
}

func reorderH265(config, keyFrame []byte) int {
	unit := findUnit(keyFrame, func(header byte) bool { return hevc.GetNaluType(header) == hevc.NALU_SPS })
	if config != nil {
		record, _ := hevc.DecodeHEVCDecConfRec(config)
		unit = firstOf(record.GetNalusForType(hevc.NALU_SPS))
	}
	sps, err := hevc.ParseSPSNALUnit(unit)
	if err != nil || len(sps.SubLayeringOrderingInfos) == 0 {
		return usualReorder
	}
	return int(sps.SubLayeringOrderingInfos[len(sps.SubLayeringOrderingInfos)-1].MaxNumReorderPics)
}
