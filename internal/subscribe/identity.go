package subscribe

// Which pad a stream belongs on. A publisher that restarts may give its tracks other names, as
// moqsink does when they change places, and may list one later than the others.

import (
	"slices"

	"gstlocmaf/internal/subscribe/rendition"
)

// identify gives each stream that has had a pad the ID by which the application knows it.
func (o *owner) identify(streams []rendition.Stream) {
	// Within one publisher's catalogs, a name is all that counts.
	isLoose := func(out *output) bool {
		standsIn := out.current.Top().AltGroup != nil && out.current.Top().Lang != out.lang // until its own language is listed
		return o.isNewSession() || out.awaited || standsIn
	}
	mayMove := func(out *output, s *rendition.Stream) bool {
		return isLoose(out) && out.kind == s.Kind && slices.ContainsFunc(s.Ladders, out.hasPackagingOf)
	}
	isAlike := func(out *output, s *rendition.Stream) bool {
		a, b := out.current.Top(), s.Best().Top()
		return out.lang == b.Lang && (a.Label == b.Label || a.Lang != out.lang) &&
			slices.ContainsFunc(s.Ladders, func(l rendition.Ladder) bool { return l.Fits(out.current) })
	}
	rules := []func(*output, *rendition.Stream) bool{
		func(out *output, s *rendition.Stream) bool {
			return out.listedAs == s.ID && (!isLoose(out) || isAlike(out, s))
		},
		func(out *output, s *rendition.Stream) bool {
			return mayMove(out, s) && isAlike(out, s) && !o.wasPassedOver(s)
		},
		func(out *output, s *rendition.Stream) bool { return out.listedAs == s.ID && out.kind == s.Kind },
		func(out *output, s *rendition.Stream) bool {
			return mayMove(out, s) && !s.Optional && !o.wasPassedOver(s)
		},
	}
	free := slices.DeleteFunc(slices.Clone(o.outputs), func(out *output) bool { return out.retired })
	found := make([]*output, len(streams))
	for _, matches := range rules {
		for i := range streams {
			if j := slices.IndexFunc(free, func(out *output) bool { return found[i] == nil && matches(out, &streams[i]) }); j >= 0 {
				found[i] = free[j]
				free = slices.Delete(free, j, j+1)
			}
		}
	}
	for i, out := range found {
		if out != nil {
			out.listedAs = streams[i].ID
		}
	}
	for i, out := range found {
		if out == nil {
			continue
		}
		// A stream that has the pad's ID takes this one's in exchange.
		s := &streams[i]
		if j := slices.IndexFunc(streams, func(other rendition.Stream) bool { return other.ID == out.id }); j >= 0 {
			other := &streams[j]
			other.ID, other.Optional, s.Optional = s.ID, s.Optional, other.Optional
		}
		s.ID = out.id
	}
}

// isNewSession reports whether the catalog is the first on its connection, and so perhaps another publisher's.
func (o *owner) isNewSession() bool { return !o.ready }

// wasPassedOver reports whether a stream had no pad the last time, although it was on offer.
func (o *owner) wasPassedOver(s *rendition.Stream) bool {
	lang, was := o.passedOver[s.ID]
	return was && lang == s.Best().Top().Lang
}
