// Package hang is the catalog and the containers of draft-lcurley-moq-hang, which moq-gst,
// moq-cli and @moq/watch use. Its catalog is read into, and written from, MSF's tracks, so the
// rest of the plugin has one model.
//
// publish writes the catalog, subscribe reads it, and packaging takes frames out of their
// containers. There is no lock: only an Unpacker has state, and one goroutine at a time uses it.
package hang

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/jsondoc"
)

// The names of the catalog's tracks.
const (
	CatalogTrack           = "catalog.json"
	CompressedCatalogTrack = CatalogTrack + ".z"
)

// Legacy is the default container, and its packaging in an MSF catalog. The other two are
// spelt as MSF spells them.
const Legacy = "legacy"

// FieldContainer is the custom field that a track from a hang catalog has.
const FieldContainer = "hangContainer"

// FieldMSF is a root field of our own, which names a track that has an MSF catalog of the
// same broadcast. That one may list more.
const FieldMSF = "msfCatalog"

// section is the video or the audio of a catalog.
type section[T any] struct {
	Renditions map[string]T `json:"renditions"`
}

type root[T any] struct {
	Video *section[T] `json:"video,omitempty"`
	Audio *section[T] `json:"audio,omitempty"`
	MSF   string      `json:"msfCatalog,omitempty"`
}

// rendition is a WebCodecs decoder configuration, with hang's additions.
type rendition struct {
	Codec       string    `json:"codec"`
	Container   container `json:"container"`
	Description string    `json:"description,omitempty"`
	Broadcast   string    `json:"broadcast,omitempty"`
	Label       string    `json:"label,omitempty"`
	Bitrate     number    `json:"bitrate,omitempty"`
	Jitter      number    `json:"jitter,omitempty"`
	Stalled     bool      `json:"stalled,omitempty"`

	CodedWidth   number `json:"codedWidth,omitempty"`
	CodedHeight  number `json:"codedHeight,omitempty"`
	AspectWidth  number `json:"displayAspectWidth,omitempty"`
	AspectHeight number `json:"displayAspectHeight,omitempty"`
	Framerate    number `json:"framerate,omitempty"`

	SampleRate number `json:"sampleRate,omitempty"`
	Channels   number `json:"numberOfChannels,omitempty"`
}

type container struct {
	Kind string `json:"kind"`
	Init string `json:"init,omitempty"`
}

// number may also be written as a string.
type number float64

func (n *number) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	value, err := strconv.ParseFloat(strings.Trim(string(data), `" `), 64)
	if err != nil || !(value >= 0 && value < 1<<53) {
		// With this type, the decoder adds the field's name.
		return &json.UnmarshalTypeError{Value: fmt.Sprintf("%.40s", data), Type: reflect.TypeFor[number]()}
	}
	*n = number(value)
	return nil
}

func (n number) whole() int { return int(math.Round(float64(n))) }

// ResemblesMSF reports whether a document is an MSF catalog, which a publisher may give any name.
// An application may add any field to a hang catalog, so renditions settle it.
func ResemblesMSF(data []byte) bool {
	var fields struct {
		Tracks, DeltaUpdate json.RawMessage
		Video, Audio        struct{ Renditions json.RawMessage }
	}
	data, _ = jsondoc.Clean(data)
	_ = json.Unmarshal(data, &fields) // a field of another type stays empty
	hasRenditions := fields.Video.Renditions != nil || fields.Audio.Renditions != nil
	return !hasRenditions && (fields.Tracks != nil || fields.DeltaUpdate != nil)
}

// Parse reads the catalog of a namespace. The renditions of each kind are one alternate group.
func Parse(data []byte, namespace []string) (*msf.Catalog, error) {
	r, err := parseRoot(data)
	if err != nil {
		return nil, fmt.Errorf("cannot read the hang catalog: %w", err)
	}
	c := &msf.Catalog{}
	if r.MSF != "" {
		name, _ := json.Marshal(r.MSF)
		c.Custom = map[string]json.RawMessage{FieldMSF: name}
	}
	for i, s := range []*section[json.RawMessage]{r.Video, r.Audio} {
		if s == nil {
			continue
		}
		if len(c.Tracks)+len(s.Renditions) > msf.MaxTracks {
			return nil, fmt.Errorf("the hang catalog is over the limit of %d tracks", msf.MaxTracks)
		}
		for _, name := range slices.Sorted(maps.Keys(s.Renditions)) {
			t := msf.Track{Name: name, Role: []string{"video", "audio"}[i], IsLive: true, AltGroup: new(i + 1)}
			t.Err = readRendition(&t, s.Renditions[name], namespace)
			t.Err = cmp.Or(t.Err, checkName(c, &t, namespace))
			c.Tracks = append(c.Tracks, t)
		}
	}
	return c, nil
}

