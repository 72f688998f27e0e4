package fmp4

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/Eyevinn/mp4ff/mp4"
	"golang.org/x/text/language"

	"gstlocmaf/internal/box"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
)

// writeHeader returns the CMAF header. Its defaults are those of a steady stream.
func writeHeader(first *media.Frame, e codecs.Entry, c *clock, tag string) ([]byte, error) {
	f := first.Format
	init := mp4.CreateEmptyInit()
	init.Moov.Mvhd.Timescale = c.timescale
	trak := addTrack(init, c, tag)
	trex := init.Moov.Mvex.Trex
	trex.DefaultSampleDuration = uint32(c.nominal)
	trex.DefaultSampleFlags = syncFlags // a group then states flags once, at its second frame
	if end := c.ticks(first.Edit.End); end > 0 && f.Reorder > 0 {
		// The last frames may refer to some after the end. An edit list would end a stream that loops.
		trak.Tkhd.Version, trak.Tkhd.Duration = 1, uint64(end)
	}

	var children []mp4.Box
	for t, body := range box.All(e.Boxes) {
		children = append(children, mp4.CreateUnknownBox(t.String(), uint64(8+len(body)), body))
	}
	stsd := trak.Mdia.Minf.Stbl.Stsd
	if c.video {
		trak.Tkhd.Width = mp4.Fixed32(f.DisplayWidth() << 16)
		trak.Tkhd.Height = mp4.Fixed32(f.Height << 16)
		visual := mp4.CreateVisualSampleEntryBox(e.Name, uint16(f.Width), uint16(f.Height), nil)
		visual.Children = children
		stsd.AddChild(visual)
	} else {
		audio := mp4.NewAudioSampleEntryBox(e.Name)
		audio.DataReferenceIndex = 1
		audio.ChannelCount = uint16(cmp.Or(f.Channels, 2))
		audio.SampleSize = uint16(e.SampleSize)
		if f.SampleRate <= math.MaxUint16 { // else the timescale says it
			audio.SampleRate = uint16(f.SampleRate)
		}
		audio.Children = children
		stsd.AddChild(audio)
	}

	var out bytes.Buffer
	err := init.Encode(&out)
	codecs.Orient(out.Bytes(), f.Orientation)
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
