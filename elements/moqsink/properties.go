package moqsink

import (
	"fmt"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/elements/internal/common"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish"
)

const (
	year        = 365 * 24 * time.Hour
	mostBitrate = 1<<31 - 1
)

var (
	syncToClock       = gstx.Bool("sync", "Send input that is not live in real time; live input is never held", true).WhilePlaying()
	waitForSubscriber = gstx.Bool("wait-for-subscriber", "Hold the media until someone subscribes, so that a file is sent whole", false)
	cacheDuration     = gstx.Uint64("cache-duration",
		"How long a finished group is kept for slow subscribers and FETCH, in nanoseconds", 0, year, 10*time.Second)
	maxCacheSize = gstx.Uint64[uint64]("max-cache-size", "Most bytes that are kept for each track", 1<<16, 1<<40, 256<<20)
	offer        = gstx.Enum("offer", "How a caller makes its tracks known", "GstLocmafMoqOffer",
		gstx.Choice[publish.Offer]{Nick: "auto", Description: "Namespace, or tracks if the peer does not support that", Value: publish.OfferAuto},
		gstx.Choice[publish.Offer]{Nick: "namespace", Description: "Send PUBLISH_NAMESPACE", Value: publish.OfferNamespace},
		gstx.Choice[publish.Offer]{Nick: "tracks", Description: "Push each track with PUBLISH", Value: publish.OfferTracks})
	catalogFormat = gstx.Enum("catalog-format", "Form of the catalog", "GstLocmafCatalogFormat",
		gstx.Choice[publish.CatalogFormat]{Nick: "auto", Description: "msf-01 if a track is LOCMAF 0.3, else msf-00", Value: publish.CatalogAuto},
		gstx.Choice[publish.CatalogFormat]{Nick: "msf-00", Description: "MSF of March 2026", Value: publish.CatalogMSF00},
		gstx.Choice[publish.CatalogFormat]{Nick: "msf-01", Description: "MSF draft -01", Value: publish.CatalogMSF01},
		gstx.Choice[publish.CatalogFormat]{Nick: "warp", Description: "WARP's binary catalog, for CMAF tracks", Value: publish.CatalogWARP},
		gstx.Choice[publish.CatalogFormat]{Nick: "msf-02", Description: "MSF draft -02", Value: publish.CatalogMSF02})
	catalogFields = gstx.String("catalog-fields", "Custom fields for the root of the catalog, as a JSON object", "")
	cmafTwins     = gstx.Bool("cmaf-twins", "Offer each LOCMAF track as plain CMAF too, for players that cannot read LOCMAF", false)
	cmafObjects   = gstx.Enum("cmaf-objects", "What one object of a plain CMAF track holds", "GstLocmafCmafObjects",
		gstx.Choice[bool]{Nick: "chunk", Description: "One chunk"},
		gstx.Choice[bool]{Nick: "fragment", Description: "All the chunks of a group", Value: true})
	mediaTimeline = gstx.Enum("media-timeline", "Media timeline to publish for each audio and video track", "GstLocmafMediaTimeline",
		gstx.Choice[publish.TimelineMode]{Nick: "none", Description: "None", Value: publish.NoTimeline},
		gstx.Choice[publish.TimelineMode]{Nick: "explicit", Description: "A track with an entry for each group", Value: publish.ExplicitTimeline},
		gstx.Choice[publish.TimelineMode]{Nick: "gzip", Description: "The same, compressed", Value: publish.GzipTimeline},
		gstx.Choice[publish.TimelineMode]{Nick: "template", Description: "A template, for groups of group-duration", Value: publish.TemplateTimeline})
	ending = gstx.Enum("ending", "What becomes of the broadcast at EOS", "GstLocmafMoqEnding",
		gstx.Choice[bool]{Nick: "complete", Description: "It is over"},
		gstx.Choice[bool]{Nick: "vod", Description: "It is served on demand, as far as max-cache-size holds it", Value: true})
	vodDuration = gstx.Uint64("vod-duration",
		"With ending=vod, how long to serve before posting EOS, in nanoseconds (0 = until stopped)", 0, year, 0)
	linger = gstx.Uint64("linger",
		"How long EOS waits for another implementation to read a lossless track, in nanoseconds (0 = until it could have played it)", 0, year, 0)
	licenseURL = gstx.String("license-url", "Licence server of each DRM system that has none in drm-systems, or of ClearKey if there is no system", "")
	drmSystems = gstx.Structures("drm-systems", "DRM systems of the protected tracks: structures named widevine, playready, fairplay, "+
		"clearkey or urn:uuid: and a system ID, with license-url, certificate-url, authorization-url, pssh and robustness")
	locmafTwins   = gstx.Bool("locmaf-twins", "Offer each LOCMAF 0.2 track as 0.3 too, which is what Shaka Player reads; not if tracks are pushed", true)
	targetLatency = gstx.Uint("target-latency", "Delay at which the catalog asks players to play, in milliseconds (0 = not stated)", 0, 1<<31-1, 0)
	reno          = gstx.Enum("congestion-control", "Congestion controller; stats says which is in use", "GstLocmafCongestionControl",
		gstx.Choice[bool]{Nick: "live", Description: "Repair random loss, and give way to a growing queue"},
		gstx.Choice[bool]{Nick: "reno", Description: "Slow down at every loss, as in RFC 9002", Value: true})
	maxBandwidth = gstx.Uint64[uint64]("max-bandwidth",
		"Most that each connection sends, with repairs and headers, in bits per second (0 = no cap)", 0, 1<<62, 0)
	requestKeyFrames = gstx.Bool("request-key-frames",
		"Ask upstream for a key frame, at most once a second, when a subscriber joins, loses a group or asks for one", false)
	stats = gstx.Structure("stats", "Counts of connections, subscribers, bytes and losses", "application/x-moqsink-stats")

	properties = append([]gstx.Spec{
		syncToClock, waitForSubscriber, cacheDuration, maxCacheSize, common.GroupDuration, offer, catalogFormat, catalogFields,
		cmafObjects, mediaTimeline, ending, vodDuration, linger, licenseURL, reno, requestKeyFrames, cmafTwins, maxBandwidth, stats,
		drmSystems, locmafTwins, targetLatency,
	}, common.ConnectionProperties...)
)

