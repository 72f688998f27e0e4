package cache

// A twin is a track in another packaging, under another name. It shares the track's groups and
// sample data. Its heads are made when the first subscriber is about to be sent them, and are
// kept with the objects for the others. So a twin that nobody wants costs nothing.

import (
	"errors"
	"sync"

	"gstlocmaf/internal/packaging"
)

// translation is how far the twin of a group has been made. Its lock is taken before Track.Mu,
// so the writer never waits for it.
type translation struct {
	sync.Mutex
	translate packaging.Translator
	next      uint64 // the first Object ID that has no twin
	err       error  // why that one never will
}

// maxTwins are those of LOCMAF 0.2: in CMAF, in 0.3, and that one's Standalone.
const maxTwins = 3

// Twin returns a further one of a track that is not yet served. Each group has a Translator of its own.
func (t *Track) Twin(name string, newTranslator func() packaging.Translator) *Track {
	twin := &Track{Settings: t.Settings, store: t.store, original: t, newTranslator: newTranslator, place: t.twins}
	t.twins++
	twin.Name = name
	twin.Timescale = 0
	twin.Properties = false
	twin.OnQUICPeer, twin.OnRelay, twin.Standalone = nil, nil, nil
	return twin
}

// IsTwin reports whether it is a view of another track.
func (t *Track) IsTwin() bool { return t.original != nil }

// Original returns the track of which this is the twin, or else this one.
func (t *Track) Original() *Track {
	if t.IsTwin() {
		return t.original
	}
	return t
}

var errCut = errors.New("its start has left the cache")

// Prepare makes a group's objects before an ID ready for OnWire. The caller does not hold Mu.
func (t *Track) Prepare(g *Group, end uint64) error {
	if !t.IsTwin() {
		return nil
	}
	tr := &g.translations[t.place]
	tr.Lock()
	defer tr.Unlock()
	if tr.translate == nil {
		tr.translate = t.newTranslator()
	}
	t.Mu.Lock()
	first, objects := g.First, g.Objects
	t.Mu.Unlock()
	for tr.next < end {
		if tr.err == nil && tr.next < first {
			tr.err = errCut
		}
		if tr.err != nil {
			return tr.err
		}
		tr.advance(objects[tr.next-first], t.place)
	}
	return nil
}

// advance makes the twin of the next object.
func (tr *translation) advance(o *Object, place int) {
	twin, err := tr.translate(&o.Encoded)
	if err != nil {
		tr.err = err
		return
	}
	o.twins[place] = &twin
	tr.next++
}
