package fmp4

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
)

const (
	maxTrafs = 4 * maxTracks
	maxPSSH  = 256 << 10 // as each chunk gets a copy
)

// afterCount is the size of a trun or senc box up to the end of its sample_count.
const afterCount = 16

var errDamaged = errors.New("a traf box is damaged, or names data outside its mdat; remux the source")

// fragment is a moof with its mdat, and the boxes before them.
type fragment struct {
	data     []byte
	position uint64 // of data in the stream
	payload  int    // where in data the contents of mdat begin
	tracks   []*track
	// baseIsMoof says to take every base_data_offset for the position of the moof.
	baseIsMoof bool

	moofAt int64
	moof   []byte
	next   int64 // where the data of the last run ended
	taken  int   // bytes, which cannot be more than mdat has
	chunks []chunk
}

// chunk is one traf as a CMAF chunk.
type chunk struct {
	track *track
	data  []byte
	meta  media.Meta
	first sample
}

// sample says where one is in the fragment, and when it is shown.
type sample struct {
	at, size int
	pts      time.Duration
}

// split returns a chunk for each traf. data must have a whole moof.
func (f *fragment) split() ([]chunk, error) {
	for rest := f.data; f.moof == nil; {
		t, body, after := box.Next(rest)
		if t == box.Moof {
			f.moofAt = int64(len(f.data) - len(rest))
			f.moof = body
		}
		rest = after
	}
	f.next = f.moofAt
	for t, body := range box.All(f.moof) {
		if t != box.Traf {
			continue
		}
		if len(f.chunks) == maxTrafs {
			return nil, fmt.Errorf("a moof box is over the limit of %d traf boxes; remux the source", maxTrafs)
		}
		if err := f.addTraf(body); err != nil {
			return nil, err
		}
	}
	return f.chunks, nil
}

// traf is one that is being rewritten to stand alone.
type traf struct {
	track    *track
	base     int64 // of its offsets, in the fragment
	defaults box.Sample

	body    []byte
	runs    []run
	senc    int // where in body its entries begin, or 0
	payload []byte
	firstAt int // where in the fragment that began
}

// run says where a trun's data_offset is in the body, and where its samples are in the payload.
type run struct{ field, start int }

func (f *fragment) addTraf(body []byte) error {
	t := &traf{}
	if err := f.readTfhd(t, box.Find(body, "tfhd")); err != nil {
		return err
	}
	if box.Find(body, "tfdt") == nil {
		t.body = box.Append(t.body, box.Tfdt, binary.BigEndian.AppendUint64([]byte{1, 0, 0, 0}, t.track.next))
	}
	f.next = t.base
	for name, child := range box.All(body) {
		switch name {
		case box.Tfhd, box.Saio:
		case box.Trun:
			if err := f.addRun(t, child); err != nil {
				return err
			}
		case box.Senc:
			t.addSenc(child)
		default:
			t.body = box.Append(t.body, name, child)
		}
	}
	if t.senc == 0 && box.Find(body, "saio") != nil {
		if err := f.gatherSenc(t, box.Find(body, "saiz"), box.Find(body, "saio")); err != nil {
			return err
		}
	}
	return f.finish(t)
}

func (f *fragment) readTfhd(t *traf, body []byte) error {
	var tfhd box.TrackFragmentHeader
	fields := box.Fields{Data: body}
	tfhd.Read(&fields)
	i := slices.IndexFunc(f.tracks, func(t *track) bool { return t.header != nil && t.header.TrackID == tfhd.TrackID })
	switch {
	case i < 0:
		return fmt.Errorf("a fragment is for track %d, which the header does not have; remux the source", tfhd.TrackID)
	case fields.Short:
		return errDamaged
	}
	t.track = f.tracks[i]
	t.defaults = tfhd.Default
	if tfhd.Flags&box.TfhdSize == 0 {
		t.defaults.Size = t.track.header.Default.Size
	}
	optional := body[8:] // the fields after track_ID
	switch {
	case tfhd.Flags&box.TfhdBaseDataOffset != 0:
		optional = optional[8:]
		t.base = int64(tfhd.BaseDataOffset - f.position)
		if f.baseIsMoof {
			t.base = f.moofAt
		}
	case tfhd.Flags&box.TfhdDefaultBaseIsMoof != 0:
		t.base = f.moofAt
	default:
		t.base = f.next
	}
	flags := tfhd.Flags&^box.TfhdBaseDataOffset | box.TfhdDefaultBaseIsMoof
	t.body = box.Append(nil, box.Tfhd, slices.Concat(words(flags, tfhd.TrackID), optional))
	return nil
}

func words(values ...uint32) []byte {
	data, _ := binary.Append(nil, binary.BigEndian, values)
	return data
}