func parseRoot(data []byte) (r root[json.RawMessage], err error) {
	data, err = jsondoc.Clean(data)
	if err != nil {
		return r, err
	}
	err = json.Unmarshal(data, &r)
	if err != nil || !bytes.HasPrefix(data, []byte("{")) { // null unmarshals into anything
		return r, errors.New("it is not an object whose video and audio have renditions")
	}
	return r, nil
}

// checkName holds a rendition to what MSF promises of a track. Video and audio are named apart.
func checkName(c *msf.Catalog, t *msf.Track, namespace []string) error {
	if t.Name == "" {
		return errors.New("it has no name")
	}
	other := c.Find(t.Name)
	if other != nil && other.Err == nil && slices.Equal(other.FullNamespace(namespace), t.FullNamespace(namespace)) {
		return errors.New("the catalog declares it twice")
	}
	return nil
}

// explain puts an error of the decoder without Go's types.
func explain(err error) error {
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case !ok:
		return err
	case wrong.Field == "":
		return errors.New("it is not a JSON object")
	case wrong.Type == reflect.TypeFor[number]():
		return fmt.Errorf("its field %s: %s is not a number of 0 or more", wrong.Field, wrong.Value)
	}
	return fmt.Errorf("its field %s cannot be a JSON %s", wrong.Field, wrong.Value)
}

func readRendition(t *msf.Track, data []byte, namespace []string) (err error) {
	var r rendition
	if err := json.Unmarshal(data, &r); err != nil {
		return explain(err)
	}
	t.Packaging = cmp.Or(r.Container.Kind, Legacy)
	t.SetCustom(FieldContainer, t.Packaging)
	if r.Stalled {
		t.Custom[fieldStalled] = json.RawMessage("true")
	}
	t.Codec = r.Codec
	t.Label = r.Label
	t.Bitrate = int64(r.Bitrate.whole())
	t.Framerate = float64(r.Framerate)
	t.Width, t.Height = r.CodedWidth.whole(), r.CodedHeight.whole()
	if r.AspectWidth.whole() > 0 && r.AspectHeight.whole() > 0 {
		t.DisplayWidth, t.DisplayHeight = r.AspectWidth.whole(), r.AspectHeight.whole()
	}
	t.Samplerate = r.SampleRate.whole()
	if r.Channels.whole() > 0 {
		t.ChannelConfig = strconv.Itoa(r.Channels.whole())
	}
	t.Namespace, err = resolve(r.Broadcast, namespace)
	if err != nil {
		return err
	}
	t.InitData, err = r.initData()
	return err
}

// fieldStalled has the same name in both of moq-dev's catalogs.
const fieldStalled = "stalled"

// IsStalled reports whether the publisher advises against a rendition for now.
func IsStalled(t *msf.Track) bool { return string(t.Custom[fieldStalled]) == "true" }

// initData returns the CMAF header, or else the codec's description, or nil.
func (r *rendition) initData() (data []byte, err error) {
	switch r.Container.Kind {
	case msf.PackagingCMAF:
		data, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(r.Container.Init, "="))
		if err != nil {
			return nil, errors.New("the init of its container is not base64")
		}
	case "", Legacy, msf.PackagingLOC:
		data, err = hex.DecodeString(r.Description)
		if err != nil {
			return nil, errors.New("its description is not in hex")
		}
	default:
		return nil, fmt.Errorf("its container %.40q is not supported; legacy, cmaf and loc are", r.Container.Kind)
	}
	if len(data) == 0 {
		return nil, nil
	}
	return data, nil
}

// resolve returns the namespace that a rendition's broadcast field names, as MSF would write it.
// The field is a relative reference (RFC 3986, 5.2).
func resolve(reference string, namespace []string) (string, error) {
	if reference == "" {
		return "", nil
	}
	outside := fmt.Errorf("its broadcast %.100q is not a path within the root", reference)
	if strings.HasPrefix(reference, "/") {
		return "", outside
	}
	// A broadcast's path may have come as one field, slashes and all.
	path := strings.FieldsFunc(strings.Join(namespace, "/"), func(c rune) bool { return c == '/' })
	path = path[:max(0, len(path)-1)]
	for segment := range strings.SplitSeq(reference, "/") {
		switch {
		case segment == "" || segment == ".":
		case segment != "..":
			path = append(path, segment)
		case len(path) == 0:
			return "", outside
		default:
			path = path[:len(path)-1]
		}
	}
	if len(path) == 0 {
		return "", outside
	}
	return strings.Join(path, "/"), nil
}
