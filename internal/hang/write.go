package hang

import (
	"encoding/base64"
	"encoding/hex"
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
	jitter := max(0, l.Jitter) + time.Millisecond - 1 // rounded up, since it is a bound
	r := rendition{
		Codec: l.Codec, Container: container{Kind: l.Packaging}, Description: hex.EncodeToString(l.Description),
		Label: l.Label, Bitrate: number(l.Bitrate), Jitter: number(jitter.Milliseconds()),
		CodedWidth: number(l.Width), CodedHeight: number(l.Height), Framerate: number(l.Framerate),
		SampleRate: number(l.Samplerate), Channels: number(channels),
	}
	if l.DisplayWidth > 0 && l.DisplayHeight > 0 {
		r.AspectWidth = number(l.DisplayWidth)
		r.AspectHeight = number(l.DisplayHeight)
	}
	if l.Packaging == msf.PackagingCMAF {
		r.Container.Init = base64.StdEncoding.EncodeToString(l.InitData)
	}
	return r
}
