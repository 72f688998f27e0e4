package cache

// A twin is a track in another packaging, under another name. It shares the track's groups and
// sample data. Its heads are made when the first subscriber is about to be sent them, and are
// kept with the objects for the others. So a twin that nobody wants costs nothing.

import (
	"errors"
	"sync"

	"gstlocmaf/internal/packaging"
)

type twinning struct {
	original      *Track // nil unless this is a twin
	newTranslator func() packaging.Translator
}

// translation is how far the twin of a group has been made. Its lock is taken before Track.Mu,
// so the writer never waits for it.
type translation struct {
	sync.Mutex
	translate packaging.Translator
	next      uint64
	err       error
}

// Twin returns the track's twin, of which it may have one. Each group has a Translator of its own.
func (t *Track) Twin(name string, newTranslator func() packaging.Translator) *Track {
	twin := &Track{Settings: t.Settings, store: t.store, twinning: twinning{t, newTranslator}}
	twin.Name = name
	twin.Timescale = 0
	twin.Properties = false
	twin.OnQUICPeer = nil
	return twin
}

// Original returns the track of which this is the twin, or else this one.
func (t *Track) Original() *Track {
	if t.original != nil {
		return t.original
	}
	return t
}

var errCut = errors.New("its start has left the cache")

// Prepare makes a group's objects before an ID ready for OnWire. The caller does not hold Mu.
func (t *Track) Prepare(g *Group, end uint64) error {
	if t.original == nil {
		return nil
	}
	done := &g.translation
	done.Lock()
	defer done.Unlock()
	if done.translate == nil {
		done.translate = t.newTranslator()
	}
	t.Mu.Lock()
	first, objects := g.First, g.Objects
	t.Mu.Unlock()
	for done.next < end {
		if done.err == nil && done.next < first {
			done.err = errCut
		}
		if done.err != nil {
			return done.err
		}
		done.take(objects[done.next-first])
	}
	return nil
}

func (done *translation) take(o *Object) {
	var twin packaging.Encoded
	twin, done.err = done.translate(&o.Encoded)
	if done.err == nil {
		o.twin = &twin
		done.next++
	}
}
