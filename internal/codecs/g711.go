package codecs

import "gstlocmaf/internal/media"

// The two laws of G.711 have the same names in WebCodecs as their sample entries have in QuickTime.
var (
	aLaw  = g711("G.711 A-law", "audio/x-alaw", "alaw")
	muLaw = g711("G.711 µ-law", "audio/x-mulaw", "ulaw")
)

func g711(name, mediaType, codecString string) *Codec {
	return &Codec{
		Name: name, Kind: media.KindAudio, In: InMP4 | InLOC, Unframed: true, strings: []string{codecString},
		input: media.NewCaps(mediaType), output: media.NewCaps(mediaType),

		readCaps:   named(codecString),
		writeEntry: func(*media.Format, []byte) (Entry, error) { return Entry{}, nil },
		readFrame:  func(f *media.Format, data []byte) (int, int, error) { return readSamples(f, data, 1) },
	}
}
