package common

// What an application hears of an element's peers: signals, messages and stats.

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"maps"
	"sync/atomic"
	"time"

	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
)

var (
	peerConnecting = gstx.Signal{Name: "peer-connecting", Arguments: 3, Asks: true} // address, path, token
	peerAdded      = gstx.Signal{Name: "peer-added", Arguments: 1}                  // address
	peerRemoved    = gstx.Signal{Name: "peer-removed", Arguments: 1}                // address

	// PeerSignals are those of both moqsink and moqsrc.
	PeerSignals = []gstx.Signal{peerConnecting, peerAdded, peerRemoved}
)

// admit asks the application about a caller. A token that is not text goes in base64, as in a URL.
func admit(e *gstx.Element, address, path string, token []byte) bool {
	text := string(token)
	if gstx.ValidText(text) != text {
		text = base64.StdEncoding.EncodeToString(token)
	}
	return peerConnecting.Emit(e, address, path, text)
}

// Events turns what happens on an element's connections into signals and bus messages.
func Events(e *gstx.Element) endpoint.Events {
	var listening atomic.Bool
	return endpoint.Events{
		Warn: e.Warn, Debug: e.Debugf,
		Connected: func(i moqt.Info) {
			e.Infof("connected to %s by %s, on draft %d", i.Peer, i.Transport, i.Draft)
			peerAdded.Emit(e, i.Peer)
			e.Announce("moq-connected", peerFields(i))
		},
		Disconnected: func(i moqt.Info, why error) {
			if i.Draft != 0 { // or it was never added
				peerRemoved.Emit(e, i.Peer)
			}
			fields := peerFields(i)
			if why != nil {
				fields["reason"] = gstx.ValidText(why.Error())
			}
			e.Infof("disconnected from %s: %v", i.Peer, cmp.Or[any](fields["reason"], "done"))
			e.Announce("moq-disconnected", fields)
		},
		Listening: func(port int, hash string) {
			report := func() { certHash.Report(&e.Object, hash) }
			if listening.Swap(true) {
				e.RunHandlers(&e.Object, report)
			} else {
				report() // on the application's thread, which is starting the element
			}
			e.Announce("moq-listening", gstx.Fields{"port": port, "cert-hash": hash})
			e.Inform(fmt.Sprintf("listening on UDP port %d with cert-hash=%s", port, hash))
		},
	}
}

func peerFields(i moqt.Info) gstx.Fields {
	fields := gstx.Fields{"peer": i.Peer, "transport": i.Transport}
	if i.Draft != 0 {
		fields["draft"] = i.Draft
	}
	if i.Path != "" {
		fields["path"] = gstx.ValidText(i.Path)
	}
	return fields
}

func peerStats(i moqt.Info) gstx.Fields {
	fields := peerFields(i)
	maps.Copy(fields, gstx.Fields{
		"implementation": gstx.ValidText(i.Implementation), "age": uint64(i.Age), "rtt": uint64(i.SmoothedRTT),
		"bytes-sent": i.BytesSent, "bytes-received": i.BytesReceived, "packets-sent": i.PacketsSent, "packets-lost": i.PacketsLost,
	})
	addReception(fields, i.PacketsReceived, i.Reception)
	return fields
}

// addReception leaves out what the build cannot count, since zeros would pass for a clean path.
func addReception(fields gstx.Fields, received uint64, r transport.Reception) {
	fields["packets-received"] = received
	if transport.Hooked() {
		fields["packets-missing"] = r.PacketsMissing
		fields["packets-repaired"] = r.PacketsRepaired
	}
}

// ConnectionStats returns the fields that the stats of both ends have. Those of
// a session are the worst one's, and are left out while there is none.
func ConnectionStats(s endpoint.Stats) gstx.Fields {
	fields := gstx.Fields{
		"connections": len(s.Sessions), "connections-total": s.Connections, "reconnects": s.Reconnects,
		"bytes-sent": s.BytesSent, "bytes-received": s.BytesReceived,
		"packets-sent": s.PacketsSent, "packets-lost": s.PacketsLost,
	}
	addReception(fields, s.PacketsReceived, s.Reception)
	fields["congestion-control"] = "reno"
	if s.Live {
		fields["congestion-control"] = "live"
	}
	peers := gstx.List{Name: "moq-peer"}
	var worst time.Duration
	for _, i := range s.Sessions {
		peers.Items = append(peers.Items, peerStats(i))
		if i.SmoothedRTT >= worst {
			worst = i.SmoothedRTT
			fields["rtt"] = uint64(worst)
			fields["draft"] = i.Draft
			fields["transport"] = i.Transport
		}
	}
	fields["peers"] = peers
	if s.Measured {
		fields["send-bitrate"] = s.SendBitrate
		fields["receive-bitrate"] = s.ReceiveBitrate
	}
	return fields
}
