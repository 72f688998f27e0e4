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

	"gstlocmaf/internal/jsondoc"
)

// ErrNoBase is wrapped by the error for a delta update with no catalog to change.
var ErrNoBase = errors.New("it is a delta update, but no complete catalog came before it")

// Reader follows the objects of one catalog track. The zero value is ready.
type Reader struct {
	// Variables are the values for substitution (5.5): a URL's Params.
	Variables map[string]string
	// Namespace is that of the catalog track, which a track inherits unless it names another.
	// Without it, a namespace that all of a catalog's tracks name is taken for that.
	Namespace []string

	catalog   *Catalog
	inherited string                     // the namespace, as a catalog writes it
	inits     map[string]json.RawMessage // initDataList's data, by id; nil for one in a property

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
	next := Reader{Variables: r.Variables, Namespace: r.Namespace, inherited: strings.Join(r.Namespace, "/")}
	if err := next.read(data, r); err != nil {
		return nil, fmt.Errorf("cannot read the catalog: %w", err)
	}
	*r = next
	return r.catalog, nil
}

func (r *Reader) read(data []byte, previous *Reader) error {
	data, err := jsondoc.Clean(data)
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
	hasOldRoot := find("commontrackfields") != nil || find("streamingformat") != nil
	r.catalog = &Catalog{}
	r.inits = map[string]json.RawMessage{}
	switch {
	case isDelta && previous.catalog == nil:
		return ErrNoBase
	case isDelta:
		r.continueFrom(previous)
	case hasOldRoot && hasOldTracks(find("tracks")):
		return errors.New("it is in the old common catalog format (draft-ietf-moq-catalogformat), as moq-pub writes it, " +
			"which is not supported; use a publisher that writes MSF or hang")
	default:
		r.catalog.Format, err = formatOf(find("version"), find("initdatalist") != nil)
		if err != nil {
			return err
		}
		if find("tracks") == nil {
			return errors.New("it has no tracks field")
		}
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
	if !isDelta && r.Namespace == nil {
		r.inherited = sharedNamespace(r.catalog.Tracks)
	}
	return nil
}

// hasOldTracks tells the common catalog format from MSF with a custom field of the same name as
// one of that format's.
func hasOldTracks(list json.RawMessage) bool {
	type track struct{ Packaging, SelectionParams, InitTrack json.RawMessage }
	var tracks []track
	if json.Unmarshal(list, &tracks) != nil {
		return true
	}
	isMSF := func(t track) bool { return t.Packaging != nil && t.SelectionParams == nil && t.InitTrack == nil }
	return len(tracks) > 0 && !slices.ContainsFunc(tracks, isMSF)
}

func (r *Reader) continueFrom(previous *Reader) {
	*r.catalog = *previous.catalog
	r.catalog.Tracks = slices.Clone(r.catalog.Tracks)
	r.inherited = previous.inherited
	r.inits = maps.Clone(previous.inits)
	r.size = previous.size - previous.removed
	r.trackSizes = slices.Clone(previous.trackSizes)
}

// formatOf reads a version. The examples of draft -01 give it as 1, so its initDataList counts too.
func formatOf(version json.RawMessage, hasInitList bool) (Format, error) {
	number, _ := wholeNumber(version)
	switch text := scalar(version); {
	case text == "":
		return 0, errors.New("it has no version")
	case text == "draft-02":
		return Draft02, nil
	case number != 1 && text != "draft-00" && text != "draft-01":
		return 0, fmt.Errorf("its version is %.40q, and only 1, draft-01 and draft-02 are supported", text)
	case text == "draft-01" || hasInitList:
		return Draft01, nil
	}
	return Draft00, nil
}

// sharedNamespace returns the one that all tracks name, or "".
func sharedNamespace(tracks []Track) string {
	for i := range tracks {
		if tracks[i].Namespace != tracks[0].Namespace {
			return ""
		}
	}
	if len(tracks) == 0 {
		return ""
	}
	return tracks[0].Namespace
}

func (r *Reader) readInits(list json.RawMessage) error {
	var entries []struct{ ID, Type, Data json.RawMessage }
	if list != nil && json.Unmarshal(list, &entries) != nil {
		return errors.New("initDataList is not an array of objects")
	}
	for _, entry := range entries {
		switch scalar(entry.Type) {
		case "track-property", "object-property":
			entry.Data = nil
		case "inline", "":
			if entry.Data == nil {
				continue
			}
		default:
			continue
		}
		// An initRef is substituted, so its id must be. A bad value fails only the tracks that use it.
		written, _ := r.substitute(entry.ID)
		id := scalar(written)
		if old, replaced := r.inits[id]; replaced {
			r.removed += sizeOf(id, old)
		}
		r.inits[id] = entry.Data
		r.size += sizeOf(id, entry.Data)
		if r.size > MaxDocumentSize {
			return errExpanded
		}
	}
	return nil
}

func (r *Reader) readRootField(m member, isDelta bool) (err error) {
	c := r.catalog
	// A track's fields are substituted one by one, so that a fault costs only that track.
	if m.key == "contentprotections" || !slices.Contains(rootFields, m.key) {
		m.value, err = r.substitute(m.value)
		if err != nil {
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
		return r.eachTrack(m.value, r.declare)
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
			c.Custom = with(c.Custom, m)
			r.size += sizeOf(m.name, m.value)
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
		r.size += size
		r.removed += sizes[name]
		sizes[name] = size
	}
	for _, m := range fields {
		if r.size > MaxDocumentSize {
			break // the caller refuses the catalog
		}
		var err error
		m.value, err = r.substitute(m.value)
		count(m.name, m.value)
		switch {
		case err != nil:
		case m.key == "initref":
			data, listed := r.inits[scalar(m.value)]
			count("initData", data)
			err = t.setInit(data, listed, m.value)
		case m.key == "depends":
			err = t.setDependencies(m.value)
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

func (t *Track) setInit(data json.RawMessage, listed bool, ref json.RawMessage) error {
	t.InitData = nil
	switch {
	case !listed:
		return fmt.Errorf("initDataList has no inline entry %s, nor one for a property", ref)
	case data == nil:
		return nil
	}
	return setField(reflect.ValueOf(&t.InitData).Elem(), data)
}

func (t *Track) setDependencies(value json.RawMessage) error {
	var items []json.RawMessage
	if json.Unmarshal(value, &items) != nil {
		return errors.New("it is not an array")
	}
	t.Depends = nil
	t.DependsOnGroups = nil
	for _, item := range items {
		if item[0] == '"' {
			t.Depends = append(t.Depends, scalar(item))
			continue
		}
		group, err := wholeNumber(item)
		if err != nil || group > math.MaxInt {
			return fmt.Errorf("%.40s is neither a track's name nor a render group", item)
		}
		t.DependsOnGroups = append(t.DependsOnGroups, int(group))
	}
	return nil
}

// setField takes numbers, booleans and strings in each other's notation.
func setField(field reflect.Value, value json.RawMessage) (err error) {
	text := scalar(value)
	switch target := field.Addr().Interface().(type) {
	case *string:
		*target = text
		if value[0] == '{' || value[0] == '[' {
			return errors.New("it is not a string")
		}
	case *bool:
		*target, err = strconv.ParseBool(text)
		if err != nil {
			return fmt.Errorf("%.40s is not true or false", value)
		}
	case *[]byte:
		*target, err = decodeBase64(text)
		if err != nil {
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
