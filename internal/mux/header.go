package mux

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/Eyevinn/mp4ff/av1"
	"github.com/Eyevinn/mp4ff/avc"
	"github.com/Eyevinn/mp4ff/mp4"
	"github.com/Eyevinn/mp4ff/vp9"
	"golang.org/x/text/language"

	"gstlocmaf/internal/box"
	"gstlocmaf/internal/elementary"
)

// sampleEntry is the part of one that depends on the codec.
type sampleEntry struct {
	name          string
	config        []byte // a whole box, or nil if the frame does not say
	width, height int
}

// encoded returns the bytes of a box, unless making it has failed.
func encoded(b mp4.Box, err error) ([]byte, error) {
	var out bytes.Buffer
	if err == nil {
		err = b.Encode(&out)
	}
	return out.Bytes(), err
}

// newSampleEntry goes by the caps, and by a key frame for what they lack.
func newSampleEntry(f *elementary.Preparer, frame []byte) (e sampleEntry, err error) {
	e = sampleEntry{name: f.Codec[:4], width: f.Width, height: f.Height}
	given := map[string]string{elementary.H264: "avcC", elementary.H265: "hvcC", elementary.AV1: "av1C"}[f.Type()]
	switch t := f.Type(); {
	case given != "" && f.Config != nil:
		e.config = box.Append(nil, box.Named(given), f.Config)
	case t == elementary.H264, t == elementary.H265:
		err = e.readParameterSets(f)
	case t == elementary.AV1:
		err = e.readSequenceHeader(frame)
	case t == elementary.VP9:
		err = e.readVP9(&f.Format, frame)
	case t == elementary.AAC:
		e.config, err = encoded(mp4.CreateEsdsBox(f.Config), nil)
	case t == elementary.Opus:
		e.name = "Opus"
		e.config = opusConfig(&f.Format)
	case t == elementary.AC3:
		e.config, err = encoded(readAC3(frame))
	default:
		e.config, err = encoded(readEAC3(frame))
	}
	if err != nil {
		return e, fmt.Errorf("cannot read the configuration of the %s stream: %w; put the codec's parser before this element", f.Type(), err)
	}
	return e, nil
}

func (e *sampleEntry) readParameterSets(f *elementary.Preparer) error {
	vps, sps, pps := f.Sets(elementary.VPS), f.Sets(elementary.SPS), f.Sets(elementary.PPS)
	if f.Type() == elementary.H264 {
		first, err := avc.ParseSPSNALUnit(sps[0], false)
		if err != nil {
			return err
		}
		e.width, e.height = int(first.Width), int(first.Height)
		e.config, err = encoded(mp4.CreateAvcC(sps, pps, true))
		return err
	}
	first, err := elementary.ParseH265SPS(sps[0])
	if err != nil {
		return err
	}
	width, height := first.ImageSize()
	e.width, e.height = int(width), int(height)
	hvcC, err := mp4.CreateHvcC(vps, sps, pps, false, false, false, true)
	if err != nil {
		return err
	}
	hvcC.GeneralConstraintIndicatorFlags = first.ProfileTierLevel.GeneralConstraintIndicatorFlags // as ParseH265SPS has them
	e.config, err = encoded(hvcC, nil)
	return err
}

func (e *sampleEntry) readSequenceHeader(frame []byte) error {
	units, err := av1.SplitOBUs(frame)
	i := slices.IndexFunc(units, func(u av1.OBU) bool { return u.Header.Type == av1.OBUSequenceHeader })
	if err != nil || i < 0 {
		return err
	}
	header, err := av1.ParseSequenceHeader(units[i].Payload)
	if err != nil {
		return err
	}
	const sequenceHeaderWithSize = 0x0a
	whole := append(binary.AppendUvarint([]byte{sequenceHeaderWithSize}, uint64(len(units[i].Payload))), units[i].Payload...)
	e.width, e.height = int(header.MaxFrameWidthMinus1)+1, int(header.MaxFrameHeightMinus1)+1
	e.config, err = encoded(&mp4.Av1CBox{CodecConfRec: av1.CodecConfRecFromSequenceHeader(header, whole)}, nil)
	return err
}