var (
	trackName      = gstx.String("track-name", "Name of the track; by default its kind and the pad's number, such as video0", "")
	role           = gstx.String("role", "Role in the catalog; by default it follows from the stream", "")
	label          = gstx.String("label", "Label in the catalog; by default the name in the CMAF header", "")
	lang           = gstx.String("lang", "Language tag in the catalog; by default that in the CMAF header", "")
	renderGroup    = gstx.Int("render-group", "Tracks with the same number are shown together (-1 = none)", -1, 1<<31-1, 1)
	altGroup       = gstx.Int("alt-group", "Tracks with the same number are renditions of one another (-1 = none)", -1, 1<<31-1, -1)
	priority       = gstx.Int("priority", "Publisher priority; lower is sent first (-1 = audio 64, data 96, video 128)", -1, 255, -1)
	catalogBitrate = gstx.Uint("bitrate", "Bitrate in the catalog, in bits per second (0 = max-bitrate, or from the tags or the header, or measured)", 0, 1<<31-1, 0)
	mapping        = gstx.Enum("stream-mapping", "How objects are sent; LOCMAF allows only group", "GstLocmafStreamMapping",
		gstx.Choice[publish.Mapping]{Nick: "group", Description: "A stream for each group", Value: publish.StreamPerGroup},
		gstx.Choice[publish.Mapping]{Nick: "object", Description: "A stream for each object", Value: publish.StreamPerObject},
		gstx.Choice[publish.Mapping]{Nick: "datagram", Description: "A datagram for each object that fits one", Value: publish.Datagrams})
	depends     = gstx.String("depends", "Names of the tracks that this one depends on, between commas", "")
	eventType   = gstx.String("event-type", "Type of the events on a JSON pad, such as com.example.scores", "")
	trackFields = gstx.String("catalog-fields", "Custom fields for the track in the catalog, as a JSON object", "")
	key         = gstx.String("key", "Base key in hex that encrypts a LOC track with Secure Objects", "").Secret()
	keyID       = gstx.Uint64[uint64]("key-id", "Key ID that names key", 0, 1<<62-1, 0)
	cipherSuite = gstx.Enum("cipher-suite", "Cipher suite for key", "GstLocmafCipherSuite",
		gstx.Choice[string]{Nick: loc.AES128GCM, Description: "AES-128-GCM", Value: loc.AES128GCM},
		gstx.Choice[string]{Nick: loc.AES256GCM, Description: "AES-256-GCM", Value: loc.AES256GCM},
		gstx.Choice[string]{Nick: loc.AES128CTRHMAC, Description: "AES-128-CTR with an 80-bit HMAC", Value: loc.AES128CTRHMAC})
	privateProperties = gstx.Bool("private-properties", "Encrypt the LOC properties too, timestamps included", false)
	publishKey        = gstx.Bool("publish-key", "Put key in the catalog, for anyone who can read that", false)

	minBitrate = gstx.Uint("min-bitrate", "Least that target-bitrate may be, in bits per second (0 = 50000)", 0, mostBitrate, 0).WhilePlaying()
	maxBitrate = gstx.Uint("max-bitrate",
		"Steer the video encoder upstream by the path, up to so many bits per second (0 = leave it alone)", 0, mostBitrate, 0).WhilePlaying()
	targetBitrate = gstx.Uint("target-bitrate",
		"What the path can take of this video, in bits per second (0 = not known yet)", 0, mostBitrate, 0).ReadOnly()

	padProperties = []gstx.Spec{
		trackName, role, label, lang, renderGroup, altGroup, priority, catalogBitrate, mapping, depends, eventType, trackFields,
		key, keyID, cipherSuite, privateProperties, publishKey, minBitrate, maxBitrate, targetBitrate,
	}
)

