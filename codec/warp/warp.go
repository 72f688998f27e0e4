// Package warp implements the binary catalog of the WARP Streaming Format of
// June 2023 (draft-law-moq-warpstreamingformat-00, section 3.1). The text draws
// the operation as one bit; it is read and written here as one byte. The package
// has no state.
package warp

import (
	"errors"
	"fmt"

	"gstlocmaf/codec/varint"
)

const (
	formatType = 1
	version    = 1
	// maxChanges is enough to replace as many tracks as an MSF catalog may have.
	maxChanges = 2048
)

// Catalog is one catalog object. One with no changes ends the session.
type Catalog struct {
	// Parent is the ID of the object that a delta builds on. It is 0 for an
	// independent catalog too, which only its place in the group tells apart.
	Parent  uint64
	Changes []Change
}

// Change adds or deletes a track.
type Change struct {
	Name string // the Full Track Name
	Add  bool
	// Init is the CMAF header of a track that is added.
	Init []byte
	// The last object of a track that is deleted.
	LastGroup, LastObject uint64
}

// Is reports whether a catalog object is WARP's rather than JSON.
func Is(object []byte) bool {
	v, size := varint.QUIC.Read(object)
	return size > 0 && v == formatType
}

// Append appends the catalog object.
func (c *Catalog) Append(dst []byte) []byte {
	q := varint.QUIC
	dst = q.Append(q.Append(append(dst, formatType, version), c.Parent), uint64(len(c.Changes)))
	for _, change := range c.Changes {
		dst = q.AppendBytes(dst, []byte(change.Name))
		if change.Add {
			dst = q.AppendBytes(append(dst, 1), change.Init)
		} else {
			dst = q.Append(q.Append(append(dst, 0), change.LastGroup), change.LastObject)
		}
	}
	return dst
}

// Parse reads a catalog object. The result refers to it.
func Parse(object []byte) (*Catalog, error) {
	r := varint.Reader{Coding: varint.QUIC, Data: object}
	if format := r.Uint(); format != formatType {
		return nil, errors.New("the catalog is not in the WARP format")
	}
	if v := r.Uint(); v != version && !r.Short {
		return nil, fmt.Errorf("the WARP catalog has version %d, and only 1 is supported", v)
	}
	c := &Catalog{Parent: r.Uint()}
	count := r.Uint()
	if count > maxChanges {
		return nil, fmt.Errorf("the WARP catalog is over the limit of %d changes", maxChanges)
	}
	for ; count > 0 && !r.Short; count-- {
		change := Change{Name: string(r.Bytes())}
		switch operation := string(r.Next(1)); operation {
		case "\x01":
			change.Add = true
			change.Init = r.Bytes()
		case "\x00", "": // "" is a catalog that is cut short, which is reported below
			change.LastGroup = r.Uint()
			change.LastObject = r.Uint()
		default:
			return nil, fmt.Errorf("the WARP catalog has the unknown operation %#x", operation)
		}
		c.Changes = append(c.Changes, change)
	}
	if r.Short || len(r.Data) > 0 {
		return nil, errors.New("the length of the WARP catalog does not match its track changes")
	}
	return c, nil
}
