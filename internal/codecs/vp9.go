package codecs

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/Eyevinn/mp4ff/mp4"
	vp9frame "github.com/Eyevinn/mp4ff/vp9"

	"gstlocmaf/internal/media"
)

var vp9 = &Codec{
	Name: "VP9", Kind: media.KindVideo, In: InMP4 | InLOC, strings: []string{"vp09"},
	input: media.NewCaps("video/x-vp9"), output: media.NewCaps("video/x-vp9"),

	readCaps:  readVP9Caps,
	writeCaps: func(caps media.Caps, _ *media.Format) media.Caps { return caps.With("alignment", "super-frame") },
	readEntry: func(f *media.Format) { f.Config = nil }, writeEntry: vp9Entry,
}

func readVP9Caps(caps media.Caps, f *media.Format) error {
	profile, _ := strconv.Atoi(caps.Text("profile"))
	level := vp9frame.Level(uint32(max(1, f.Width)), uint32(max(1, f.Height)), f.Framerate.Float())
	f.Codec = fmt.Sprintf("vp09.%02d.%d.%02d", profile, level, cmp.Or(caps.Int("bit-depth-luma"), 8))
	return nil
}

func vp9Entry(f *media.Format, frame []byte) (e Entry, err error) {
	h, err := vp9frame.ParseFrameHeader(frame)
	if err != nil || !h.KeyFrame {
		return e, err
	}
	e.Width, e.Height = int(h.Width), int(h.Height)
	config := &mp4.VppCBox{
		Version: 1, Profile: h.Profile, Level: vp9frame.Level(h.Width, h.Height, cmp.Or(f.Framerate.Float(), 30)),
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
	e.Boxes, err = encoded(config, nil)
	return e, err
}
