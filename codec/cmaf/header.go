// Package cmaf reads and writes single-track fragmented MP4, chunk by chunk.
// Sample data is never copied, and in steady state no call allocates.
//
// A [Splitter] finds each [Header] and [Chunk] in a stream, and [Chunk.Parse]
// reads a chunk that is already whole. A Header is only read once it is parsed,
// so goroutines may share it. A Chunk or a Splitter serves one at a time.
package cmaf

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"time"

	"gstlocmaf/internal/box"
)

const unfragmentedRemedy = "play a file through qtdemux ! locmafpay, link an encoder straight to locmafpay, " +
	"or give mp4mux fragment-duration=1 and the default fragment-mode"

var (
	errUnfragmented = errors.New("the MP4 is not fragmented; " + unfragmentedRemedy)
	errNoHeader     = errors.New("a chunk came before any CMAF header (ftyp and moov); " +
		"send the initialization segment first, or put it in the caps as streamheader")
)

// Header is a CMAF header: the ftyp and moov boxes of one track.
type Header struct {
	Data      []byte // the boxes as they were given
	TrackID   uint32
	Timescale uint32 // ticks per second
	Handler   string // "vide", "soun", "subt", "text", "meta", ...
	// Edit is how many ticks before its composition time the edit list shows a sample.
	Edit int64

	// The trex defaults. Only Duration, Size and Flags of Default are set.
	DefaultDescriptionIndex uint32
	Default                 Sample

	// Scheme names the protection scheme, such as "cenc", and is empty for a
	// clear track. IVSize is tenc's default per-sample IV size.
	Scheme string
	IVSize uint8
}

// ParseHeader parses a CMAF header and keeps a copy of data.
func ParseHeader(data []byte) (*Header, error) {
	moov := box.Find(data, "moov")
	if moov == nil {
		return nil, errors.New("the CMAF header has no whole moov box; give the ftyp and moov boxes of the track")
	}
	tracks := 0
	for t := range box.All(moov) {
		if t == box.Named("trak") {
			tracks++
		}
	}
	if box.Find(moov, "mvex") == nil {
		return nil, errUnfragmented
	}
	if tracks != 1 {
		return nil, fmt.Errorf("the MP4 has %d tracks, and CMAF takes one; split it, or give each track a muxer of its own", tracks)
	}

	h := &Header{Data: bytes.Clone(data)}
	h.TrackID = fieldAfterDates(box.Find(moov, "trak", "tkhd"))
	h.Timescale = fieldAfterDates(box.Find(moov, "trak", "mdia", "mdhd"))
	if hdlr := box.Find(moov, "trak", "mdia", "hdlr"); len(hdlr) >= 12 {
		h.Handler = string(hdlr[8:12])
	}
	hasTrex := h.readTrex(box.Find(moov, "mvex"))
	if h.Timescale == 0 || !hasTrex {
		return nil, errors.New("the CMAF header lacks a timescale or a trex box for its track; remux the source")
	}
	h.readEdit(moov)
	for _, entry := range box.SampleEntries(h.Data) {
		if scheme, tenc := protection(entry); tenc != nil {
			h.Scheme = scheme
			h.IVSize = tenc[tencIVSize]
			break
		}
	}
	if !validIVSize(int(h.IVSize)) {
		return nil, fmt.Errorf("tenc gives an IV size of %d, not 0, 8 or 16; encrypt the source again", h.IVSize)
	}
	return h, nil
}

// fieldAfterDates reads tkhd's track_ID or mdhd's timescale.
func fieldAfterDates(body []byte) uint32 {
	f := box.Fields{Data: body}
	version := f.U32()
	f.Time(version)
	f.Time(version)
	return f.U32()
}

func (h *Header) readTrex(mvex []byte) bool {
	for t, body := range box.All(mvex) {
		f := box.Fields{Data: body}
		f.U32() // version and flags
		trackID := f.U32()
		if t == box.Named("trex") && trackID == h.TrackID {
			h.DefaultDescriptionIndex = f.U32()
			h.Default = Sample{Duration: f.U32(), Size: f.U32(), Flags: f.U32()}
			return !f.Short
		}
	}
	return false
}

// readEdit takes what CMAF allows of an edit list, and any empty edits before that.
func (h *Header) readEdit(moov []byte) {
	const longest = 1 << 40 // ticks, which keeps sums of times from overflowing
	movieTimescale := fieldAfterDates(box.Find(moov, "mvhd"))
	f := box.Fields{Data: box.Find(moov, "trak", "edts", "elst")}
	version := f.U32()
	var delay float64
	for range f.U32() {
		duration, start := f.Time(version), int64(f.Time(version))
		if version>>24 == 0 {
			start = int64(int32(start))
		}
		f.U32() // media_rate
		switch {
		case f.Short:
			return
		case start >= 0:
			h.Edit = min(start, longest) - int64(min(delay, longest))
			return
		case movieTimescale != 0:
			delay += float64(duration) * float64(h.Timescale) / float64(movieTimescale)
		}
	}
}

func validIVSize(size int) bool { return size == 0 || size == 8 || size == 16 }

// maxTime leaves room to add or subtract two times without overflow.
const maxTime = math.MaxInt64 / 2

// Time converts ticks to a duration, rounding down. It saturates at 146 years, which is after NTP's first era.
func (h *Header) Time(ticks uint64) time.Duration {
	hi, lo := bits.Mul64(ticks, uint64(time.Second))
	if hi >= uint64(h.Timescale) {
		return maxTime
	}
	ns, _ := bits.Div64(hi, lo, uint64(h.Timescale))
	return time.Duration(min(ns, maxTime))
}
