package media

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
