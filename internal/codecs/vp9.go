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

	readCaps: readVP9Caps, writeCaps: writeVP9Caps, readEntry: readVP9Entry, writeEntry: vp9Entry,
	newFramer:      stateless(writeVP9),
	newRangeFinder: func([]byte) RangeFinder { return new(vp9Ranges) }, configBox: "vpcC", WholeBlocks: true,
}

// The values of chromaSubsampling in vpcC, and in a long codec string.
var vp9Chroma = []string{"4:2:0", "4:2:0", "4:2:2", "4:4:4"}

func readVP9Caps(caps media.Caps, f *media.Format) error {
	profile, _ := strconv.Atoi(caps.Text("profile"))
	level := vp9frame.Level(uint32(max(1, f.Width)), uint32(max(1, f.Height)), f.Framerate.Float())
	f.Codec = vp9String(&mp4.VppCBox{Profile: byte(profile), Level: level, BitDepth: byte(cmp.Or(caps.Int("bit-depth-luma"), 8))})
	return nil
}

// writeVP9Caps adds what muxers need to write vpcC again.
func writeVP9Caps(caps media.Caps, f *media.Format) media.Caps {
	caps = caps.With("alignment", "super-frame")
	var profile, level, depth, chroma uint
	if n, _ := fmt.Sscanf(f.Codec, "vp09.%d.%d.%d.%d", &profile, &level, &depth, &chroma); n < 3 || depth > 12 {
		return caps
	}
	caps = caps.With("profile", strconv.Itoa(int(profile)), "bit-depth-luma", depth, "bit-depth-chroma", depth)
	// Only the odd profiles have more than 4:2:0, and a short string does not say which.
	if isKnown := profile%2 == 0 || chroma > 1; isKnown && chroma < uint(len(vp9Chroma)) {
		caps = caps.With("chroma-format", vp9Chroma[chroma])
	}
	return caps
}

// vp9String returns the short form if that says enough, since the long one must have every field.
func vp9String(c *mp4.VppCBox) string {
	short := fmt.Sprintf("vp09.%02d.%02d.%02d", c.Profile, c.Level, c.BitDepth)
	if c.ChromaSubsampling <= 1 {
		return short
	}
	return fmt.Sprintf("%s.%02d.%02d.%02d.%02d.%02d", short, c.ChromaSubsampling,
		c.ColourPrimaries, c.TransferCharacteristics, c.MatrixCoefficients, c.VideoFullRangeFlag)
}

func readVP9Entry(f *media.Format, _ []byte) {
	const unspecified = 2
	vpcC := f.Config
	f.Config = nil
	if len(vpcC) < 10 || vpcC[0] != 1 {
		return
	}
	c := &mp4.VppCBox{
		Profile: vpcC[4], Level: vpcC[5], BitDepth: vpcC[6] >> 4, ChromaSubsampling: vpcC[6] >> 1 & 7, VideoFullRangeFlag: vpcC[6] & 1,
		ColourPrimaries: vpcC[7], TransferCharacteristics: vpcC[8], MatrixCoefficients: vpcC[9],
	}
	f.Codec = vp9String(c)
	if f.Colour == nil && c.MatrixCoefficients != unspecified {
		f.Colour = []uint32{uint32(vpcC[7]), uint32(vpcC[8]), uint32(vpcC[9]), uint32(c.VideoFullRangeFlag)}
	}
}

// vpcCOf takes the colours from the caps, which can say more than a frame.
func vpcCOf(f *media.Format, h *vp9frame.Header) *mp4.VppCBox {
	config := &mp4.VppCBox{
		Version: 1, Profile: h.Profile, Level: vp9frame.Level(h.Width, h.Height, cmp.Or(f.Framerate.Float(), 30)),
		BitDepth: h.BitDepth, ChromaSubsampling: h.VpcCChromaSubsampling(), VideoFullRangeFlag: bit(h.ColorRange),
	}
	config.ColourPrimaries, config.TransferCharacteristics, config.MatrixCoefficients = h.CICP()
	if c := f.Colour; c != nil {
		config.ColourPrimaries = byte(c[0])
		config.TransferCharacteristics = byte(c[1])
		config.MatrixCoefficients = byte(c[2])
		config.VideoFullRangeFlag = byte(c[3])
	}
	return config
}

func writeVP9(p *Parser, frame media.Frame) error {
	h, err := vp9frame.ParseFrameHeader(frame.Data)
	if err != nil {
		return p.unreadable(frame, err)
	}
	frame.Flags = frame.Flags&^media.Delta | media.Delta.If(!h.KeyFrame)
	if h.KeyFrame {
		f := p.fromCaps
		f.Codec = vp9String(vpcCOf(&f, h))
		f.Width, f.Height = int(h.Width), int(h.Height)
		p.describe(f, nil)
	}
	return p.emit(frame)
}

func vp9Entry(f *media.Format, frame []byte) (e Entry, err error) {
	h, err := vp9frame.ParseFrameHeader(frame)
	if err == nil {
		e.Boxes, err = encoded(vpcCOf(f, h), nil)
	}
	return e, err
}