func (f *fragment) addRun(t *traf, body []byte) error {
	var trun box.TrackRun
	fields := box.Fields{Data: body}
	trun.Read(&fields)
	if fields.Short || trun.Count > cmaf.MaxSamples {
		return errDamaged
	}
	rest := body[8:] // the fields after sample_count
	if trun.Flags&box.TrunDataOffset != 0 {
		rest = rest[4:]
		f.next = t.base + int64(trun.DataOffset)
	}
	t.runs = append(t.runs, run{field: len(t.body) + afterCount, start: len(t.payload)})
	t.body = box.Append(t.body, box.Trun, slices.Concat(words(trun.Flags|box.TrunDataOffset, trun.Count, 0), rest))
	var size int64
	for i := range int(trun.Count) {
		size += int64(trun.Entry(&fields, i, t.defaults).Size)
	}
	if len(t.payload) == 0 {
		t.firstAt = int(f.next)
	}
	data, err := f.take(f.next, size)
	t.payload = append(t.payload, data...)
	f.next += size
	return err
}

// take returns a part of mdat.
func (f *fragment) take(start, size int64) ([]byte, error) {
	if size == 0 {
		return nil, nil
	}
	inMdat := start >= int64(f.payload) && start <= int64(len(f.data))-size
	untaken := int64(len(f.data) - f.payload - f.taken)
	if !inMdat || size > untaken {
		return nil, errDamaged
	}
	f.taken += int(size)
	return f.data[start : start+size], nil
}

func (t *traf) addSenc(body []byte) {
	t.senc = len(t.body) + afterCount
	t.body = box.Append(t.body, box.Senc, body)
}

// gatherSenc makes a senc box of sample auxiliary information that is in mdat.
func (f *fragment) gatherSenc(t *traf, saiz, saio []byte) error {
	const hasType, useSubsamples = 1, 2
	sizes, offsets := box.Fields{Data: saiz}, box.Fields{Data: saio}
	sizes.Next(8 * int(sizes.U32()&hasType))
	each, count := sizes.Next(1)[0], sizes.U32()
	total, largest := int64(each)*int64(count), each
	for _, size := range sizes.Data {
		total += int64(size)
		largest = max(largest, size)
	}
	version := offsets.U32()
	offsets.Next(8 * int(version&hasType))
	pieces := offsets.U32()
	if pieces != 1 || sizes.Short || t.track.header.Scheme == "" {
		return errors.New("a track has sample auxiliary information that is scattered, or is not for encryption; remux the source")
	}
	entries, err := f.take(t.base+int64(offsets.Time(version)), total)
	var flags uint32
	if largest > t.track.header.IVSize {
		flags = useSubsamples
	}
	t.addSenc(append(words(flags, count), entries...))
	return err
}

// finish puts the traf in a moof of its own, and sets its offsets.
func (f *fragment) finish(t *traf) error {
	h := t.track.header
	before := box.Filter(f.moof, func(name box.Type, _ []byte) bool {
		return name == box.Mfhd || name == box.Pssh && h.Scheme != ""
	})
	if len(before) > maxPSSH {
		return fmt.Errorf("the pssh boxes in a moof are over the limit of %d bytes; remux the source", maxPSSH)
	}
	bodyAt := 8 + len(before) + 8 // after the headers of moof and traf
	if t.senc != 0 {
		t.body = box.Append(t.body, box.Saio, words(0, 1, uint32(bodyAt+t.senc)))
	}
	for _, r := range t.runs {
		binary.BigEndian.PutUint32(t.body[r.field:], uint32(bodyAt+len(t.body)+8+r.start))
	}
	data := box.Append(f.boxesFor(t.track), box.Moof, box.Append(before, box.Traf, t.body))
	data = box.Append(data, box.Mdat, t.payload)

	var parsed cmaf.Chunk
	if _, _, err := parsed.Parse(h, data); err != nil {
		return err
	}
	t.track.next = parsed.DecodeTime + parsed.Duration()
	c := chunk{track: t.track, data: data, meta: media.Meta{Flags: media.OwnTime}}
	c.meta.PTS, c.meta.DTS, c.meta.Duration = parsed.Times(h)
	if len(parsed.Samples) > 0 {
		c.first = sample{t.firstAt, int(parsed.Samples[0].Size), firstPTS(&parsed, h)}
	}
	f.chunks = append(f.chunks, c)
	return nil
}

// boxesFor returns those before moof that go with a track's chunk. Events go with the first chunk.
func (f *fragment) boxesFor(t *track) []byte {
	if slices.ContainsFunc(f.chunks, func(c chunk) bool { return c.track == t }) {
		return nil
	}
	id := binary.BigEndian.AppendUint32(nil, t.header.TrackID)
	return box.Filter(f.data[:f.moofAt], func(name box.Type, body []byte) bool {
		switch name {
		case box.Styp:
			return true
		case box.Prft:
			return hasTrackID(body, id)
		case box.Sidx, box.Ssix, box.Free, box.Skip, box.Mfra:
			return false
		}
		return len(f.chunks) == 0
	})
}
