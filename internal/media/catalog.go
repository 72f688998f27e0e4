package media

import (
	"strings"

	"gstlocmaf/codec/msf"
)

// The catalog fields that are our own.
const (
	// FieldVarint states the integer coding of a LOCMAF 0.2 track, which a relay
	// that bridges drafts would otherwise hide.
	FieldVarint = "locmafVarint"
	// FieldReplaces names the first of the tracks that this one continues. MSF
	// lets no track change, so a new CMAF header needs a new one.
	FieldReplaces = "replaces"
	// FieldTwinOf names the LOCMAF track of which this one is the plain CMAF.
	FieldTwinOf = "twinOf"
	// FieldDelivery is Lossless for a track whose publisher waits for its subscribers,
	// so that what is late will still come.
	FieldDelivery = "delivery"
	Lossless      = "lossless"
)

// The kinds of track, which are also the prefixes of pad and track names.
const (
	KindVideo = "video"
	KindAudio = "audio"
	KindData  = "data"
)

// KindOf tells video from audio from the rest, by whatever the catalog says.
func KindOf(t *msf.Track) string {
	codec, _, _ := strings.Cut(strings.ToLower(t.Codec), ".")
	switch codec {
	case "avc1", "avc3", "hvc1", "hev1", "av01", "vp08", "vp09", "vp8":
		return KindVideo
	case "mp4a", "opus", "flac", "ac-3", "ec-3", "ac-4", "mhm1", "mha1":
		return KindAudio
	case "wvtt", "stpp", "klv", "text":
		return KindData
	}
	switch {
	case strings.HasPrefix(t.MimeType, "video/"), t.Role == "video", t.Role == "signlanguage":
		return KindVideo
	case strings.HasPrefix(t.MimeType, "audio/"), t.Role == "audio", t.Role == "audiodescription":
		return KindAudio
	}
	return KindData
}
