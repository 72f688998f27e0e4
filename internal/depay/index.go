package depay

// Duration and seeking in a .locmaf file. The form has no index, so one is made by reading the
// head of each object, when it is first needed.

import (
	"bytes"
	"errors"
	"io"
	"sort"
	"sync"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

// file is the input, if that can be read anywhere.
type file struct {
	mu     sync.Mutex // queries come from any thread
	source io.ReaderAt
	index  *index
}

type index struct {
	entries  []entry
	duration time.Duration
}

// entry is where decoding can begin.
type entry struct {
	offset int64
	header *cmaf.Header
	// position is the stream time of mediaTime.
	position, mediaTime time.Duration
}

// Open says that the input is a file, before its first buffer.
func (d *Depayloader) Open(source io.ReaderAt) {
	d.source = source
	d.FromZero = true
}

func (d *Depayloader) indexed() *index {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.index != nil {
		return d.index
	}
	s := scanner{source: d.source, limit: d.settings.MaxObjectSize}
	s.segmenter.FromZero = true
	if err := s.scan(); err == nil {
		d.index = &s.index
	}
	return d.index
}

// Duration returns the file's, or media.None. Any goroutine may call it.
func (d *Depayloader) Duration() time.Duration {
	if found := d.indexed(); found != nil && len(found.entries) > 0 {
		return found.duration
	}
	return media.None
}

// Seek follows a Flush, in a file that has a Duration. It returns where to read on. With toKeyFrame,
// playing starts at the key frame before the target.
func (d *Depayloader) Seek(start, stop time.Duration, rate float64, toKeyFrame bool) (offset int64, err error) {
	entries := d.indexed().entries
	after := sort.Search(len(entries), func(i int) bool { return entries[i].position > start })
	e := entries[max(0, after-1)]
	if toKeyFrame {
		start = e.position
	}
	shift := e.mediaTime - e.position
	segment := media.Segment{Timed: true, Rate: rate, Start: max(0, start+shift), Stop: media.None, Time: start}
	if stop != media.None {
		segment.Stop = max(segment.Start, stop+shift)
	}
	d.Resume(segment)
	if d.header == nil || !bytes.Equal(d.header.Data, e.header.Data) {
		err = d.setHeader(e.header)
	}
	return e.offset, err
}

// scanner makes an index.
type scanner struct {
	index
	source io.ReaderAt
	limit  int

	window   []byte
	windowAt int64

	header    *cmaf.Header
	decoder   *codec.Decoder
	chunk     cmaf.Chunk
	splitter  cmaf.Splitter
	segmenter fmp4.Segmenter
}

// scan reads up to the end, or to damage, which playing will report. An error is the source's.
func (s *scanner) scan() error {
	const longestPrefix, usualHead = 9, 256
	for offset := int64(0); ; {
		prefix, err := s.read(offset, longestPrefix)
		size, width := varint.VI64.Read(prefix)
		if err != nil || width == 0 || size == 0 || size > uint64(s.limit) {
			return err
		}
		for want := min(usualHead, int(size)); ; want = min(16*want, int(size)) {
			head, err := s.read(offset+int64(width), want)
			if err != nil || len(head) < want {
				return err
			}
			problem := s.readObject(offset, head, int(size))
			if problem == nil || errors.Is(problem, codec.ErrNoReference) {
				break
			}
			if !errors.Is(problem, io.ErrShortBuffer) || want == int(size) {
				return nil
			}
		}
		offset += int64(width) + int64(size)
	}
}

// read returns fewer bytes only at the end of the file.
func (s *scanner) read(offset int64, size int) ([]byte, error) {
	const windowSize = 16 << 10
	if offset < s.windowAt || offset+int64(size) > s.windowAt+int64(len(s.window)) {
		if cap(s.window) < max(size, windowSize) {
			s.window = make([]byte, max(size, windowSize))
		}
		n, err := s.source.ReadAt(s.window[:max(size, windowSize)], offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		s.window = s.window[:n]
		s.windowAt = offset
	}
	rest := s.window[offset-s.windowAt:]
	return rest[:min(size, len(rest))], nil
}

func (s *scanner) readObject(offset int64, head []byte, size int) error {
	if boxes, raw := bytes.CutPrefix(head, codec.AppendRaw(nil, nil)); raw {
		if len(head) < size {
			return io.ErrShortBuffer
		}
		return s.readRaw(offset, boxes)
	}
	if s.decoder == nil {
		return errNoHeader
	}
	_, kind, err := s.decoder.DecodeHead(&s.chunk, head, size)
	if err == nil {
		s.note(&s.chunk, offset, kind == codec.Full)
	}
	return err
}

func (s *scanner) readRaw(offset int64, boxes []byte) error {
	s.splitter.Reset(0)
	for first := true; ; {
		n, event, err := s.splitter.Split(boxes)
		switch {
		case err != nil || n == 0 && event == cmaf.Boxes:
			return err
		case event == cmaf.NewHeader:
			s.header = s.splitter.Header
			s.decoder, err = codec.NewDecoder(s.header, codec.Options{Version: codec.V03})
			if err != nil {
				return err
			}
		case event == cmaf.ChunkEnd:
			s.note(&s.splitter.Chunk, offset, first)
			first = false
		}
		boxes = boxes[n:]
	}
}

// note follows the times as playing would, so that the two agree where they jump back.
func (s *scanner) note(c *cmaf.Chunk, offset int64, standsAlone bool) {
	var m media.Meta
	m.PTS, m.DTS, m.Duration = c.Times(s.header)
	s.segmenter.InMediaTime(m, media.Untimed(0))
	segment := s.segmenter.Current
	start := max(segment.Start, s.header.Time(uint64(max(0, s.header.Edit))))
	shown := max(start, m.PTS)
	position := segment.Time + shown - start
	s.duration = max(s.duration, position+m.Duration)
	isKeyFrame := len(c.Samples) > 0 && c.Samples[0].IsSync()
	if standsAlone && isKeyFrame || len(s.entries) == 0 {
		s.entries = append(s.entries, entry{offset: offset, header: s.header, position: position, mediaTime: shown})
	}
}
