// Package draft18 is the wire format of draft-ietf-moq-transport-18.
//
// moqt chooses its Dialect by ALPN. That never changes, so there is no lock.
package draft18

import (
	"gstlocmaf/codec/varint"
	w "gstlocmaf/internal/moqt/wire"
)

// Dialect describes the draft. The replies to SUBSCRIBE_TRACKS are left out, because
// we never send that request.
var Dialect = &w.Dialect{
	Draft:          18,
	Varint:         varint.VI64,
	RequestStreams: true,
	EndGroupDelta:  true,
	FetchDeltas:    true,
	FirstObjectBit: true,
	Messages: []w.Layout{
		w.Lay(w.PeerSetup, w.SetupStream, w.Options),
		w.Lay(w.GoAway, 0x10, w.URI, w.GoAwayTail),
		w.Lay(w.RequestOK, 0x07, w.Parameters, w.TrackProperties),
		w.Lay(w.RequestError, 0x05, w.Code, w.Retry, w.Reason, w.RedirectTarget),
		w.Lay(w.RequestUpdate, 0x02, w.RequestID, w.Parameters),
		w.Lay(w.Subscribe, 0x03, w.RequestID, w.FullTrackName, w.Parameters),
		w.Lay(w.SubscribeOK, 0x04, w.Alias, w.Parameters, w.TrackProperties),
		w.Lay(w.Publish, 0x1d, w.RequestID, w.FullTrackName, w.Alias, w.Parameters, w.TrackProperties),
		// PUBLISH_OK is a REQUEST_OK (10.5), but the table of types still gives
		// it a code of its own. The first is written, and both are read.
		w.Lay(w.PublishOK, 0x07, w.Parameters),
		w.Lay(w.PublishOK, 0x1e, w.Parameters),
		w.Lay(w.PublishDone, 0x0b, w.Code, w.Count, w.Reason),
		w.Lay(w.FetchRequest, 0x16, w.RequestID, w.FetchRange, w.Parameters),
		w.Lay(w.FetchOK, 0x18, w.FetchEnd, w.Parameters, w.TrackProperties),
		w.Lay(w.TrackStatus, 0x0d, w.RequestID, w.FullTrackName, w.Parameters),
		w.Lay(w.PublishNamespace, 0x06, w.RequestID, w.TrackNamespace, w.Parameters),
		w.Lay(w.SubscribeNamespace, 0x50, w.RequestID, w.TrackNamespace, w.Parameters),
		w.Lay(w.NamespaceEntry, 0x08, w.TrackNamespace),
		w.Lay(w.NamespaceDone, 0x0e, w.TrackNamespace),
		w.Lay(w.SubscribeTracks, 0x51, w.RequestID, w.TrackNamespace, w.Parameters),
	},
	Params: map[uint64]w.ParamCoding{
		w.ParamObjectTimeout:     w.Varint,
		w.ParamAuthToken:         w.LengthPrefixed,
		w.ParamRendezvousTimeout: w.Varint,
		w.ParamSubgroupTimeout:   w.Varint,
		w.ParamExpires:           w.Varint,
		w.ParamLargestObject:     w.Bare,
		w.ParamFillTimeout:       w.Varint,
		w.ParamForward:           w.Uint8,
		w.ParamPriority:          w.Uint8,
		w.ParamFilter:            w.LengthPrefixed,
		w.ParamGroupOrder:        w.Uint8,
		w.ParamNewGroupRequest:   w.Varint,
		w.ParamNamespacePrefix:   w.Bare,
	},
}
