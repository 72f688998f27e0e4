// Package draft16 is the wire format of draft-ietf-moq-transport-16.
//
// moqt chooses its Dialect by ALPN. That never changes, so there is no lock.
package draft16

import (
	"gstlocmaf/codec/varint"
	w "gstlocmaf/internal/moqt/wire"
)

// Dialect describes the draft.
var Dialect = &w.Dialect{
	Draft:  16,
	Varint: varint.QUIC,
	Messages: []w.Layout{
		w.Lay(w.ClientSetup, 0x20, w.OptionCount, w.Options),
		w.Lay(w.ServerSetup, 0x21, w.OptionCount, w.Options),
		w.Lay(w.GoAway, 0x10, w.URI),
		w.Lay(w.MaxRequestID, 0x15, w.Count),
		w.Lay(w.RequestsBlocked, 0x1a, w.Count),
		w.Lay(w.RequestOK, 0x07, w.RequestID, w.Parameters),
		w.Lay(w.RequestError, 0x05, w.RequestID, w.Code, w.Retry, w.Reason),
		w.Lay(w.RequestUpdate, 0x02, w.RequestID, w.ExistingID, w.Parameters),
		w.Lay(w.Subscribe, 0x03, w.RequestID, w.FullTrackName, w.Parameters),
		w.Lay(w.SubscribeOK, 0x04, w.RequestID, w.Alias, w.Parameters, w.TrackProperties),
		w.Lay(w.Unsubscribe, 0x0a, w.RequestID),
		w.Lay(w.Publish, 0x1d, w.RequestID, w.FullTrackName, w.Alias, w.Parameters, w.TrackProperties),
		w.Lay(w.PublishOK, 0x1e, w.RequestID, w.Parameters),
		w.Lay(w.PublishDone, 0x0b, w.RequestID, w.Code, w.Count, w.Reason),
		w.Lay(w.FetchRequest, 0x16, w.RequestID, w.FetchRange, w.Parameters),
		w.Lay(w.FetchOK, 0x18, w.RequestID, w.FetchEnd, w.Parameters, w.TrackProperties),
		w.Lay(w.FetchCancel, 0x17, w.RequestID),
		w.Lay(w.TrackStatus, 0x0d, w.RequestID, w.FullTrackName, w.Parameters),
		w.Lay(w.PublishNamespace, 0x06, w.RequestID, w.TrackNamespace, w.Parameters),
		w.Lay(w.PublishNamespaceDone, 0x09, w.RequestID),
		w.Lay(w.PublishNamespaceCancel, 0x0c, w.RequestID, w.Code, w.Reason),
		w.Lay(w.SubscribeNamespace, 0x11, w.RequestID, w.TrackNamespace, w.Count, w.Parameters),
		w.Lay(w.NamespaceEntry, 0x08, w.TrackNamespace),
		w.Lay(w.NamespaceDone, 0x0e, w.TrackNamespace),
	},
	// Parameters are key-value pairs here, so parity gives the coding.
	Params: map[uint64]w.ParamCoding{
		w.ParamObjectTimeout:   w.Varint,
		w.ParamAuthToken:       w.LengthPrefixed,
		w.ParamExpires:         w.Varint,
		w.ParamLargestObject:   w.LengthPrefixed,
		w.ParamForward:         w.Varint,
		w.ParamPriority:        w.Varint,
		w.ParamFilter:          w.LengthPrefixed,
		w.ParamGroupOrder:      w.Varint,
		w.ParamNewGroupRequest: w.Varint,
	},
}
