package msf

// The operations by which a Reader builds its list of tracks (5.4; draft -02, 5.1.6).

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// trackObject is one item of a list of tracks.
type trackObject struct {
	Track
	parent Track
	fields []member
	sizes  fieldSizes
}

// apply performs one operation of a delta update on each track of a list, in order.
func (r *Reader) apply(op string, list json.RawMessage) error {
	perform := map[string]func(*trackObject) error{"add": r.add, "remove": r.remove, "clone": r.clone, "update": r.update}[op]
	if perform == nil {
		return fmt.Errorf("the operation %q is unknown", op)
	}
	return r.eachTrack(list, perform)
}

func (r *Reader) eachTrack(list json.RawMessage, perform func(*trackObject) error) error {
	var objects []json.RawMessage
	if json.Unmarshal(list, &objects) != nil {
		return errors.New("its tracks are not an array")
	}
	for _, object := range objects {
		fields, err := members(object)
		if err != nil {
			return fmt.Errorf("a track: %w", err)
		}
		// An absent isLive breaks the rules, but the text's own examples do it.
		o := &trackObject{Track: Track{IsLive: true}, fields: fields, sizes: fieldSizes{}}
		o.parent = r.readTrack(&o.Track, fields, o.sizes)
		if r.size > MaxDocumentSize {
			return errExpanded
		}
		if err := r.checkNames(fields); err != nil {
			return err
		}
		if err := perform(o); err != nil {
			return err
		}
	}
	return nil
}

// indexOf returns where the track with the same full name is, or -1.
func (r *Reader) indexOf(named *Track) int {
	namespace := r.namespaceOf(named)
	return r.catalog.index(named.Name, func(t *Track) bool { return r.namespaceOf(t) == namespace })
}

// parentOf returns where the track is that o is to clone or update.
func (r *Reader) parentOf(o *trackObject, op string) (int, error) {
	if o.parent.Name == "" {
		return 0, cmp.Or(o.Err, fmt.Errorf("a track to %s has no parentName", op))
	}
	i := r.indexOf(&o.parent)
	if i < 0 {
		return 0, fmt.Errorf("there is no track %q to %s", o.parent.Name, op)
	}
	return i, nil
}

// declare appends a track. One that cannot be used costs only itself.
func (r *Reader) declare(o *trackObject) error {
	switch {
	case len(r.catalog.Tracks) == MaxTracks:
		return fmt.Errorf("it is over the limit of %d tracks", MaxTracks)
	case o.Err != nil:
	case o.Name == "":
		o.Err = errors.New("it has no name")
	case r.indexOf(&o.Track) >= 0:
		o.Err = errors.New("the catalog declares it twice")
	}
	r.catalog.Tracks = append(r.catalog.Tracks, o.Track)
	r.trackSizes = append(r.trackSizes, o.sizes)
	return nil
}

func (r *Reader) add(o *trackObject) error {
	if r.catalog.Format >= Draft02 && r.indexOf(&o.Track) >= 0 {
		return fmt.Errorf("there is already a track %q", o.Name)
	}
	return r.declare(o)
}

func (r *Reader) remove(o *trackObject) error {
	i := r.indexOf(&o.Track)
	switch {
	case i < 0 && o.Name == "":
		return cmp.Or(o.Err, errors.New("a track to remove has no name"))
	case i < 0:
		return fmt.Errorf("there is no track %q to remove", o.Name)
	}
	r.removed += r.trackSizes[i].total() + o.sizes.total()
	r.catalog.Tracks = slices.Delete(r.catalog.Tracks, i, i+1)
	r.trackSizes = slices.Delete(r.trackSizes, i, i+1)
	return nil
}

// inherit makes o a copy of a track, with the fields that o gives in place of its own.
func (r *Reader) inherit(o *trackObject, parent int) {
	r.size += r.trackSizes[parent].total() - o.sizes.total() // its own fields are read again
	o.Track = r.catalog.Tracks[parent]
	o.Name = ""
	o.Custom = maps.Clone(o.Custom)
	o.sizes = maps.Clone(r.trackSizes[parent])
	r.readTrack(&o.Track, o.fields, o.sizes)
}

func (r *Reader) clone(o *trackObject) error {
	i, err := r.parentOf(o, "clone")
	if err != nil {
		return err
	}
	r.inherit(o, i)
	return r.add(o)
}

func (r *Reader) update(o *trackObject) error {
	i, err := r.parentOf(o, "update")
	if err != nil {
		return err
	}
	r.inherit(o, i)
	o.Name = cmp.Or(o.Name, o.parent.Name)
	if other := r.indexOf(&o.Track); other >= 0 && other != i {
		return fmt.Errorf("there is already a track %q", o.Name)
	}
	r.removed += r.trackSizes[i].total()
	r.catalog.Tracks[i] = o.Track
	r.trackSizes[i] = o.sizes
	return nil
}
