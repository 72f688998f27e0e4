package moqsrc

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/elements/internal/common"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe"
	"gstlocmaf/internal/subscribe/jitter"
)

const maxLatency = 3600000

var (
	tracks = gstx.String("tracks",
		"Tracks to play, between commas, each by name, role or kind (video, audio, data); by default all", "").WhilePlaying()
	latency = gstx.Uint("latency", "Time allowed for jitter and for late groups, in milliseconds", 0, maxLatency, 200).WhilePlaying()
	start   = gstx.Enum("start", "Where to join a live broadcast", "GstLocmafMoqStart",
		gstx.Choice[jitter.Start]{Nick: "auto", Description: "live for a player, and group for a recorder"},
		gstx.Choice[jitter.Start]{Nick: "live", Description: "At the live edge; earlier frames are only decoded", Value: jitter.StartLive},
		gstx.Choice[jitter.Start]{Nick: "group", Description: "At the start of the current group; no frame is hidden", Value: jitter.StartGroup})
	catalogTrack = gstx.String("catalog-track", "Name of the catalog's track", msf.CatalogTrack)
	coding       = gstx.Enum("locmaf-varint", "Integer coding of LOCMAF 0.2 tracks", "GstLocmafMoqVarint",
		gstx.Choice[*varint.Coding]{Nick: "auto", Description: "As the catalog says, or else as the MOQT draft implies"},
		gstx.Choice[*varint.Coding]{Nick: "vi64", Description: "As in MOQT draft 18", Value: new(varint.VI64)},
		gstx.Choice[*varint.Coding]{Nick: "quic", Description: "As in RFC 9000 and MOQT up to draft 16", Value: new(varint.QUIC)})
	key           = gstx.String("key", "Base key in hex that decrypts LOC tracks protected by Secure Objects", "").Secret()
	maxBufferSize = gstx.Uint("max-buffer-size",
		"Bytes that may wait for each track before the publisher is held back", 1<<16, 1<<31-1, 64<<20)
	keepListening = gstx.Bool("keep-listening", "As a listener, keep the pads open after a publisher has ended, and play the next on them", false)
	sendGaps      = gstx.Bool("send-gaps", "Send GAP events on a pad of audio or video that has no frames; watchdog takes those for data", true)
	catalog       = gstx.Discreet("catalog", "The current catalog as JSON, with deltas and variables applied", "").ReadOnly()
	stats         = gstx.Structure("stats", "Counts of connections, bytes and losses, the delay, and how each track arrives", "application/x-moqsrc-stats")

	properties = append([]gstx.Spec{tracks, latency, start, catalogTrack, coding, key, maxBufferSize, catalog, stats, keepListening, sendGaps},
		common.ConnectionProperties...)
)

func readConfig(e *gstx.Element) (subscribe.Config, error) {
	o := &e.Object
	connection, u, err := common.Connection(e)
	if err != nil {
		return subscribe.Config{}, err
	}
	c := subscribe.Config{
		Config: connection, Events: common.Events(e), URL: u, CatalogName: catalogTrack.Get(o),
		Tracks: common.ParseList(tracks.Get(o)), Latency: time.Duration(latency.Get(o)) * time.Millisecond,
		Varint: coding.Get(o), MaxBufferSize: maxBufferSize.Get(o), Start: start.Get(o), AllLanguages: e.InStreamsAwareBin(),
		KeepListening: keepListening.Get(o), SendGaps: sendGaps.Get(o),
	}
	if text, given := u.Params["latency"]; given {
		ms, err := strconv.ParseUint(text, 10, 64)
		if err != nil || ms > maxLatency {
			return c, fmt.Errorf("latency=%s in uri is not valid; give milliseconds, up to %d", text, maxLatency)
		}
		c.Latency = media.Milliseconds(ms)
	}
	c.Key, err = common.ParseKey(key.Get(o))
	return c, err
}

func statsFields(s subscribe.Stats) gstx.Fields {
	fields := common.ConnectionStats(s.Stats)
	fields["objects-received"] = s.Objects
	fields["groups-dropped"] = s.DroppedGroups
	fields["bytes-buffered"] = uint64(s.BufferedBytes)
	fields["tracks"] = strings.Join(s.Playing, ",")
	if s.Delay != media.None {
		fields["delay"] = uint64(s.Delay)
	}
	list := gstx.List{Name: "moq-track"}
	for _, t := range s.Pads {
		list.Items = append(list.Items, trackFields(t))
	}
	fields["track-stats"] = list
	return fields
}

func trackFields(t jitter.TrackStats) gstx.Fields {
	fields := gstx.Fields{
		"pad": t.Pad, "track": gstx.ValidText(t.Track), "stalled": t.Stalled, "bitrate": t.Bitrate,
		"frames": t.Frames, "frames-lost": t.Lost, "frames-late": t.Late,
	}
	if t.Age != media.None {
		fields["last-frame-age"] = uint64(t.Age)
	}
	if t.LeastMargin != nil {
		fields["least-margin"] = int64(*t.LeastMargin)
	}
	return fields
}