func readConfig(e *gstx.Element) (publish.Config, error) {
	connection, u, err := common.Connection(e)
	if err != nil {
		return publish.Config{}, err
	}
	o := &e.Object
	connection.Reno = reno.Get(o)
	connection.MaxBandwidth = int64(maxBandwidth.Get(o))
	if err := connection.CheckMaxBandwidth(); err != nil {
		e.Warn(err)
	}
	if names := connection.OtherParams(u); len(names) > 0 {
		e.Warn(fmt.Errorf("%q after # in uri has no effect on moqsink; take it out, or set it as a property", names))
	}
	systems, err := packaging.ParseDRMSystems(drmSystems.Get(o))
	return publish.Config{
		Config: connection, Events: common.Events(e), Namespace: u.Namespace, CatalogName: u.Track, Offer: offer.Get(o),
		CacheDuration: cacheDuration.Get(o), MaxCacheSize: int64(maxCacheSize.Get(o)), GroupDuration: common.GroupDuration.Get(o),
		WaitForSubscriber: waitForSubscriber.Get(o), CatalogFormat: catalogFormat.Get(o), CatalogFields: catalogFields.Get(o),
		FragmentObject: cmafObjects.Get(o), Timeline: mediaTimeline.Get(o), LicenseURL: licenseURL.Get(o),
		DRMSystems: systems, LOCMAFTwins: locmafTwins.Get(o), TargetLatency: time.Duration(targetLatency.Get(o)) * time.Millisecond, Linger: linger.Get(o),
		VOD: ending.Get(o), VODDuration: vodDuration.Get(o), RequestKeyFrames: requestKeyFrames.Get(o), CMAFTwins: cmafTwins.Get(o),
	}, err
}

func optional[T int | uint8](n int) *T {
	if n < 0 {
		return nil
	}
	return new(T(n))
}

func readSettings(o *gstx.Object) (publish.TrackSettings, error) {
	secret, err := common.ParseKey(key.Get(o))
	return publish.TrackSettings{
		Name: trackName.Get(o), Role: role.Get(o), Label: label.Get(o), Lang: lang.Get(o),
		RenderGroup: optional[int](renderGroup.Get(o)), AltGroup: optional[int](altGroup.Get(o)),
		Priority: optional[uint8](priority.Get(o)), Bitrate: int64(catalogBitrate.Get(o)), Mapping: mapping.Get(o),
		Depends: common.ParseList(depends.Get(o)), EventType: eventType.Get(o), Fields: trackFields.Get(o),
		Key: secret, KeyID: keyID.Get(o), CipherSuite: cipherSuite.Get(o),
		PrivateProperties: privateProperties.Get(o), PublishKey: publishKey.Get(o),
	}, err
}

func statsFields(s publish.Stats) gstx.Fields {
	fields := common.ConnectionStats(s.Stats)
	fields["subscribers"] = s.Subscribers
	fields["subscriptions"] = s.Subscriptions
	fields["objects-sent"] = s.Objects
	fields["groups-dropped"] = s.DroppedGroups
	fields["frames-dropped"] = s.DroppedFrames
	fields["frames-mended"] = s.MendedFrames
	fields["bytes-cached"] = uint64(s.CachedBytes)
	return fields
}
