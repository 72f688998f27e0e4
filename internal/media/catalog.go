package media

// The catalog fields that are our own.
const (
	// FieldVarint states the integer coding of a LOCMAF 0.2 track, which a relay
	// that bridges drafts would otherwise hide.
	FieldVarint = "locmafVarint"
	// FieldReplaces names the first of the tracks that this one continues. MSF
	// lets no track change, so a new CMAF header needs a new one.
	FieldReplaces = "replaces"
	// FieldTwinOf names the LOCMAF track of which this one is the plain CMAF, or version 0.3.
	FieldTwinOf = "twinOf"
	// FieldDelivery is Lossless for a track whose publisher waits for its subscribers,
	// so that what is late will still come.
	FieldDelivery = "delivery"
	Lossless      = "lossless"
)

// LOCMAFTwinSuffix follows the name of a LOCMAF 0.2 track in that of its twin in 0.3.
const LOCMAFTwinSuffix = "-v03"

// FieldPackagingMetadata is that of MSF -02. It has pairs such as key=value, between semicolons.
const FieldPackagingMetadata = "packagingMetadata"

// The kinds of track, which are also the prefixes of pad and track names.
const (
	KindVideo = "video"
	KindAudio = "audio"
	KindData  = "data"
)
