// Package fmp4 reads and writes fragmented MP4, with the chunk parser of codec/cmaf.
//
// A Reader splits a stream that has several tracks into CMAF for each. A Chunker finds the chunks
// of one track, and its Segmenter gives them timestamps and segments. A Writer makes chunks of an
// encoder's frames, and a Retimer moves chunks to their running time.
//
// Nothing here has a lock: one goroutine at a time uses each value.
package fmp4

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
)

const (
	// maxHead bounds each box but mdat, and those of a fragment together.
	maxHead   = 16 << 20
	maxTracks = 64
)

// Track takes the header and the chunks of one.
type Track interface {
	SetCaps(media.Caps) error
	SetInput(media.Segment)
	Write(*media.Buffer) error
	Gap(start, duration time.Duration) error
}

// Reader takes one stream.
type Reader struct {
	// Single gets the stream as it is, unless the header turns out to have several tracks.
	Single Track
	// MaxPayload bounds an mdat box.
	MaxPayload int
	// NewTrack is called in the header's order, before any track gets its header.
	NewTrack func(index int) (Track, error)
	Warnings media.Once

	verdict verdict
	moov    []byte
	tracks  []*track

	held     []byte     // from the start of a fragment or header
	parsed   int        // how many of those bytes are whole boxes
	position uint64     // of held in the stream
	began    media.Meta // of the buffer in which held began
	// stamps has the buffers of a muxer that stamps its samples, by their place in the stream.
	stamps map[uint64]stamp
	end    time.Duration // the latest timestamp that a chunk has reached
	input  media.Segment
	output media.Segment // once it is Timed
}

// verdict says how many tracks the stream has. Anything but fragmented MP4 counts as single.
type verdict int

const (
	undecided verdict = iota
	single
	several
)

type track struct {
	Track
	header *cmaf.Header
	next   uint64 // the decode time at which its last chunk ended
	// These are timestamps in the output segment: of its last chunk, and as far as it has come.
	last, covered time.Duration
	muxer         muxerClock
}

// stamp is what a buffer said of the sample in it.
type stamp struct {
	media.Meta
	size int
}

// Active reports whether the stream has several tracks.
func (r *Reader) Active() bool { return r.verdict == several }

// SetCaps takes the stream's caps, which may have its header.
func (r *Reader) SetCaps(caps media.Caps) error {
	header := caps.Buffer("streamheader")
	if header != nil && !r.Active() {
		r.decide(box.Find(header, "moov"))
		r.consume(len(r.held)) // the start of a header that the caps have whole
		r.held = nil
	}
	switch {
	case !r.Active():
		return r.Single.SetCaps(caps)
	case header == nil:
		return nil
	}
	return r.setHeader(header)
}

func (r *Reader) decide(moov []byte) {
	r.verdict = single
	if len(traks(moov)) > 1 && box.Find(moov, "mvex") != nil {
		r.verdict = several
	}
}

// SetInput takes the input's segment.
func (r *Reader) SetInput(s media.Segment) {
	if s.Timed && s != r.input {
		r.output = media.Segment{}
	}
	r.input = s
	if !s.Timed && len(r.held) == 0 {
		r.position = s.Position
	}
	if !r.Active() {
		r.Single.SetInput(s)
	}
}

// Gap passes on a gap, unless it does not say which of several tracks has it.
func (r *Reader) Gap(start, duration time.Duration) error {
	if r.Active() {
		return nil
	}
	return r.Single.Gap(start, duration)
}

// Flush drops anything incomplete.
func (r *Reader) Flush() {
	r.held = r.held[:0]
	r.parsed = 0
	r.position = 0
	r.output = media.Segment{}
	r.stamps = nil
	for _, t := range r.tracks {
		t.muxer = muxerClock{}
	}
}

// End returns media.ErrTruncated if the input has ended within a fragment.
func (r *Reader) End() error {
	t, size, length := box.Header(r.held[r.parsed:])
	switch {
	case !r.Active():
	case t == box.Mdat && size == 0:
		return r.endFragment(len(r.held), length) // that size means to the end of the file
	case r.parsed < len(r.held) || box.Find(r.held, "moof") != nil:
		return media.ErrTruncated
	}
	return nil
}

