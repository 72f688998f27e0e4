package elementary

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/box"
)

// Picture says how to show the pixels. Each field is nil if that is not known.
type Picture struct {
	Aspect []uint32 // of a pixel: across, down
	// Colour has the code points of ISO/IEC 23091-2: primaries, transfer, matrix, and 1 for full range.
	Colour []uint32
	// Mastering has x and y of red, green, blue and white, and the highest and lowest luminance.
	Mastering  []uint32
	LightLevel []uint32 // MaxCLL and MaxFALL
}

// numbers returns nil unless text is so many numbers, with a colon or slash between.
func numbers(text string, count int) (list []uint32) {
	for part := range strings.SplitSeq(strings.ReplaceAll(text, "/", ":"), ":") {
		n, err := strconv.ParseUint(part, 10, 31)
		if err != nil || len(list) == count {
			return nil
		}
		list = append(list, uint32(n))
	}
	if len(list) < count {
		return nil
	}
	return list
}

func joined(list []uint32, separator string) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(list), "[]"), " ", separator)
}

func aspect(ratio []uint32) []uint32 {
	if ratio == nil || ratio[0] == ratio[1] || slices.Min(ratio) == 0 || slices.Max(ratio) >= 1<<31 {
		return nil
	}
	return ratio
}

// The code point for each value of GStreamer's enumerations. 2 is unspecified.
var (
	matrices  = []uint32{2, 0, 4, 1, 6, 7, 9}
	transfers = []uint32{2, 8, 2, 2, 4, 1, 7, 13, 5, 9, 10, 15, 2, 14, 16, 18, 6}
	primaries = []uint32{2, 1, 4, 5, 6, 7, 8, 9, 2, 10, 11, 12, 22}
)

// namedColorimetry has the range, matrix, transfer and primaries of GStreamer's names.
var namedColorimetry = map[string]string{
	"bt601": "2:4:16:4", "bt709": "2:3:5:1", "smpte240m": "2:5:6:5", "sRGB": "1:1:7:1",
	"bt2020": "2:6:11:7", "bt2020-10": "2:6:13:7", "bt2100-pq": "2:6:14:7", "bt2100-hlg": "2:6:15:7",
}

func colourOf(colorimetry string) []uint32 {
	if spelt, named := namedColorimetry[colorimetry]; named {
		colorimetry = spelt
	}
	c := numbers(colorimetry, 4)
	if c == nil {
		return nil
	}
	fullRange, matrix, transfer, primary := c[0]&1, int(c[1]), int(c[2]), int(c[3])
	if matrix >= len(matrices) || transfer >= len(transfers) || primary >= len(primaries) {
		return nil
	}
	return []uint32{primaries[primary], transfers[transfer], matrices[matrix], fullRange}
}

func colorimetryOf(colour []uint32) string {
	value := func(table []uint32, point uint32) int { return max(0, slices.Index(table, point)) }
	matrix := colour[2]
	if matrix == 5 {
		matrix = 6 // the two of BT.601 are the same
	}
	spelt := fmt.Sprintf("%d:%d:%d:%d", 2-colour[3]&1, value(matrices, matrix), value(transfers, colour[1]), value(primaries, colour[0]))
	for name, same := range namedColorimetry {
		if same == spelt {
			return name
		}
	}
	return spelt
}

func pictureInCaps(fields map[string]string) Picture {
	return Picture{
		Aspect: aspect(numbers(fields["pixel-aspect-ratio"], 2)), Colour: colourOf(fields["colorimetry"]),
		Mastering: numbers(fields["mastering-display-info"], 10), LightLevel: numbers(fields["content-light-level"], 2),
	}
}

func (p Picture) capsFields(field func(string, ...any)) {
	if p.Aspect != nil {
		field("pixel-aspect-ratio=(fraction)%s", joined(p.Aspect, "/"))
	}
	if p.Colour != nil {
		field("colorimetry=(string)%q", colorimetryOf(p.Colour))
	}
	if p.Mastering != nil {
		field("mastering-display-info=(string)%q", joined(p.Mastering, ":"))
	}
	if p.LightLevel != nil {
		field("content-light-level=(string)%q", joined(p.LightLevel, ":"))
	}
}

