// Package rendition chooses what to play: which pads a catalog gives, and which of a pad's
// alternates the path can carry.
package rendition

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

// Selection is what decides, besides the catalog, which tracks are played.
type Selection struct {
	Names     []string // of tracks, roles or kinds; none means all
	Namespace []string
	Session   varint.Coding  // LOCMAF 0.2's coding, unless the catalog states it
	Override  *varint.Coding // the user's, which beats both
	Key       []byte
	// Decodes, if set, reports whether there is a decoder for a media type.
	Decodes func(mediaType string) bool
}

// Rendition is what a pad plays at one time: a track, after those it depends on.
type Rendition []*packaging.Track

// Top returns the track that depends on the others.
func (r Rendition) Top() *packaging.Track { return r[len(r)-1] }

// Same reports whether two renditions have the same tracks, to be read in the same way.
func (r Rendition) Same(o Rendition) bool {
	return slices.EqualFunc(r, o, func(a, b *packaging.Track) bool {
		return a.Name == b.Name && slices.Equal(a.FullName.Namespace, b.FullName.Namespace) && a.Packaging == b.Packaging &&
			a.Codec == b.Codec && a.LocmafVersion == b.LocmafVersion && a.Coding == b.Coding && a.CipherSuite == b.CipherSuite &&
			bytes.Equal(a.InitData, b.InitData) && bytes.Equal(a.TrackBaseKey, b.TrackBaseKey)
	})
}

// Continues reports whether r is o's track, or one that has replaced it.
func (r Rendition) Continues(o Rendition) bool {
	return family(&r.Top().Track) == family(&o.Top().Track)
}

// Caps returns the caps as far as the catalog tells them.
func (r Rendition) Caps() media.Caps {
	reader, _ := packaging.NewReader(r.Top()) // Plan has tried it
	return reader.Caps()
}

// Stream is what one pad may play.
type Stream struct {
	ID     string // stays the same while the pad should
	Origin string // the ID that Plan gave it
	Kind   string
	// Renditions is the one of Ladders that is played. That is the first, unless Choose is called.
	Renditions Ladder
	Ladders    []Ladder // in order of preference
	// Optional says that it is another stream's alternate in another language, and so is
	// played only on request.
	Optional bool
}

// Best returns the rendition with the highest bitrate.
func (s *Stream) Best() Rendition { return s.Renditions.Best() }

// family is a track's name, or that of the first track that it continues.
func family(t *msf.Track) string {
	first := cmp.Or(t.CustomString(media.FieldReplaces), t.Name)
	if t.CustomString(media.FieldTwinOf) != "" && strings.HasSuffix(t.Name, media.LOCMAFTwinSuffix) {
		// Such a twin may say that it continues its original, for the first release of moqsrc.
		return strings.TrimSuffix(first, media.LOCMAFTwinSuffix) + media.LOCMAFTwinSuffix
	}
	return first
}

// Wants reports whether Names includes a track.
func (s Selection) Wants(t *msf.Track) bool {
	if len(s.Names) == 0 {
		return !packaging.Named(t.Packaging).Indexes
	}
	return slices.ContainsFunc(s.Names, func(name string) bool {
		return name == t.Role || name == codecs.KindOf(t)
	}) || s.names(t)
}

func (s Selection) names(t *msf.Track) bool {
	return slices.Contains(s.Names, t.Name) || slices.Contains(s.Names, family(t))
}

// isSpare reports whether a track is a twin that only has its original in another version, and is not asked for.
func (s Selection) isSpare(c *msf.Catalog, t *msf.Track) bool {
	name := t.CustomString(media.FieldTwinOf)
	if name == "" {
		return false
	}
	original := c.Find(name)
	return original != nil && original != t && original.Packaging == t.Packaging && !s.names(t)
}

// Limits on the contentProtections of one track, which go into its caps.
const maxProtections, maxProtectionsSize = 64, 256 << 10

var errProtections = fmt.Errorf("its contentProtections are over the limit of %d entries, or of %d bytes", maxProtections, maxProtectionsSize)

func protectionsOf(c *msf.Catalog, t *msf.Track) (entries []msf.ContentProtection, err error) {
	if len(t.ContentProtectionRefIDs) > maxProtections {
		return nil, errProtections
	}
	for _, id := range t.ContentProtectionRefIDs {
		if i := slices.IndexFunc(c.ContentProtections, func(e msf.ContentProtection) bool { return e.RefID == id }); i >= 0 {
			entries = append(entries, c.ContentProtections[i])
		}
	}
	if text, _ := json.Marshal(entries); len(text) > maxProtectionsSize {
		return nil, errProtections
	}
	return entries, nil
}

