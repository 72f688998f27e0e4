package codecs

import (
	"bytes"
	"fmt"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/hevc"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/media"
)

var h265 = &Codec{
	Name: "H.265", Kind: media.KindVideo, In: InMP4 | InLOC, NALUnits: true, strings: []string{"hvc1", "hev1"},
	input:  media.NewCaps("video/x-h265", "stream-format", media.List{"hvc1", "hev1", "byte-stream"}, "alignment", "au"),
	output: media.NewCaps("video/x-h265"),

	readCaps: readNALCaps("hvc1", "hev1"), writeCaps: writeNALCaps, writeEntry: h265Entry, toSample: nalSample,
	newParser: h265Syntax.newParser, reorder: h265Reorder,
}

var h265Syntax = &nalSyntax{kindOf: h265Kind, readSet: readH265Set, delimiterSize: 3}

func h265Kind(header byte) unitKind {
	switch t := hevc.GetNaluType(header); {
	case t == hevc.NALU_VPS:
		return vpsUnit
	case t == hevc.NALU_SPS:
		return spsUnit
	case t == hevc.NALU_PPS:
		return ppsUnit
	case t == hevc.NALU_AUD:
		return delimiterUnit
	case t < hevc.NALU_VPS:
		return sliceUnit
	}
	return otherUnit
}

func readH265Set(f *media.Format, kind unitKind, unit []byte) (id uint, err error) {
	switch kind {
	case vpsUnit:
		return uint(unit[min(2, len(unit)-1)] >> 4), nil
	case ppsUnit:
		return golombAt(unit, 2), nil
	}
	sps, err := parseH265SPS(unit)
	if err != nil {
		return 0, fmt.Errorf("cannot read the H.265 SPS: %w; check the encoder", err)
	}
	f.Codec = hevc.CodecString("hev1", sps)
	return uint(sps.SpsID), nil
}

// parseH265SPS is mp4ff's parser with the 48 constraint flags read again, since it reads
// them into a uint, which may have 32 bits.
func parseH265SPS(unit []byte) (*hevc.SPS, error) {
	sps, err := hevc.ParseSPSNALUnit(unit)
	if err != nil {
		return nil, err
	}
	const flagsAt = 8 // H.265, 7.3.2.2 and 7.3.3
	r := bits.NewEBSPReader(bytes.NewReader(unit))
	r.ReadBytes(flagsAt)
	high, low := r.Read(24), r.Read(24)
	sps.ProfileTierLevel.GeneralConstraintIndicatorFlags = uint64(high)<<24 | uint64(low)
	return sps, nil
}

func h265Entry(f *media.Format, frame []byte) (e Entry, err error) {
	if f.Config != nil {
		return Entry{Boxes: newBox("hvcC", f.Config)}, nil
	}
	sets := h265Syntax.setsIn(frame, spsUnit)
	sps, err := parseH265SPS(sets[0])
	if err != nil {
		return e, err
	}
	width, height := sps.ImageSize()
	e.Width, e.Height = int(width), int(height)
	hvcC, err := mp4.CreateHvcC(h265Syntax.setsIn(frame, vpsUnit), sets, h265Syntax.setsIn(frame, ppsUnit), false, false, false, true)
	if err != nil {
		return e, err
	}
	hvcC.GeneralConstraintIndicatorFlags = sps.ProfileTierLevel.GeneralConstraintIndicatorFlags
	e.Boxes, err = encoded(hvcC, nil)
	return e, err
}

func h265Reorder(config, keyFrame []byte) int {
	sets := h265Syntax.setsIn(keyFrame, spsUnit)
	if config != nil {
		record, _ := hevc.DecodeHEVCDecConfRec(config)
		sets = record.GetNalusForType(hevc.NALU_SPS)
	}
	sps, err := hevc.ParseSPSNALUnit(firstOf(sets))
	if err != nil || len(sps.SubLayeringOrderingInfos) == 0 {
		return usualReorder
	}
	return int(sps.SubLayeringOrderingInfos[len(sps.SubLayeringOrderingInfos)-1].MaxNumReorderPics)
}
