package codecs

// How to show the pixels, in caps and in the boxes of a sample entry.

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
)

// numbers returns nil unless text is so many numbers, with colons between.
func numbers(text string, count int) (list []uint32) {
	for part := range strings.SplitSeq(text, ":") {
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

func joined(list []uint32) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(list), "[]"), " ", ":")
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

func pictureInCaps(caps media.Caps) media.Picture {
	ratio := media.Get[media.Fraction](caps, "pixel-aspect-ratio")
	return media.Picture{
		Aspect: aspect([]uint32{uint32(ratio.Num), uint32(ratio.Den)}), Colour: colourOf(caps.Text("colorimetry")),
		Mastering: numbers(caps.Text("mastering-display-info"), 10), LightLevel: numbers(caps.Text("content-light-level"), 2),
	}
}

func withPicture(caps media.Caps, p media.Picture) media.Caps {
	if p.Aspect != nil {
		caps = caps.With("pixel-aspect-ratio", media.Fraction{Num: int(p.Aspect[0]), Den: int(p.Aspect[1])})
	}
	if p.Colour != nil {
		caps = caps.With("colorimetry", colorimetryOf(p.Colour))
	}
	if p.Mastering != nil {
		caps = caps.With("mastering-display-info", joined(p.Mastering))
	}
	if p.LightLevel != nil {
		caps = caps.With("content-light-level", joined(p.LightLevel))
	}
	return caps
}

// mdcvOrder is where in Mastering the fields of mdcv are, which begin with green.
var mdcvOrder = []int{2, 3, 4, 5, 0, 1, 6, 7}

func pictureInBoxes(boxes []byte) (p media.Picture) {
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

func pictureBoxes(p media.Picture) (boxes []byte) {
	add := func(name string, fields ...any) { boxes = append(boxes, newBox(name, fields...)...) }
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

// isPictureSize reports whether a sample entry can state it.
func isPictureSize(width, height int) bool {
	return min(width, height) > 0 && max(width, height) <= math.MaxUint16
}

// orientations has a, b, c and d of the matrix in tkhd, by the values of the image-orientation tag.
var orientations = map[string][4]int32{
	"rotate-90": {0, 1, -1, 0}, "rotate-180": {-1, 0, 0, -1}, "rotate-270": {0, -1, 1, 0}, "flip-rotate-0": {-1, 0, 0, 1},
	"flip-rotate-90": {0, -1, -1, 0}, "flip-rotate-180": {1, 0, 0, -1}, "flip-rotate-270": {0, 1, 1, 0},
}

// orientation returns "" for pictures that are upright, or for what is no such value.
func orientation(tag string) string {
	if _, turns := orientations[tag]; !turns {
		return ""
	}
	return tag
}

// matrixIn returns a, b, c and d in a CMAF header, or nil. Each has 16 bits after the point.
func matrixIn(header []byte) [][]byte {
	const fromEnd = 44
	tkhd := box.Find(header, "moov", "trak", "tkhd")
	if len(tkhd) < fromEnd {
		return nil
	}
	m := tkhd[len(tkhd)-fromEnd:]
	return [][]byte{m[0:], m[4:], m[12:], m[16:]}
}

func orientationIn(header []byte) string {
	var signs [4]int32
	for i, field := range matrixIn(header) {
		signs[i] = int32(cmp.Compare(int32(binary.BigEndian.Uint32(field)), 0))
	}
	for name, matrix := range orientations {
		if matrix == signs {
			return name
		}
	}
	return ""
}

// Orient writes an orientation into a CMAF header.
func Orient(header []byte, orientation string) {
	if matrix, turns := orientations[orientation]; turns {
		for i, field := range matrixIn(header) {
			binary.BigEndian.PutUint32(field, uint32(matrix[i]<<16))
		}
	}
}