func (s Selection) complete(c *msf.Catalog, t *msf.Track) (*packaging.Track, error) {
	name := wire.Track{Namespace: t.FullNamespace(s.Namespace), Name: t.Name}
	full := &packaging.Track{Track: *t, FullName: name, Coding: s.Session, Key: s.Key}
	full.LocmafVersion = packaging.LOCMAFVersion(t)
	var err error
	full.Protections, err = protectionsOf(c, t)
	if err != nil {
		return nil, err
	}
	if stated := t.CustomString(media.FieldVarint); s.Override != nil {
		full.Coding = *s.Override
	} else if stated != "" {
		full.Coding, err = varint.Parse(stated)
	}
	if full.LocmafVersion != "0.2" {
		full.Coding = varint.VI64
	}
	if err == nil {
		_, err = packaging.NewReader(full)
	}
	return full, err
}

// maxLayers bounds the tracks of one rendition, and so the work of finding them.
const maxLayers = 16

var errLayers = fmt.Errorf("the tracks that it depends on form a circle, or are over the limit of %d layers", maxLayers)

// layers appends a track to r after the LOC tracks that it depends on.
func (s Selection) layers(c *msf.Catalog, t *msf.Track, r Rendition, depth int) (Rendition, error) {
	if r.has(t.Name) {
		return r, nil
	}
	full, err := s.complete(c, t)
	for i := 0; err == nil && full.Traits().Layers && i < len(t.Depends); i++ {
		base := c.Find(t.Depends[i])
		switch {
		case base == nil:
			return nil, fmt.Errorf("it depends on %q, which is missing", t.Depends[i])
		case depth == maxLayers || len(t.Depends) >= maxLayers:
			return nil, errLayers
		}
		r, err = s.layers(c, base, r, depth+1)
		if err == nil && len(r) >= maxLayers {
			err = errLayers
		}
	}
	return append(r, full), err
}

func (r Rendition) has(name string) bool {
	return slices.ContainsFunc(r, func(t *packaging.Track) bool { return t.Name == name })
}

// Plan returns the streams of a catalog, in its order, and a problem for each
// wanted track that cannot be played.
func Plan(c *msf.Catalog, s Selection) (streams []Stream, problems []error) {
	var playable []Rendition
	for i := range c.Tracks {
		t := &c.Tracks[i]
		if !s.Wants(t) || s.isSpare(c, t) {
			continue
		}
		if r, err := s.layers(c, t, nil, 0); err != nil {
			problems = append(problems, fmt.Errorf("track %q cannot be played: %w", t.Name, err))
		} else {
			playable = append(playable, r)
		}
	}
	for _, r := range playable {
		isBase := func(other Rendition) bool { return other[:len(other)-1].has(r.Top().Name) }
		if r.Top().AltGroup != nil || !slices.ContainsFunc(playable, isBase) {
			streams = s.add(c, streams, r)
		}
	}
	for i := range streams {
		streams[i].Origin = streams[i].ID
		streams[i].rank(s.Decodes)
	}
	return streams, problems
}

// add puts a rendition in its stream. Throughput is no reason to change language.
func (s Selection) add(c *msf.Catalog, streams []Stream, r Rendition) []Stream {
	t := &r.Top().Track
	next := Stream{ID: s.streamID(c, t), Kind: codecs.KindOf(t)}
	hasID := func(other Stream) bool { return other.ID == next.ID }
	i := slices.IndexFunc(streams, hasID)
	if i >= 0 && streams[i].Ladders[0].Best().Top().Lang != t.Lang {
		next.ID += " " + t.Lang
		next.Optional = true
		i = slices.IndexFunc(streams, hasID)
	}
	if i < 0 {
		i = len(streams)
		streams = append(streams, next)
	}
	streams[i].add(r)
	return streams
}

// streamID is the same for the tracks that share a pad. A twin shares its track's, unless it is named.
func (s Selection) streamID(c *msf.Catalog, t *msf.Track) string {
	if name := t.CustomString(media.FieldTwinOf); name != "" && c.Find(name) != nil {
		original := c.Find(name)
		switch {
		case !s.names(t):
			t = original
		case t.AltGroup != nil:
			return fmt.Sprint("alternate twins ", codecs.KindOf(t), *t.AltGroup)
		}
	}
	switch {
	case t.AltGroup != nil:
		return fmt.Sprint("alternates ", codecs.KindOf(t), *t.AltGroup)
	case t.Namespace != "":
		return "track " + t.Namespace + "/" + family(t)
	}
	return family(t)
}
