package packaging

import (
	"math"
	"strconv"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/fmp4"
)

// describeHeader returns what a CMAF header, and the protections in its caps, tell the catalog.
func describeHeader(h *cmaf.Header, inCaps []msf.ContentProtection, packaging string, settings *Settings) *Description {
	from := h.Describe()
	d := &Description{Track: msf.Track{
		Packaging: packaging, InitData: h.Data, Codec: from.Codec, Timescale: int64(h.Timescale),
		Role: role(h.Handler, from.Kind), Label: from.Label, Lang: from.Language, Bitrate: int64(from.Bitrate),
		Width: from.Width, Height: from.Height, DisplayWidth: from.DisplayWidth, DisplayHeight: from.DisplayHeight,
		Samplerate: from.SampleRate, MimeType: mimeType(h.Handler),
	}}
	if from.Channels > 0 {
		d.ChannelConfig = strconv.Itoa(from.Channels)
	}
	if h.Scheme != "" {
		d.Encrypted = true
		d.Protections = protectionsOf(h, inCaps, settings)
	}
	for _, e := range d.Protections {
		d.ContentProtectionRefIDs = append(d.ContentProtectionRefIDs, e.RefID)
	}
	return d
}

func mimeType(handler string) string {
	switch handler {
	case "vide":
		return "video/mp4"
	case "soun":
		return "audio/mp4"
	}
	return "application/mp4"
}

// role maps a handler, and a kind from Annex A of the CMAF byte stream format,
// to one of MSF's roles.
func role(handler, kind string) string {
	switch {
	case handler == "vide" && kind == "sign":
		return "signlanguage"
	case handler == "vide":
		return "video"
	case handler == "soun" && (kind == "descriptions" || kind == "main-desc"):
		return "audiodescription"
	case handler == "soun":
		return "audio"
	case kind == "captions":
		return "caption"
	case handler == "subt" || handler == "text":
		return "subtitle"
	}
	return "metadata"
}

// addChunk adds what only the samples of the first chunk can tell.
func (d *Description) addChunk(c *cmaf.Chunk, h *cmaf.Header) {
	d.Framerate = math.Round(1000*fmp4.FramerateOf(h, c).Float()) / 1000
}
