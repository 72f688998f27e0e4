package cache

import (
	"context"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

// Object is held once, for all subscribers, and never changes.
type Object struct {
	packaging.Encoded
	Added time.Time
	End   int64 // the track's bytes up to and including it

	twins [maxTwins]*packaging.Encoded // each guarded by its group's translation
}

func (o *Object) size() int64 { return int64(media.ObjectOverhead + o.Size()) }

// Group is a group as far as it is cached. Its track's Mu guards it.
type Group struct {
	ID      uint64
	Serial  uint64 // counts the track's groups, even if IDs skip
	First   uint64 // the ID of Objects[0]; above 0 once the cache has cut the group
	Objects []*Object
	Entry   msf.Entry       // in the media timeline
	Cached  context.Context // ends when it leaves the cache, unless the track is lossless

	evict   context.CancelFunc
	closed  time.Time // zero while it is the current group
	fetches int       // that have promised it

	translations [maxTwins]translation
}

// Next returns the ID after that of its newest object.
func (g *Group) Next() uint64 { return g.First + uint64(len(g.Objects)) }

// Closed reports whether it will get no further object.
func (g *Group) Closed() bool { return !g.closed.IsZero() }

func (g *Group) last() wire.Location { return wire.Location{Group: g.ID, Object: g.Next() - 1} }

// End returns the track's bytes up to the end of its newest object.
func (g *Group) End() int64 { return g.Objects[len(g.Objects)-1].End }

// BytesFrom returns the size of its objects from an ID on.
func (g *Group) BytesFrom(id uint64) int64 {
	if id >= g.Next() {
		return 0
	}
	o := g.Objects[max(id, g.First)-g.First]
	return g.End() - o.End + o.size()
}

// NewEntry returns a group's entry in a media timeline.
func NewEntry(group uint64, mediaTime time.Duration, wallclock time.Time) msf.Entry {
	return msf.Entry{
		MediaTime: mediaTime.Round(time.Millisecond).Milliseconds(),
		Location:  msf.Location{group, 0}, Wallclock: wallclock.UnixMilli(),
	}
}

// maxDatagram is the largest object that fits a datagram on any path, with its header.
const maxDatagram = 1100

// OnWire returns an object as one kind of session sees it, once it is prepared. An object is a
// datagram for every subscriber and every FETCH, or for none (MOQT, 11.2.1).
func (t *Track) OnWire(at wire.Location, o *Object, coding varint.Coding) (w wire.Object, head []byte) {
	encoded := &o.Encoded
	if t.IsTwin() {
		encoded = o.twins[t.place]
	}
	form := &encoded.Forms[coding]
	w = wire.Object{Location: at, Priority: t.Priority, Properties: form.Properties, Payload: encoded.Payload}
	w.Datagram = t.Mapping == Datagrams && o.Size()+len(o.Forms[varint.QUIC].Properties) <= maxDatagram
	if t.Mapping != StreamPerGroup && !w.Datagram {
		w.Subgroup = at.Object
	}
	return w, form.Head
}
