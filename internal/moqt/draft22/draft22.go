// Package draft22 is the wire format of draft-ietf-moq-transport-22, as far as it differs
// from that of draft 18.
//
// moqt chooses its Dialect by ALPN. That never changes, so there is no lock.
package draft22

import (
	"maps"
	"slices"

	"gstlocmaf/internal/moqt/draft18"
	w "gstlocmaf/internal/moqt/wire"
)

// messages take the place of draft 18's of the same kind.
var messages = []w.Layout{
	w.Lay(w.GoAway, 0x10, w.URI, w.Timeout),
	w.Lay(w.PublishOK, 0x07, w.Parameters),
	w.Lay(w.PublishStateNotify, 0x22, w.Parameters),
	w.Lay(w.FetchRequest, 0x16, w.RequestID, w.FullTrackName, w.FetchFilter, w.Parameters),
	w.Lay(w.FetchOK, 0x18, w.InclusiveFetchEnd, w.Parameters, w.TrackProperties),
}

var params = map[uint64]w.ParamCoding{
	w.ParamFilter:            w.Bare,
	w.ParamFill:              w.LengthPrefixed,
	w.ParamSubgroupFilter:    w.LengthPrefixed,
	w.ParamObjectIDFilter:    w.LengthPrefixed,
	w.ParamPriorityFilter:    w.LengthPrefixed,
	w.ParamObjectFilter:      w.LengthPrefixed,
	w.ParamTrackFilter:       w.LengthPrefixed,
	w.ParamIncludeProperties: w.Uint8,
}

// Dialect describes the draft.
var Dialect = derive(*draft18.Dialect)

func derive(d w.Dialect) *w.Dialect {
	d.Draft = 22
	d.Fills = true
	replaced := func(old w.Layout) bool {
		return slices.ContainsFunc(messages, func(l w.Layout) bool { return l.Kind == old.Kind })
	}
	d.Messages = append(slices.DeleteFunc(slices.Clone(d.Messages), replaced), messages...)
	d.Params = maps.Clone(d.Params)
	maps.Copy(d.Params, params)
	return &d
}
