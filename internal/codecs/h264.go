package codecs

import (
	"fmt"
	"reflect"

	"github.com/Eyevinn/mp4ff/avc"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/media"
)

var h264 = &Codec{
	Name: "H.264", Kind: media.KindVideo, In: InMP4 | InLOC, NALUnits: true, strings: []string{"avc1", "avc3"},
	input:  media.NewCaps("video/x-h264", "stream-format", media.List{"avc", "avc3", "byte-stream"}, "alignment", "au"),
	output: media.NewCaps("video/x-h264"),

	readCaps: readNALCaps("avc1", "avc3"), writeCaps: writeNALCaps, writeEntry: h264Entry, toSample: nalSample,
	newParser: h264Syntax.newParser, reorder: h264Reorder,
}

var h264Syntax = &nalSyntax{kindOf: h264Kind, readSet: readH264Set, delimiterSize: 2}

func h264Kind(header byte) unitKind {
	switch t := avc.GetNaluType(header); {
	case t == avc.NALU_SPS:
		return spsUnit
	case t == avc.NALU_PPS:
		return ppsUnit
	case t == avc.NALU_AUD:
		return delimiterUnit
	case t <= avc.NALU_IDR:
		return sliceUnit
	}
	return otherUnit
}

func readH264Set(f *media.Format, kind unitKind, unit []byte) (id uint, err error) {
	if kind == ppsUnit {
		return golombAt(unit, 1), nil
	}
	f.Codec = fmt.Sprintf("avc3.%x", unit[1:4])
	return golombAt(unit, 4), nil
}

func h264Entry(f *media.Format, frame []byte) (e Entry, err error) {
	if f.Config != nil {
		return Entry{Boxes: newBox("avcC", f.Config)}, nil
	}
	sets := h264Syntax.setsIn(frame, spsUnit)
	sps, err := avc.ParseSPSNALUnit(sets[0], false)
	if err != nil {
		return e, err
	}
	e.Width, e.Height = int(sps.Width), int(sps.Height)
	e.Boxes, err = encoded(mp4.CreateAvcC(sets, h264Syntax.setsIn(frame, ppsUnit), true))
	return e, err
}

func h264Reorder(config, keyFrame []byte) int {
	const baseline, inOrder = 66, 2
	sets := h264Syntax.setsIn(keyFrame, spsUnit)
	if config != nil {
		record, _ := avc.DecodeAVCDecConfRec(config)
		sets = record.SPSnalus
	}
	sps, err := avc.ParseSPSNALUnit(firstOf(sets), true)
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

// ChangedPPS returns the PPS as part of a sample, if it is all that is new in an H.264 configuration.
func ChangedPPS(before, after *media.Format) (units []byte) {
	hasFourByteLengths := len(after.Config) >= 5 && after.Config[4]&3 == 3
	if before.Codec != after.Codec || Named(after.Codec) != h264 || !hasFourByteLengths {
		return nil
	}
	old, _ := avc.DecodeAVCDecConfRec(before.Config)
	next, _ := avc.DecodeAVCDecConfRec(after.Config)
	if !reflect.DeepEqual(old.SPSnalus, next.SPSnalus) {
		return nil
	}
	for _, unit := range next.PPSnalus {
		units = appendWithLength(units, unit)
	}
	return units
}
