package subscribe

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
)

// selection is what decides, besides the catalog, which tracks are played.
type selection struct {
	names     []string // of tracks, roles or kinds; none means all
	namespace []string
	session   varint.Coding  // LOCMAF 0.2's coding, unless the catalog states it
	override  *varint.Coding // the user's, which beats both
	key       []byte
}

// rendition is what a pad plays at one time: a track, after those it depends on.
type rendition []*source

func (r rendition) top() *source { return r[len(r)-1] }

// same reports whether two renditions can be read by the same feeds.
func (r rendition) same(o rendition) bool {
	return slices.EqualFunc(r, o, func(a, b *source) bool {
		return a.Name == b.Name && slices.Equal(a.namespace, b.namespace) && a.Packaging == b.Packaging && a.Codec == b.Codec &&
			a.LocmafVersion == b.LocmafVersion && a.coding == b.coding && a.CipherSuite == b.CipherSuite &&
			bytes.Equal(a.InitData, b.InitData) && bytes.Equal(a.TrackBaseKey, b.TrackBaseKey)
	})
}

// padPlan is one pad and the renditions that it may play, by rising bitrate.
type padPlan struct {
	key        string // stays the same while the pad should
	kind       string
	renditions []rendition
}

// family is a track's name, or that of the first track that it continues.
func family(t *msf.Track) string { return cmp.Or(t.CustomString(media.FieldReplaces), t.Name) }

func (s selection) wants(t *msf.Track) bool {
	if len(s.names) == 0 {
		return t.Packaging != msf.PackagingMediaTimeline
	}
	return slices.ContainsFunc(s.names, func(name string) bool {
		return name == t.Name || name == family(t) || name == t.Role || name == media.KindOf(t)
	})
}

func (s selection) source(t *msf.Track) (*source, error) {
	src := &source{Track: *t, namespace: t.FullNamespace(s.namespace), coding: s.session, key: s.key}
	var err error
	if stated := t.CustomString(media.FieldVarint); s.override != nil {
		src.coding = *s.override
	} else if stated != "" {
		src.coding, err = varint.Parse(stated)
	}
	if t.LocmafVersion != "0.2" {
		src.coding = varint.VI64
	}
	if err == nil {
		_, err = newUnpacker(src)
	}
	return src, err
}

// maxLayers bounds the tracks of one rendition, and so the work of finding them.
const maxLayers = 16

var errLayers = fmt.Errorf("the tracks that it depends on form a circle, or are over the limit of %d layers", maxLayers)

// layers appends a track to r after the LOC tracks that it depends on.
func (s selection) layers(c *msf.Catalog, t *msf.Track, r rendition, depth int) (rendition, error) {
	if slices.ContainsFunc(r, func(s *source) bool { return s.Name == t.Name }) {
		return r, nil
	}
	src, err := s.source(t)
	for i := 0; err == nil && t.Packaging == msf.PackagingLOC && i < len(t.Depends); i++ {
		base := c.Find(t.Depends[i])
		switch {
		case base == nil:
			return nil, fmt.Errorf("it depends on %q, which is missing", t.Depends[i])
		case depth == maxLayers || len(t.Depends) >= maxLayers:
			return nil, errLayers
		}
		if r, err = s.layers(c, base, r, depth+1); err == nil && len(r) >= maxLayers {
			err = errLayers
		}
	}
	return append(r, src), err
}

// plan returns the pads for a catalog, in its order, and a problem for each
// wanted track that cannot be played.
func plan(c *msf.Catalog, s selection) (pads []padPlan, problems []error) {
	var playable []rendition
	for i := range c.Tracks {
		t := &c.Tracks[i]
		if !s.wants(t) {
			continue
		}
		if r, err := s.layers(c, t, nil, 0); err != nil {
			problems = append(problems, fmt.Errorf("track %q cannot be played: %w", t.Name, err))
		} else {
			playable = append(playable, r)
		}
	}
	for _, r := range playable {
		t := &r.top().Track
		p := padPlan{key: "track " + t.Namespace + "/" + family(t), kind: media.KindOf(t)}
		if t.AltGroup != nil {
			p.key = fmt.Sprint("alternates ", p.kind, *t.AltGroup)
		} else if slices.ContainsFunc(playable, func(other rendition) bool {
			return slices.ContainsFunc(other[:len(other)-1], func(base *source) bool { return base.Name == t.Name })
		}) {
			continue // it is a layer of another
		}
		i := slices.IndexFunc(pads, func(other padPlan) bool { return other.key == p.key })
		if i < 0 {
			i, pads = len(pads), append(pads, p)
		} else if first := pads[i].renditions[0].top(); first.Packaging != t.Packaging || first.Lang != t.Lang {
			continue // throughput is no reason to change these
		}
		pads[i].renditions = append(pads[i].renditions, r)
	}
	for _, p := range pads {
		slices.SortStableFunc(p.renditions, func(a, b rendition) int { return cmp.Compare(a.top().Bitrate, b.top().Bitrate) })
	}
	return pads, problems
}