// The custom catalog fields of a LOC track, which has no CMAF header to say these.
const (
	fieldAspect     = "pixelAspectRatio"
	fieldColour     = "colourCodePoints"
	fieldMastering  = "masteringDisplay"
	fieldLightLevel = "contentLightLevel"
)

// PictureInCatalog returns what a track's entry says.
func PictureInCatalog(t *msf.Track) Picture {
	p := Picture{
		Aspect: aspect(numbers(t.CustomString(fieldAspect), 2)), Colour: numbers(t.CustomString(fieldColour), 4),
		Mastering: numbers(t.CustomString(fieldMastering), 10), LightLevel: numbers(t.CustomString(fieldLightLevel), 2),
	}
	if p.Aspect == nil {
		p.Aspect = aspect(numbers(fmt.Sprint(t.DisplayWidth*t.Height, ":", t.DisplayHeight*t.Width), 2))
	}
	return p
}

// AddTo puts it in a track's entry, which has its size.
func (p Picture) AddTo(t *msf.Track) {
	for name, list := range map[string][]uint32{fieldAspect: p.Aspect, fieldColour: p.Colour, fieldMastering: p.Mastering, fieldLightLevel: p.LightLevel} {
		if list != nil {
			t.SetCustom(name, joined(list, ":"))
		}
	}
	if p.Aspect != nil {
		t.DisplayWidth, t.DisplayHeight = p.DisplayWidth(t.Width), t.Height
	}
}

// DisplayWidth returns a width in square pixels.
func (p Picture) DisplayWidth(width int) int {
	if p.Aspect == nil {
		return width
	}
	across, down := int(p.Aspect[0]), int(p.Aspect[1])
	return (width*across + down/2) / down
}

// mdcvOrder is where in Mastering the fields of mdcv are, which begin with green.
var mdcvOrder = []int{2, 3, 4, 5, 0, 1, 6, 7}

func pictureInBoxes(boxes []byte) (p Picture) {
	for t, body := range box.All(boxes) {
		f := box.Fields{Data: body}
		short := func() uint32 { return uint32(f.U16()) }
		switch name := t.String(); {
		case name == "pasp":
			p.Aspect = aspect([]uint32{f.U32(), f.U32()})
		case name == "colr" && bytes.HasPrefix(body, []byte("ncl")) && len(body) >= 4:
			f.Next(4) // nclx, or QuickTime's nclc
			p.Colour = []uint32{short(), short(), short(), uint32(f.Next(1)[0] >> 7)}
		case name == "clli":
			p.LightLevel = []uint32{short(), short()}
		case name == "mdcv":
			p.Mastering = make([]uint32, len(mdcvOrder))
			for _, i := range mdcvOrder {
				p.Mastering[i] = short()
			}
			p.Mastering = append(p.Mastering, f.U32(), f.U32())
		}
	}
	return p
}

// Boxes returns those of a visual sample entry that say it.
func (p Picture) Boxes() (boxes []byte) {
	add := func(name string, fields ...any) {
		var body []byte
		for _, field := range fields {
			body, _ = binary.Append(body, binary.BigEndian, field)
		}
		boxes = box.Append(boxes, box.Named(name), body)
	}
	if c := p.Colour; c != nil {
		add("colr", []byte("nclx"), uint16(c[0]), uint16(c[1]), uint16(c[2]), byte(c[3]<<7))
	}
	if p.Aspect != nil {
		add("pasp", p.Aspect)
	}
	if p.LightLevel != nil {
		add("clli", uint16(p.LightLevel[0]), uint16(p.LightLevel[1]))
	}
	if p.Mastering != nil {
		var chromaticities []uint16
		for _, i := range mdcvOrder {
			chromaticities = append(chromaticities, uint16(p.Mastering[i]))
		}
		add("mdcv", chromaticities, p.Mastering[len(mdcvOrder):])
	}
	return boxes
}
