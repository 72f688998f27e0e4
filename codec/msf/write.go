package msf

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"gstlocmaf/internal/jsondoc"
)

// object builds a JSON object whose members keep their order.
type object struct {
	b   []byte
	err error
}

func (o *object) add(name string, value any) {
	member, err := jsondoc.Marshal(map[string]any{name: value})
	if err != nil {
		o.err = fmt.Errorf("catalog field %q: %w", name, err)
		return
	}
	if len(o.b) > 0 {
		// Both are whole objects, so a comma replaces the braces between them.
		o.b = o.b[:len(o.b)-1]
		member[0] = ','
	}
	o.b = append(o.b, member...)
}

func (o *object) addCustom(custom map[string]json.RawMessage, reserved []string) {
	for _, name := range slices.Sorted(maps.Keys(custom)) {
		if slices.Contains(reserved, strings.ToLower(name)) {
			o.err = fmt.Errorf("the custom catalog field %q collides with one of MSF's; give it another name", name)
		}
		o.add(name, custom[name])
	}
}

func (o *object) MarshalJSON() ([]byte, error) { return o.b, o.err }

// trackFields and rootFields are the names that MSF takes, in lower case.
var (
	trackFields = append(jsonNames(reflect.TypeFor[Track]()), "initref", "parentname", "parentnamespace")
	rootFields  = []string{
		"version", "generatedat", "iscomplete", "tracks", "initdatalist", "contentprotections",
		"deltaupdate", "addtracks", "removetracks", "clonetracks",
	}
)

func jsonName(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return strings.ToLower(name)
}

func jsonNames(t reflect.Type) (names []string) {
	for f := range t.Fields() {
		if name := jsonName(f); name != "-" {
			names = append(names, name)
		}
	}
	return names
}

type initEntry struct {
	ID   string `json:"id"`
	Type string `json:"type"`
	Data []byte `json:"data"`
}

// trackObjects renders tracks, and from draft -01 on moves their init data to a list.
func trackObjects(tracks []Track, format Format) (objects []*object, inits []initEntry) {
	objects = []*object{}
	for _, t := range tracks {
		ref := ""
		if format >= Draft01 && len(t.InitData) > 0 {
			i := slices.IndexFunc(inits, func(e initEntry) bool { return bytes.Equal(e.Data, t.InitData) })
			if i < 0 {
				i = len(inits)
				inits = append(inits, initEntry{ID: unusedID(t.Name, inits), Type: "inline", Data: t.InitData})
			}
			ref = inits[i].ID
			t.InitData = nil
		}
		o := &object{}
		var depends []any
		if len(t.DependsOnGroups) > 0 {
			depends = t.allDependencies()
			t.Depends = nil
		}
		o.b, o.err = jsondoc.Marshal(t)
		if depends != nil {
			o.add("depends", depends)
		}
		if ref != "" {
			o.add("initRef", ref)
		}
		o.addCustom(t.Custom, trackFields)
		objects = append(objects, o)
	}
	return objects, inits
}

// unusedID is for tracks of one name in different namespaces.
func unusedID(name string, inits []initEntry) string {
	id := name
	for n := len(inits); slices.ContainsFunc(inits, func(e initEntry) bool { return e.ID == id }); n++ {
		id = fmt.Sprintf("%s-%d", name, n)
	}
	return id
}

func (t *Track) allDependencies() (all []any) {
	for _, name := range t.Depends {
		all = append(all, name)
	}
	for _, group := range t.DependsOnGroups {
		all = append(all, group)
	}
	return all
}

// Marshal renders the catalog as an independent catalog object.
func (c *Catalog) Marshal() ([]byte, error) {
	var o object
	if c.Format == Draft00 {
		o.add("version", 1)
	} else {
		o.add("version", fmt.Sprintf("draft-%02d", c.Format))
	}
	if c.GeneratedAt != 0 {
		o.add("generatedAt", c.GeneratedAt)
	}
	if c.IsComplete {
		o.add("isComplete", true)
	}
	if len(c.ContentProtections) > 0 {
		o.add("contentProtections", c.ContentProtections)
	}
	o.addCustom(c.Custom, rootFields)
	tracks, inits := trackObjects(c.Tracks, c.Format)
	o.add("tracks", tracks)
	if len(inits) > 0 {
		o.add("initDataList", inits)
	}
	return o.b, o.err
}

// sameRoot compares the root fields that a delta cannot change.
func (c *Catalog) sameRoot(other *Catalog) bool {
	return c.Format == other.Format && reflect.DeepEqual(c.ContentProtections, other.ContentProtections) &&
		maps.EqualFunc(c.Custom, other.Custom, slices.Equal)
}

// MarshalDelta renders the change from previous as a delta update (5.4). It
// returns nil if only an independent catalog can express it.
func (c *Catalog) MarshalDelta(previous *Catalog) ([]byte, error) {
	if c.IsComplete || !c.sameRoot(previous) {
		return nil, nil
	}
	if c.Format >= Draft02 && c.GeneratedAt == 0 {
		return nil, nil // a delta must say when it was made (draft -02, 5.3)
	}
	var added []Track
	for _, t := range c.Tracks {
		if old := previous.Find(t.Name); old == nil {
			added = append(added, t)
		} else if !reflect.DeepEqual(*old, t) {
			return nil, nil
		}
	}
	var removed []map[string]string
	for _, t := range previous.Tracks {
		if kept := c.Find(t.Name); kept == nil {
			removed = append(removed, map[string]string{"name": t.Name})
			if t.Namespace != "" {
				removed[len(removed)-1]["namespace"] = t.Namespace
			}
		} else if kept.Namespace != t.Namespace {
			return nil, nil // tracks are matched by name, and this one is in two namespaces
		}
	}
	tracks, inits := trackObjects(added, c.Format)
	if len(inits) > 0 || len(added)+len(removed) == 0 {
		return nil, nil // a delta cannot extend initDataList
	}
	var o object
	var operations []map[string]any
	if c.Format == Draft00 {
		o.add("deltaUpdate", true)
	}
	for _, op := range []struct {
		name   string
		tracks any
		count  int
	}{{"add", tracks, len(added)}, {"remove", removed, len(removed)}} {
		if op.count > 0 && c.Format == Draft00 {
			o.add(op.name+"Tracks", op.tracks)
		} else if op.count > 0 {
			operations = append(operations, map[string]any{"op": op.name, "tracks": op.tracks})
		}
	}
	if c.Format >= Draft01 {
		o.add("deltaUpdate", operations)
	}
	if c.GeneratedAt != 0 {
		o.add("generatedAt", c.GeneratedAt)
	}
	return o.b, o.err
}
