package packaging

import (
	"encoding/base64"
	"fmt"
	"math"
	"strconv"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/fmp4"
)

// describeHeader returns what a CMAF header tells the catalog.
func describeHeader(h *cmaf.Header, packaging string, settings *Settings) *Description {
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
		d.protect(h.Scheme, from, settings.LicenseURL, settings.Index)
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

func uuid(b []byte) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:16])
}

// protect adds an entry of contentProtections for each DRM system in the header.
// With none there, a licence URL is taken to be for ClearKey.
func (d *Description) protect(scheme string, from cmaf.Description, licenseURL string, pad int) {
	const clearKey = "e2719d58-a985-b3c9-781a-b030af78d30e"
	const systemIDAt, systemIDEnd = 12, 28 // in a pssh box
	var systems []msf.DRMSystem
	for _, pssh := range from.PSSH {
		if len(pssh) >= systemIDEnd {
			systems = append(systems, msf.DRMSystem{SystemID: uuid(pssh[systemIDAt:]), PSSH: base64.StdEncoding.EncodeToString(pssh)})
		}
	}
	if systems == nil && licenseURL != "" {
		systems = []msf.DRMSystem{{SystemID: clearKey}}
	}
	for i, system := range systems {
		if licenseURL != "" {
			system.LaURL = &msf.Service{URL: licenseURL}
		}
		entry := msf.ContentProtection{RefID: fmt.Sprintf("%d-%d", pad, i), Scheme: scheme, DRMSystem: system}
		if from.KID != nil {
			entry.DefaultKID = []string{uuid(from.KID)}
		}
		d.Protections = append(d.Protections, entry)
		d.ContentProtectionRefIDs = append(d.ContentProtectionRefIDs, entry.RefID)
	}
}

// addChunk adds what only the samples of the first chunk can tell.
func (d *Description) addChunk(c *cmaf.Chunk, h *cmaf.Header) {
	d.Framerate = math.Round(1000*fmp4.FramerateOf(h, c).Float()) / 1000
}