// Write takes the next buffer.
func (r *Reader) Write(b *media.Buffer) (err error) {
	if r.verdict == single {
		return r.Single.Write(b)
	}
	if len(r.held) == 0 {
		r.began = b.Meta
	}
	if r.Active() && !r.input.Timed && isStamped(b.Meta) && len(r.stamps) < cmaf.MaxSamples {
		if r.stamps == nil {
			r.stamps = map[uint64]stamp{}
		}
		r.stamps[r.position+uint64(len(r.held))] = stamp{b.Meta, b.Size}
	}
	for _, data := range b.Memories {
		r.held = append(r.held, data...)
	}
	if r.verdict == undecided {
		r.sniff()
	}
	if !r.Active() {
		return r.Single.Write(b)
	}
	for more := true; more && err == nil; {
		more, err = r.readBox()
	}
	return err
}

// sniff looks through the held boxes for a moov to decide by.
func (r *Reader) sniff() {
	for r.verdict == undecided {
		t, size, length := box.Header(r.held[r.parsed:])
		_, body, _ := box.Next(r.held[r.parsed:])
		switch {
		case length == 0:
			return
		case t == box.Moof, t == box.Mdat, size < uint64(length), size > maxHead, r.parsed > maxHead:
			r.verdict = single
		case body == nil:
			return
		case t == box.Moov:
			r.decide(body)
		default:
			r.parsed += int(size)
		}
	}
	if r.verdict == single {
		r.held = nil
	}
	r.parsed = 0
}

// readBox is false if the next is not yet whole.
func (r *Reader) readBox() (more bool, err error) {
	rest := r.held[r.parsed:]
	t, size, length := box.Header(rest)
	if length == 0 {
		return false, nil
	}
	if err := r.check(t, size, length); err != nil {
		return false, err
	}
	if size == 0 || size > uint64(len(rest)) {
		return false, nil
	}
	end := r.parsed + int(size)
	switch t {
	case box.Mdat:
		return true, r.endFragment(end, length)
	case box.Moov:
		defer r.consume(end)
		return true, r.setHeader(r.held[:end])
	case box.Sidx, box.Ssix:
		r.Warnings.Warn("index", errIndexLeftOut)
	}
	r.parsed = end
	return true, nil
}

var (
	errIndexLeftOut = errors.New("sidx and ssix boxes are left out, because their byte offsets do not survive repackaging")
	errStaleOffsets = errors.New("the MP4's absolute data offsets miss its mdat boxes, so they are taken to count from each moof; remux the source")
)

func (r *Reader) check(t box.Type, size uint64, length int) error {
	if t == box.Mdat && size == 0 {
		size = uint64(len(r.held) - r.parsed)
	}
	limit := uint64(cmp.Or(r.MaxPayload, cmaf.DefaultMaxPayload))
	switch {
	case size < uint64(length):
		return fmt.Errorf("no box begins at byte %d of the MP4; the stream is damaged or has lost data", r.position+uint64(r.parsed))
	case t == box.Mdat && size-uint64(length) > limit:
		return fmt.Errorf("an mdat box of %d bytes is over the limit of %d; shorten the chunks or raise max-object-size", size-uint64(length), limit)
	case t != box.Mdat && (size > maxHead || r.parsed+int(size) > maxHead):
		return fmt.Errorf("a %s box of %d bytes is over the limit of %d for the boxes before mdat; check the source", t, size, maxHead)
	}
	return nil
}

// consume lets go of the first n bytes of held.
func (r *Reader) consume(n int) {
	r.held = r.held[n:]
	r.position += uint64(n)
	r.parsed = 0
	r.began = media.Untimed(0)
	clear(r.stamps)
}

// endFragment passes on the fragment whose mdat ends at an index of held.
func (r *Reader) endFragment(end, mdatHeader int) error {
	defer r.consume(end)
	f := fragment{data: r.held[:end], position: r.position, payload: r.parsed + mdatHeader, tracks: r.tracks}
	if box.Find(r.held[:r.parsed], "moof") == nil {
		return errors.New("an mdat box has no moof before it, so the MP4 is not fully fragmented; " +
			"play it through qtdemux ! locmafpay, or add empty_moov to ffmpeg's -movflags")
	}
	again := f // as it was before split changes it
	chunks, err := f.split()
	if errors.Is(err, errDamaged) {
		// Boxes that were put in or taken out earlier in the file leave absolute offsets stale.
		again.baseIsMoof = true
		chunks, err = again.split()
		if err == nil {
			r.Warnings.Warn("offsets", errStaleOffsets)
		}
	}
	if err != nil || len(chunks) == 0 {
		return err
	}
	return r.send(chunks)
}
