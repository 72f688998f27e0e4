package hang

import (
	"encoding/base64"
	"encoding/hex"
	"math"
	"strconv"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/jsondoc"
)

// Listing is a track for the catalog. Its Packaging is Legacy or CMAF.
type Listing struct {
	msf.Track
	Video bool
	// Description is the codec's, as WebCodecs takes it.
	Description []byte
	// Jitter is the longest that a frame waits for the rest of its object.
	Jitter time.Duration
}

// Marshal renders a catalog. msfTrack is the name of the broadcast's MSF catalog.
func Marshal(listings []Listing, msfTrack string) ([]byte, error) {
	r := root[rendition]{MSF: msfTrack}
	for _, l := range listings {
		s := &r.Audio
		if l.Video {
			s = &r.Video
		}
		if *s == nil {
			*s = &section[rendition]{Renditions: map[string]rendition{}}
		}
		(*s).Renditions[l.Name] = l.rendition()
	}
	return jsondoc.Marshal(r)
}

func (l *Listing) rendition() rendition {
	channels, _ := strconv.Atoi(l.ChannelConfig)
	r := rendition{
		Codec: l.Codec, Container: container{Kind: l.Packaging}, Description: hex.EncodeToString(l.Description),
		Label: l.Label, Bitrate: number(l.Bitrate), Jitter: number(math.Ceil(1000 * max(0, l.Jitter).Seconds())),
		CodedWidth: number(l.Width), CodedHeight: number(l.Height), Framerate: number(l.Framerate),
		AspectWidth: number(l.DisplayWidth), AspectHeight: number(l.DisplayHeight),
		SampleRate: number(l.Samplerate), Channels: number(channels),
	}
	if l.Packaging == msf.PackagingCMAF {
		r.Container.Init = base64.StdEncoding.EncodeToString(l.InitData)
	}
	return r
}
