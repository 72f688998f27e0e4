// Package demux splits fragmented MP4 that has several tracks into a stream of CMAF for each.
// pay and publish show it their input, from one goroutine, and it takes only such a stream.
package demux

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
	SetInput(media.Segment)
	Write(*media.Buffer) error
	Gap(start, duration time.Duration) error
}

// Demuxer converts one stream.
type Demuxer struct {
	// MaxPayload bounds an mdat box.
	MaxPayload int
	// NewTrack is called in the header's order, before any track gets its header.
	NewTrack func(index int) (Track, error)
	Warn     func(error)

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

	warnedIndex, warnedOffsets bool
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
	added         *time.Duration // what the muxer has added to its samples' timestamps, once one has come
}

// stamp is what a buffer said of the sample in it.
type stamp struct {
	media.Meta
	size int
}

// Active reports whether the stream has several tracks.
func (d *Demuxer) Active() bool { return d.verdict == several }

// SetCaps reports whether it takes the stream, which the caps may have the header of.
func (d *Demuxer) SetCaps(caps media.Caps) (taken bool, err error) {
	header := caps.Buffers["streamheader"]
	if header != nil && !d.Active() {
		d.decide(box.Find(header, "moov"))
		d.consume(len(d.held)) // the start of a header that the caps have whole
		d.held = nil
	}
	if header == nil || !d.Active() {
		return d.Active(), nil
	}
	return true, d.setHeader(header)
}

func (d *Demuxer) decide(moov []byte) {
	d.verdict = single
	if len(traks(moov)) > 1 && box.Find(moov, "mvex") != nil {
		d.verdict = several
	}
}

// SetInput takes the input's segment.
func (d *Demuxer) SetInput(s media.Segment) {
	if s.Timed && s != d.input {
		d.output = media.Segment{}
	}
	d.input = s
	if !s.Timed && len(d.held) == 0 {
		d.position = s.Position
	}
}

// Flush drops anything incomplete.
func (d *Demuxer) Flush() {
	d.held = d.held[:0]
	d.parsed = 0
	d.position = 0
	d.output = media.Segment{}
	d.stamps = nil
	for _, t := range d.tracks {
		t.added = nil
	}
}

// End returns media.ErrTruncated if the input has ended within a fragment.
func (d *Demuxer) End() error {
	t, size, length := box.Header(d.held[d.parsed:])
	switch {
	case !d.Active():
	case t == box.Mdat && size == 0:
		return d.endFragment(len(d.held), length) // that size means to the end of the file
	case d.parsed < len(d.held) || box.Find(d.held, "moof") != nil:
		return media.ErrTruncated
	}
	return nil
}

// Write reports whether it takes the buffer. Until the header is whole, it only looks.
func (d *Demuxer) Write(b *media.Buffer) (taken bool, err error) {
	if d.verdict == single {
		return false, nil
	}
	if len(d.held) == 0 {
		d.began = b.Meta
	}
	stamped := !d.input.Timed && b.PTS != media.None && b.Duration != media.None
	if d.Active() && stamped && len(d.stamps) < cmaf.MaxSamples {
		if d.stamps == nil {
			d.stamps = map[uint64]stamp{}
		}
		d.stamps[d.position+uint64(len(d.held))] = stamp{b.Meta, b.Size}
	}
	for _, data := range b.Memories {
		d.held = append(d.held, data...)
	}
	if d.verdict == undecided {
		d.sniff()
	}
	for more := d.Active(); more && err == nil; {
		more, err = d.readBox()
	}
	return d.Active(), err
}

// sniff looks through the held boxes for a moov to decide by.
func (d *Demuxer) sniff() {
	for d.verdict == undecided {
		t, size, length := box.Header(d.held[d.parsed:])
		_, body, _ := box.Next(d.held[d.parsed:])
		switch {
		case length == 0:
			return
		case t == box.Moof, t == box.Mdat, size < uint64(length), size > maxHead, d.parsed > maxHead:
			d.verdict = single
		case body == nil:
			return
		case t == box.Moov:
			d.decide(body)
		default:
			d.parsed += int(size)
		}
	}
	if d.verdict == single {
		d.held = nil
	}
	d.parsed = 0
}

// readBox is false if the next is not yet whole.
func (d *Demuxer) readBox() (more bool, err error) {
	rest := d.held[d.parsed:]
	t, size, length := box.Header(rest)
	if length == 0 {
		return false, nil
	}
	if err := d.check(t, size, length); err != nil {
		return false, err
	}
	if size == 0 || size > uint64(len(rest)) {
		return false, nil
	}
	end := d.parsed + int(size)
	switch t {
	case box.Mdat:
		return true, d.endFragment(end, length)
	case box.Moov:
		defer d.consume(end)
		return true, d.setHeader(d.held[:end])
	case box.Sidx, box.Ssix:
		d.warnOnce(&d.warnedIndex, errIndexLeftOut)
	}
	d.parsed = end
	return true, nil
}

var (
	errIndexLeftOut = errors.New("sidx and ssix boxes are left out, because their byte offsets do not survive repackaging")
	errStaleOffsets = errors.New("the MP4's absolute data offsets miss its mdat boxes, so they are taken to count from each moof; remux the source")
)

func (d *Demuxer) warnOnce(warned *bool, err error) {
	if !*warned {
		*warned = true
		d.Warn(err)
	}
}

func (d *Demuxer) check(t box.Type, size uint64, length int) error {
	if t == box.Mdat && size == 0 {
		size = uint64(len(d.held) - d.parsed)
	}
	limit := uint64(cmp.Or(d.MaxPayload, cmaf.DefaultMaxPayload))
	switch {
	case size < uint64(length):
		return fmt.Errorf("no box begins at byte %d of the MP4; the stream is damaged or has lost data", d.position+uint64(d.parsed))
	case t == box.Mdat && size-uint64(length) > limit:
		return fmt.Errorf("an mdat box of %d bytes is over the limit of %d; shorten the chunks or raise max-object-size", size-uint64(length), limit)
	case t != box.Mdat && (size > maxHead || d.parsed+int(size) > maxHead):
		return fmt.Errorf("a %s box of %d bytes is over the limit of %d for the boxes before mdat; check the source", t, size, maxHead)
	}
	return nil
}

// consume lets go of the first n bytes of held.
func (d *Demuxer) consume(n int) {
	d.held = d.held[n:]
	d.position += uint64(n)
	d.parsed = 0
	d.began = media.Untimed(0)
	clear(d.stamps)
}

// endFragment passes on the fragment whose mdat ends at an index of held.
func (d *Demuxer) endFragment(end, mdatHeader int) error {
	defer d.consume(end)
	f := fragment{data: d.held[:end], position: d.position, payload: d.parsed + mdatHeader, tracks: d.tracks}
	if box.Find(d.held[:d.parsed], "moof") == nil {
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
			d.warnOnce(&d.warnedOffsets, errStaleOffsets)
		}
	}
	if err != nil || len(chunks) == 0 {
		return err
	}
	return d.send(chunks)
}
