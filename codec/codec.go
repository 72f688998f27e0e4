// Package codec converts between CMAF chunks and LOCMAF objects, in version 0.2
// (draft-einarsson-moq-locmaf-00) and version 0.3 (-01).
//
// An object is a head followed by the chunk's mdat payload, unchanged. An
// [Encoder] appends the head for a [cmaf.Chunk], and a [Decoder] fills a
// cmaf.Chunk from it. Neither touches the payload, and in steady state neither
// allocates. Each serves one track, from one goroutine at a time.
//
// Section numbers in comments are those of version 0.2.
package codec

import (
	"errors"
	"fmt"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
)

// Version is a value of the catalog field locmafVersion.
type Version string

// The LOCMAF versions.
const (
	V02 Version = "0.2"
	V03 Version = "0.3"
)

// Check returns an error unless this package implements the version.
func (v Version) Check() error {
	if v != V02 && v != V03 {
		return fmt.Errorf("locmafVersion %q is not supported; publish the track as 0.2, 0.3 or plain CMAF", string(v))
	}
	return nil
}

// Options configure an Encoder or a Decoder. The zero value is version 0.2
// with vi64 integers.
type Options struct {
	Version Version
	// Varint is the track's integer coding. Nothing in an object reveals it,
	// and version 0.3 allows only vi64.
	Varint varint.Coding
	// Warn, if set, is told once about each kind of thing that is left out or
	// guessed.
	Warn func(error)

	// Strict makes an Encoder fail where it would warn.
	Strict bool
	// CMF2 makes an Encoder send the tfhd defaults even if trex has them (6.4).
	CMF2 bool
	// SnapTicks lets an Encoder leave the decode time to be derived if that
	// lands within so many ticks of the source's. The error does not add up.
	SnapTicks uint32
	// DropHints makes an Encoder leave out, with no warning, the boxes in moof that neither
	// decoding nor decryption needs. Version 0.3 otherwise sends their chunk as a Raw object.
	DropHints bool
}

// Kind is the kind of an object.
type Kind int

const (
	// Full objects stand alone, and start every group.
	Full Kind = iota
	// Delta objects build on the object before.
	Delta
	// Raw objects of version 0.3 are whole boxes after a head of one byte.
	Raw
	// Unknown objects of version 0.2 are to be skipped (7.1).
	Unknown
)

// String returns the kind in lower case.
func (k Kind) String() string { return [...]string{"full", "delta", "raw", "unknown"}[k] }

var (
	// ErrNoReference is returned for an object that builds on one that was not
	// decoded. Decoding resumes at the next object that stands alone.
	ErrNoReference = errors.New("the object builds on one that is missing")
	// ErrMalformed is wrapped by the error for an object that breaks the format.
	ErrMalformed = errors.New("malformed LOCMAF object")
	// ErrNotCarried is wrapped by the error or warning for a part of a chunk
	// that the version cannot carry.
	ErrNotCarried = errors.New("LOCMAF 0.2 cannot carry")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

func notCarried(what string) error {
	return fmt.Errorf("%w %s; use locmaf-version=0.3, or send the track as plain CMAF", ErrNotCarried, what)
}

// What an object begins with.
const (
	idFull02  = 23
	idDelta02 = 25

	idGenBox  = 1
	idFull03  = 2
	idDelta03 = 3
	idRaw     = 4
)

// track is the state that encoder and decoder keep alike.
type track struct {
	Options
	header *cmaf.Header
	v02    bool

	hasReference   bool   // a delta has something to build on
	nextDecodeTime uint64 // where the previous chunk ended (10.2)
	prft           prft   // the latest since the last full header
	warned         map[string]bool
}

func newTrack(h *cmaf.Header, o Options) (track, error) {
	if o.Version == "" {
		o.Version = V02
	}
	switch {
	case h == nil:
		return track{}, errors.New("LOCMAF needs the track's CMAF header")
	case o.Version == V03 && o.Varint != varint.VI64:
		return track{}, errors.New("LOCMAF 0.3 always uses vi64 integers; set varint=vi64, or use version 0.2")
	}
	return track{Options: o, header: h, v02: o.Version == V02}, o.Version.Check()
}

// warnOnce reports the first problem of its kind.
func (t *track) warnOnce(kind string, problem func() error) {
	// The bound keeps a stream of invented box types from growing the map.
	if t.Warn == nil || t.warned[kind] || len(t.warned) >= 64 {
		return
	}
	if t.warned == nil {
		t.warned = map[string]bool{}
	}
	t.warned[kind] = true
	t.Warn(problem())
}
