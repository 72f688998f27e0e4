package msf

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// ErrNoBase is wrapped by the error for a delta update with no catalog to change.
var ErrNoBase = errors.New("it is a delta update, but no complete catalog came before it")

// Reader follows the objects of one catalog track. The zero value is ready.
type Reader struct {
	// Variables are the values for substitution (5.5): a URL's Params.
	Variables map[string]string

	catalog *Catalog
	inits   map[string]json.RawMessage // initDataList's data, by id

	// A short text can describe a huge catalog, so its size is counted as it grows.
	// What an update removes is given back only after it, which bounds its work too.
	size, removed int
	trackSizes    []fieldSizes
}

// fieldSizes holds what each field of a track counts for.
type fieldSizes map[string]int

func (f fieldSizes) total() (sum int) {
	for _, size := range f {
		sum += size
	}
	return sum
}

var errExpanded = fmt.Errorf("it is over the limit of %d bytes once deltas, clones, references and variables are applied", MaxDocumentSize)

func sizeOf(name string, value []byte) int {
	const overhead = 32 // so that empty fields count too
	return overhead + len(name) + len(value)
}

// Reset forgets the catalog, as the start of a new group demands.
func (r *Reader) Reset() { r.catalog = nil }

// Read takes an independent catalog or a delta update and returns the catalog
// that results. After an error, the Reader is as it was.
func (r *Reader) Read(data []byte) (*Catalog, error) {
	next := Reader{Variables: r.Variables}
	if err := next.read(data, r); err != nil {
		return nil, fmt.Errorf("cannot read the catalog: %w", err)
	}
	*r = next
	return r.catalog, nil
}

func (r *Reader) read(data []byte, previous *Reader) error {
	data, err := document(data)
	if err != nil {
		return err
	}
	root, err := members(data)
	if err != nil {
		return err
	}
	find := func(key string) json.RawMessage {
		if i := slices.IndexFunc(root, func(m member) bool { return m.key == key }); i >= 0 {
			return root[i].value
		}
		return nil
	}
	isDelta := find("deltaupdate") != nil && scalar(find("deltaupdate")) != "false"
	r.catalog, r.inits = &Catalog{}, map[string]json.RawMessage{}
	switch version := scalar(find("version")); {
	case isDelta && previous.catalog == nil:
		return ErrNoBase
	case isDelta:
		*r.catalog, r.inits = *previous.catalog, maps.Clone(previous.inits)
		r.catalog.Tracks = slices.Clone(r.catalog.Tracks)
		r.size, r.trackSizes = previous.size-previous.removed, slices.Clone(previous.trackSizes)
	case version == "":
		return errors.New("it has no version")
	case !slices.Contains([]string{"1", "1.0", "draft-00", "draft-01"}, version):
		return fmt.Errorf("its version is %.40q, and only 1 and draft-01 are supported", version)
	case find("tracks") == nil:
		return errors.New("it has no tracks field")
	case version == "draft-01" || find("initdatalist") != nil:
		r.catalog.Format = Draft01
	}
	if err := r.readInits(find("initdatalist")); err != nil {
		return err
	}
	for _, m := range root {
		err := r.readRootField(m, isDelta)
		if err == nil && r.size > MaxDocumentSize {
			err = errExpanded
		}
		if err != nil {
			return fmt.Errorf("%.100s: %w", m.name, err)
		}
	}
	return nil
}

func (r *Reader) readInits(list json.RawMessage) error {
	var entries []struct{ ID, Type, Data json.RawMessage }
	if list != nil && json.Unmarshal(list, &entries) != nil {
		return errors.New("initDataList is not an array of objects")
	}
	for _, entry := range entries {
		if entry.Type != nil && scalar(entry.Type) != "inline" {
			continue
		}
		id := scalar(entry.ID)
		if old, replaced := r.inits[id]; replaced {
			r.removed += sizeOf(id, old)
		}
		r.inits[id], r.size = entry.Data, r.size+sizeOf(id, entry.Data)
	}
	return nil
}

func (r *Reader) readRootField(m member, isDelta bool) (err error) {
	c := r.catalog
	// A track's fields are substituted one by one, so that a fault costs only that track.
	if m.key == "contentprotections" || !slices.Contains(rootFields, m.key) {
		if m.value, err = substitute(m.value, r.Variables); err != nil {
			return err
		}
	}
	switch op, isOperation := strings.CutSuffix(m.key, "tracks"); {
	case m.key == "generatedat":
		_ = setField(reflect.ValueOf(&c.GeneratedAt).Elem(), m.value) // it is only informative
	case m.key == "iscomplete":
		return setField(reflect.ValueOf(&c.IsComplete).Elem(), m.value)
	case m.key == "contentprotections":
		// The header repeats what decryption needs, so a stray entry does no harm.
		c.ContentProtections = nil
		_ = json.Unmarshal(m.value, &c.ContentProtections)
	case m.key == "tracks" && !isDelta:
		return r.apply("add", m.value)
	case m.key == "deltaupdate" && m.value[0] == '[':
		var operations []struct {
			Op     string
			Tracks json.RawMessage
		}
		err := json.Unmarshal(m.value, &operations)
		for i := 0; err == nil && i < len(operations); i++ {
			err = r.apply(operations[i].Op, operations[i].Tracks)
		}
		return err
	case !slices.Contains(rootFields, m.key):
		if !isDelta {
			c.Custom, r.size = with(c.Custom, m), r.size+sizeOf(m.name, m.value)
		}
	case isOperation && isDelta:
		return r.apply(op, m.value)
	}
	return nil
}

