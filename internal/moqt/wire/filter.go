package wire

import (
	"errors"
	"math"
)

// FilterType is the type of a Subscription Filter (5.1.2), which draft 22 calls a Location Filter.
type FilterType uint64

// The filter types. The first four have these numbers up to draft 18.
const (
	NextGroupStart FilterType = 1 + iota
	LargestObject
	AbsoluteStart
	AbsoluteRange
	RelativeStart
	Unfiltered
)

// Filter selects a range of locations.
type Filter struct {
	Type  FilterType
	Start Location
	// Back is how many groups before the current one a RelativeStart is.
	Back uint64
	// The end of an AbsoluteRange is inclusive. With no EndObject, it has all of EndGroup.
	EndGroup  uint64
	EndObject *uint64
}

// Range returns the first and last locations that pass, in a track that has reached largest.
// A nil Filter passes all.
func (f *Filter) Range(largest Location) (first, last Location) {
	last = Location{math.MaxUint64, math.MaxUint64}
	if f == nil {
		return first, last
	}
	switch f.Type {
	case NextGroupStart:
		first.Group = largest.Group + 1
	case LargestObject:
		first = largest.Next()
	case RelativeStart:
		first.Group = largest.Group - min(largest.Group, f.Back)
	case AbsoluteStart:
		first = f.Start
	case AbsoluteRange:
		first = f.Start
		last.Group = f.EndGroup
		if f.EndObject != nil {
			last.Object = *f.EndObject
		}
	}
	return first, last
}

// subscriptionFilter codes a filter up to draft 18.
func (c *Coder) subscriptionFilter(f *Filter) {
	c.uint((*uint64)(&f.Type))
	if f.Type < NextGroupStart || f.Type > AbsoluteRange {
		c.fail(Violation("unknown filter type %#x", uint64(f.Type)))
	}
	if f.Type >= AbsoluteStart {
		c.location(&f.Start)
	}
	if f.Type == AbsoluteRange {
		c.endGroup(f)
	}
}

func (c *Coder) endGroup(f *Filter) {
	if !c.dialect.EndGroupDelta {
		c.uint(&f.EndGroup)
		return
	}
	delta := f.EndGroup - f.Start.Group
	c.uint(&delta)
	f.EndGroup = f.Start.Group + delta
	if f.EndGroup < delta {
		c.fail(Violation("the end group of a filter overflows"))
	}
}

// Location Filter Types (draft 22, 9.20.9).
const (
	locationNone = iota
	locationRelativeStart
	locationAbsoluteStart
	locationGroupEnd
	locationAbsoluteRange
	locationNextObject
)

func (f *Filter) locationType() uint64 {
	switch {
	case f.Type == NextGroupStart, f.Type == RelativeStart:
		return locationRelativeStart
	case f.Type == LargestObject:
		return locationNextObject
	case f.Type == AbsoluteStart:
		return locationAbsoluteStart
	case f.Type == AbsoluteRange && f.EndObject == nil:
		return locationGroupEnd
	case f.Type == AbsoluteRange:
		return locationAbsoluteRange
	}
	return locationNone
}

// locationFilter codes a filter of draft 22.
func (c *Coder) locationFilter(f *Filter) {
	locationType := f.locationType()
	c.uint(&locationType)
	switch locationType {
	case locationNone:
		f.Type = Unfiltered
	case locationNextObject:
		f.Type = LargestObject
	case locationRelativeStart:
		c.relativeStart(f)
	case locationAbsoluteStart:
		f.Type = AbsoluteStart
		c.location(&f.Start)
	case locationGroupEnd, locationAbsoluteRange:
		f.Type = AbsoluteRange
		c.location(&f.Start)
		c.endGroup(f)
		if locationType == locationAbsoluteRange {
			c.uint(ensure(&f.EndObject))
		}
	default:
		c.fail(Violation("unknown filter type %#x", locationType))
	}
}

// relativeStart codes a count of groups back from the next one.
func (c *Coder) relativeStart(f *Filter) {
	var groups uint64
	if f.Type == RelativeStart {
		groups = f.Back + 1
	}
	c.uint(&groups)
	f.Type = NextGroupStart
	if groups > 0 {
		f.Type = RelativeStart
		f.Back = groups - 1
	}
}

// FetchFilter stands before the parameters of a FETCH of draft 22, which has its range among them.
func FetchFilter(c *Coder, m *Message) {
	if !c.writing {
		m.Fetch.Type = FilteredFetch
	}
	if m.Fetch.Type == RelativeJoiningFetch || m.Fetch.Type == AbsoluteJoiningFetch {
		c.fail(errors.New("this draft has no joining FETCH"))
	}
	if m.Fetch.Type != StandaloneFetch {
		return
	}
	m.Params.Filter = &Filter{Type: AbsoluteRange, Start: m.Fetch.Start, EndGroup: m.Fetch.End.Group}
	if m.Fetch.End.Object > 0 {
		m.Params.Filter.EndObject = new(m.Fetch.End.Object - 1)
	}
}

// InclusiveFetchEnd is FetchEnd for draft 22, whose End Location is the last and not one past it.
func InclusiveFetchEnd(c *Coder, m *Message) {
	m.Fetch.End.Object-- // 0, for a whole group, wraps to the highest ID and back
	FetchEnd(c, m)
	m.Fetch.End.Object++
}
