package rendition

import (
	"cmp"
	"slices"
	"strings"

	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/packaging"
)

// Ladder is the renditions between which a pad can switch as it plays, by rising bitrate. They
// have one codec and one packaging, so the same demuxer and decoder take them all.
type Ladder []Rendition

// Best returns the rendition with the highest bitrate.
func (l Ladder) Best() Rendition { return l[len(l)-1] }

// Fits reports whether a pad that plays r could switch to the ladder.
func (l Ladder) Fits(r Rendition) bool {
	a, b := l.Best().Top(), r.Top()
	if isFromHang(a) && a.Name != b.Name {
		return false // hang does not number the groups of its renditions alike
	}
	return a.Packaging == b.Packaging && codecOf(a) == codecOf(b) && isProtected(a) == isProtected(b)
}

func isFromHang(t *packaging.Track) bool {
	return t.Traits().Hang || t.Custom[hang.FieldContainer] != nil
}

func isProtected(t *packaging.Track) bool { return len(t.ContentProtectionRefIDs) > 0 }

// codecOf returns the name of a track's codec, or else the start of its codec string.
func codecOf(t *packaging.Track) string {
	if c := codecs.Named(t.Codec); c != nil {
		return c.Name
	}
	entry, _, _ := strings.Cut(strings.ToLower(t.Codec), ".")
	return entry
}

func (s *Stream) add(r Rendition) {
	i := slices.IndexFunc(s.Ladders, func(l Ladder) bool { return l.Fits(r) })
	if i < 0 {
		s.Ladders = append(s.Ladders, Ladder{r})
	} else {
		s.Ladders[i] = append(s.Ladders[i], r)
	}
}

// rank puts the ladders in order of preference. Those that tie keep the catalog's order.
func (s *Stream) rank(decodes func(mediaType string) bool) {
	for _, l := range s.Ladders {
		slices.SortStableFunc(l, func(a, b Rendition) int { return cmp.Compare(a.Top().Bitrate, b.Top().Bitrate) })
	}
	known := map[*packaging.Track][]int64{}
	of := func(l Ladder) []int64 {
		t := l.Best().Top()
		if known[t] == nil {
			known[t] = drawbacks(t, decodes)
		}
		return known[t]
	}
	slices.SortStableFunc(s.Ladders, func(a, b Ladder) int { return slices.Compare(of(a), of(b)) })
	s.Renditions = s.Ladders[0]
}

// drawbacks returns what counts against a track, the gravest first.
func drawbacks(t *packaging.Track, decodes func(mediaType string) bool) []int64 {
	count := func(drawback bool) int64 {
		if drawback {
			return 1
		}
		return 0
	}
	codec := codecs.Named(t.Codec)
	known := codec != nil && codec.Kind != media.KindData
	var bitrate int64
	if isFromHang(t) {
		bitrate = t.Bitrate
	}
	return []int64{
		count(known && decodes != nil && !decodes(codec.Type())),
		count(isProtected(t)),
		count(hang.IsStalled(&t.Track)),
		count(!known),
		int64(codec.Rank()),
		count(!t.Traits().Deltas),
		-bitrate,
	}
}

// Choose plays the first ladder that passes a test, and tries the tests in order. If no ladder
// passes any, it changes nothing.
func (s *Stream) Choose(tests ...func(Ladder) bool) {
	for _, passes := range tests {
		if i := slices.IndexFunc(s.Ladders, passes); i >= 0 {
			s.Renditions = s.Ladders[i]
			return
		}
	}
}