func with(custom map[string]json.RawMessage, m member) map[string]json.RawMessage {
	if custom == nil {
		custom = map[string]json.RawMessage{}
	}
	custom[m.name] = m.value
	return custom
}

// apply performs one operation on each track of a list, in order.
func (r *Reader) apply(op string, list json.RawMessage) error {
	var objects []json.RawMessage
	if json.Unmarshal(list, &objects) != nil {
		return errors.New("its tracks are not an array")
	}
	c := r.catalog
	index := func(namespace, name string) int {
		return c.index(name, func(t *Track) bool { return namespace == "" || t.Namespace == namespace })
	}
	for _, object := range objects {
		if r.size > MaxDocumentSize {
			return errExpanded
		}
		fields, err := members(object)
		if err != nil {
			return fmt.Errorf("a track: %w", err)
		}
		// An absent isLive breaks the rules, but the text's own examples do it.
		t, sizes := Track{IsLive: true}, fieldSizes{}
		parent := r.readTrack(&t, fields, sizes)
		switch op {
		case "remove":
			i := index(t.Namespace, t.Name)
			if i < 0 {
				return fmt.Errorf("there is no track %q to remove", t.Name)
			}
			r.removed += r.trackSizes[i].total() + sizes.total()
			c.Tracks, r.trackSizes = slices.Delete(c.Tracks, i, i+1), slices.Delete(r.trackSizes, i, i+1)
			continue
		case "clone":
			i := index(parent.Namespace, parent.Name)
			if i < 0 {
				return fmt.Errorf("there is no track %q to clone", parent.Name)
			}
			r.size += r.trackSizes[i].total() - sizes.total() // its own fields are read again
			t, sizes = c.Tracks[i], maps.Clone(r.trackSizes[i])
			t.Name, t.Custom = "", maps.Clone(t.Custom)
			r.readTrack(&t, fields, sizes)
		case "add":
		default:
			return fmt.Errorf("the operation %q is unknown", op)
		}
		switch {
		case len(c.Tracks) == MaxTracks:
			return fmt.Errorf("it is over the limit of %d tracks", MaxTracks)
		case t.Err != nil:
		case t.Name == "":
			t.Err = errors.New("it has no name")
		case c.index(t.Name, func(o *Track) bool { return o.Namespace == t.Namespace }) >= 0:
			t.Err = errors.New("the catalog declares it twice")
		}
		c.Tracks, r.trackSizes = append(c.Tracks, t), append(r.trackSizes, sizes)
	}
	return nil
}

// readTrack sets the given fields of t, and returns the parent that they name.
func (r *Reader) readTrack(t *Track, fields []member, sizes fieldSizes) (parent Track) {
	targets := map[string]reflect.Value{
		"parentname":      reflect.ValueOf(&parent.Name).Elem(),
		"parentnamespace": reflect.ValueOf(&parent.Namespace).Elem(),
	}
	for f, v := range reflect.ValueOf(t).Elem().Fields() {
		targets[jsonName(f)] = v
	}
	count := func(name string, value []byte) {
		size := sizeOf(name, value)
		r.size, r.removed, sizes[name] = r.size+size, r.removed+sizes[name], size
	}
	for _, m := range fields {
		if r.size > MaxDocumentSize {
			break // the caller refuses the catalog
		}
		var err error
		m.value, err = substitute(m.value, r.Variables)
		switch count(m.name, m.value); {
		case err != nil:
		case m.key == "initref" && r.inits[scalar(m.value)] == nil:
			err = fmt.Errorf("initDataList has no inline entry %s", m.value)
		case m.key == "initref":
			data := r.inits[scalar(m.value)]
			count("initData", data)
			err = setField(targets["initdata"], data)
		case slices.Contains(trackFields, m.key):
			err = setField(targets[m.key], m.value)
		default:
			t.Custom = with(t.Custom, m)
		}
		if err != nil && t.Err == nil {
			t.Err = fmt.Errorf("its field %s: %w", m.name, err)
		}
	}
	return parent
}

// setField takes numbers, booleans and strings in each other's notation.
func setField(field reflect.Value, value json.RawMessage) (err error) {
	text := scalar(value)
	switch target := field.Addr().Interface().(type) {
	case *string:
		if *target = text; value[0] == '{' || value[0] == '[' {
			return errors.New("it is not a string")
		}
	case *bool:
		if *target, err = strconv.ParseBool(text); err != nil {
			return fmt.Errorf("%.40s is not true or false", value)
		}
	case *[]byte:
		if *target, err = decodeBase64(text); err != nil {
			return errors.New("it is not base64")
		}
	case **int:
		*target = new(0)
		return setField(field.Elem(), value)
	case *int, *int64, *float64:
		number, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		switch {
		case err != nil || !(math.Abs(number) < 1<<53):
			return fmt.Errorf("%.40s is not a number", value)
		case field.CanFloat():
			field.SetFloat(number)
		default:
			field.SetInt(int64(math.Round(number)))
		}
	default:
		field.SetZero() // a clone must not write into its parent's slice
		return json.Unmarshal(value, target)
	}
	return nil
}