func (e *sampleEntry) readVP9(f *elementary.Format, frame []byte) error {
	h, err := vp9.ParseFrameHeader(frame)
	if err != nil || !h.KeyFrame {
		return err
	}
	e.width, e.height = int(h.Width), int(h.Height)
	config := &mp4.VppCBox{
		Version: 1, Profile: h.Profile, Level: vp9.Level(h.Width, h.Height, cmp.Or(f.Framerate, 30)),
		BitDepth: h.BitDepth, ChromaSubsampling: h.VpcCChromaSubsampling(),
	}
	config.ColourPrimaries, config.TransferCharacteristics, config.MatrixCoefficients = h.CICP()
	if h.ColorRange {
		config.VideoFullRangeFlag = 1
	}
	if c := f.Colour; c != nil {
		config.ColourPrimaries = byte(c[0])
		config.TransferCharacteristics = byte(c[1])
		config.MatrixCoefficients = byte(c[2])
		config.VideoFullRangeFlag = byte(c[3])
	}
	e.config, err = encoded(config, nil)
	return err
}

// opusConfig returns dOps. Caps with no OpusHead are those of mono or stereo from RTP.
func opusConfig(f *elementary.Format) []byte {
	const magic, fixedFields = len("OpusHead"), 11
	body := []byte{0, byte(cmp.Or(f.Channels, 2)), 0, 0, 0, 0, 0xbb, 0x80, 0, 0, 0} // 48 kHz, and no pre-skip, gain or mapping
	if len(f.Config) >= magic+fixedFields {
		body = slices.Clone(f.Config[magic:])
		body[0] = 0 // its own version
		elementary.SwapOpusFields(body)
	}
	return box.Append(nil, box.Named("dOps"), body)
}

// writeHeader returns the CMAF header. Its defaults are those of a steady stream.
func writeHeader(f *elementary.Format, e sampleEntry, c *clock, tag string) ([]byte, error) {
	if c.timescale == 0 {
		return nil, errors.New("the caps have no sample rate; put the codec's parser before this element")
	}
	init := mp4.CreateEmptyInit()
	init.Moov.Mvhd.Timescale = c.timescale
	trak := addTrack(init, c, tag)
	trex := init.Moov.Mvex.Trex
	trex.DefaultSampleDuration = uint32(c.nominal)
	trex.DefaultSampleFlags = syncFlags // a group then states flags once, at its second frame

	var children []mp4.Box
	for t, body := range box.All(slices.Concat(e.config, f.Boxes())) {
		children = append(children, mp4.CreateUnknownBox(t.String(), uint64(8+len(body)), body))
	}
	stsd := trak.Mdia.Minf.Stbl.Stsd
	if c.video {
		trak.Tkhd.Width = mp4.Fixed32(f.DisplayWidth(e.width) << 16)
		trak.Tkhd.Height = mp4.Fixed32(e.height << 16)
		visual := mp4.CreateVisualSampleEntryBox(e.name, uint16(e.width), uint16(e.height), nil)
		visual.Children = children
		stsd.AddChild(visual)
	} else {
		audio := mp4.NewAudioSampleEntryBox(e.name)
		audio.DataReferenceIndex = 1
		audio.ChannelCount = uint16(cmp.Or(f.Channels, 2))
		audio.SampleSize = 16
		if f.SampleRate <= math.MaxUint16 { // else the timescale says it
			audio.SampleRate = uint16(f.SampleRate)
		}
		audio.Children = children
		stsd.AddChild(audio)
	}

	var out bytes.Buffer
	err := init.Encode(&out)
	return out.Bytes(), err
}

func addTrack(init *mp4.InitSegment, c *clock, tag string) *mp4.TrakBox {
	kind, code := "audio", "und"
	if c.video {
		kind = "video"
	}
	parsed, err := language.Parse(tag)
	if base, confidence := parsed.Base(); err == nil && confidence == language.Exact {
		code = base.ISO3()
	}
	trak := init.AddEmptyTrack(c.timescale, kind, code)
	trak.Mdia.Hdlr.Name = "" // or it would be the track's label
	if code != "und" && code != tag {
		trak.Mdia.Children = slices.Insert(trak.Mdia.Children, 2, mp4.Box(mp4.CreateElng(parsed.String())))
	}
	if c.lead > 0 {
		edits := &mp4.EdtsBox{}
		edits.AddChild(&mp4.ElstBox{Version: 1, Entries: []mp4.ElstEntry{{MediaTime: c.lead, MediaRateInteger: 1}}})
		trak.Children = slices.Insert(trak.Children, 1, mp4.Box(edits))
	}
	return trak
}
