package subscribe

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
)

// frame is an object that is ready for a pad.
type frame struct {
	media.Meta
	data []byte
	// caps and header, if set, go before it.
	caps   string
	header []byte

	// time is its place on the timeline. It rises in decode order.
	time        time.Duration
	untimed     bool
	arrival     time.Duration
	from        time.Duration // what is earlier is only for decoding
	group       uint64
	startsGroup bool
	first       bool // of a subscription
	cost        int
}

// unpacker reads the objects of one packaging.
type unpacker interface {
	// caps returns the caps as far as the catalog tells them.
	caps() string
	// unpack fills in a frame, or leaves its data nil if the object is of no use.
	// lost says that objects are missing before it.
	unpack(o *object, lost bool, f *frame) error
}

// source is a track as the catalog describes it, with what else reading it needs.
type source struct {
	msf.Track
	namespace []string
	coding    varint.Coding // of a LOCMAF 0.2 track
	key       []byte
}

func (s *source) isTimeline() bool {
	return s.Packaging == msf.PackagingEventTimeline || s.Packaging == msf.PackagingMediaTimeline
}

// newUnpacker returns an error that says why a track cannot be played.
func newUnpacker(s *source) (unpacker, error) {
	switch {
	case s.Err != nil:
		return nil, s.Err
	case s.EncryptionScheme != "" && (s.EncryptionScheme != loc.Scheme || s.Packaging != msf.PackagingLOC):
		return nil, fmt.Errorf("%s encryption of %s is not supported", s.EncryptionScheme, s.Packaging)
	}
	switch s.Packaging {
	case msf.PackagingLOC:
		return newLOCUnpacker(s)
	case msf.PackagingEventTimeline, msf.PackagingMediaTimeline:
		return &timelineUnpacker{events: s.Packaging == msf.PackagingEventTimeline}, nil
	case msf.PackagingLOCMAF, msf.PackagingCMAF, "chunk-per-object":
	default:
		return nil, fmt.Errorf("its packaging %q is not supported; locmaf, cmaf and loc are", s.Packaging)
	}
	if s.Packaging == msf.PackagingLOCMAF {
		if err := codec.Version(s.LocmafVersion).Check(); err != nil {
			return nil, err
		}
	}
	if s.InitData == nil {
		return nil, errors.New("the catalog has no CMAF header for it, in initData or initRef")
	}
	h, err := cmaf.ParseHeader(s.InitData)
	if err != nil || s.Packaging != msf.PackagingLOCMAF {
		return &cmafUnpacker{header: h}, err
	}
	u := &locmafUnpacker{header: h, options: codec.Options{Version: codec.Version(s.LocmafVersion)}}
	if u.options.Version == codec.V02 {
		u.options.Varint = s.coding
	}
	u.decoder, err = codec.NewDecoder(h, u.options)
	return u, err
}

// locmafUnpacker decodes heads for their times alone.
type locmafUnpacker struct {
	header  *cmaf.Header
	options codec.Options
	decoder *codec.Decoder
	chunk   cmaf.Chunk
}

func (u *locmafUnpacker) caps() string { return media.LOCMAFCaps(u.options, u.header.Data) }

func (u *locmafUnpacker) unpack(o *object, lost bool, f *frame) error {
	if lost {
		u.decoder.Reset()
	}
	payload, kind, err := u.decoder.Decode(&u.chunk, o.payload)
	switch {
	case errors.Is(err, codec.ErrNoReference):
		return nil
	case err != nil:
		return fmt.Errorf("%w; if the publisher is not moqsink, try the other locmaf-varint", err)
	case kind == codec.Raw:
		_, _, err = u.chunk.Parse(u.header, payload)
	}
	if f.data, f.untimed = o.payload, kind == codec.Unknown || err != nil; !f.untimed {
		f.PTS, f.DTS, f.Duration = u.chunk.Times(u.header)
		f.time = f.DTS
	}
	return nil
}

type cmafUnpacker struct {
	header  *cmaf.Header
	chunk   cmaf.Chunk
	flowing bool
}

func (u *cmafUnpacker) caps() string { return media.CMAFCaps(u.header.Data) }

func (u *cmafUnpacker) unpack(o *object, lost bool, f *frame) error {
	samples := 0
	for rest, n := o.payload, 0; len(rest) > 0; n++ {
		var err error
		if _, rest, err = u.chunk.Parse(u.header, rest); err != nil && n == 0 {
			return fmt.Errorf("an object is not a CMAF chunk: %w", err)
		} else if err != nil {
			break // the demuxer will pass over boxes after the last chunk
		}
		if samples += len(u.chunk.Samples); samples > cmaf.MaxSamples {
			return fmt.Errorf("its chunks are over the limit of %d samples; have the publisher send shorter objects", cmaf.MaxSamples)
		}
		pts, dts, duration := u.chunk.Times(u.header)
		if n == 0 {
			sync := len(u.chunk.Samples) == 0 || u.chunk.Samples[0].IsSync()
			if u.flowing = u.flowing && !lost || sync; !u.flowing {
				return nil
			}
			f.PTS, f.DTS, f.time = pts, dts, dts
		}
		f.data, f.Duration = o.payload, max(0, dts+duration-f.DTS)
	}
	return nil
}

// digest stands for a text that may be long, in a set of those seen.
type digest = [sha256.Size]byte

// maxKnown bounds the records of one group that are remembered. It is above what
// one object can hold.
const maxKnown = 1 << 18

// timelineUnpacker passes on the records that have not been passed on before,
// since each group repeats them.
type timelineUnpacker struct {
	events bool
	known  map[digest]bool // the records of the group so far
	before map[digest]bool // and of the group before
}

func (*timelineUnpacker) caps() string { return media.TypeJSON }

func (u *timelineUnpacker) unpack(o *object, _ bool, f *frame) (err error) {
	if o.Object == 0 || u.known == nil || len(u.known) > maxKnown {
		u.before, u.known = u.known, map[digest]bool{}
	}
	f.untimed = true
	if !u.events {
		t, err := msf.ParseTimeline(o.payload)
		if err == nil {
			f.data, err = unseen(u, t.Entries, o.Object == 0)
		}
		return err
	}
	events, err := msf.ParseEvents(o.payload)
	if err != nil {
		return err
	}
	if n := len(events); n > 0 && events[n-1].MediaTime != nil {
		f.PTS = media.Milliseconds(uint64(max(0, *events[n-1].MediaTime)))
		f.time, f.untimed = f.PTS, false
	}
	f.data, err = unseen(u, events, o.Object == 0)
	return err
}

func unseen[T msf.Entry | msf.Event](u *timelineUnpacker, records []T, repeats bool) ([]byte, error) {
	var fresh []T
	var failure error
	for i := range records {
		text, err := msf.MarshalRecords(records[i:i+1], false)
		key := sha256.Sum256(text)
		if failure = cmp.Or(failure, err); !repeats || !u.before[key] {
			fresh = append(fresh, records[i])
		}
		u.known[key] = true
	}
	if fresh == nil || failure != nil {
		return nil, failure
	}
	return msf.MarshalRecords(fresh, false)
}
