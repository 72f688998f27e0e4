package publish

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"maps"
	"math"
	"strconv"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
)

// describeHeader returns what a CMAF header tells the catalog.
func (s *Source) describeHeader(h *cmaf.Header, packaging string) *declaration {
	from := h.Describe()
	d := &declaration{track: &track{}, Track: msf.Track{
		Packaging: packaging, InitData: h.Data, Codec: from.Codec, Timescale: int64(h.Timescale),
		Role: role(h.Handler, from.Kind), Label: from.Label, Lang: from.Language, Bitrate: int64(from.Bitrate),
		Width: from.Width, Height: from.Height, Samplerate: from.SampleRate,
		MimeType: cmp.Or(map[string]string{"vide": "video", "soun": "audio"}[h.Handler], "application") + "/mp4",
	}}
	if from.Channels > 0 {
		d.ChannelConfig = strconv.Itoa(from.Channels)
	}
	if h.Scheme != "" {
		d.protect(h.Scheme, from, s.b.config.LicenseURL, s.index)
	}
	return d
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
func (d *declaration) protect(scheme string, from cmaf.Description, licenseURL string, pad int) {
	const clearKey = "e2719d58-a985-b3c9-781a-b030af78d30e"
	var systems []msf.DRMSystem
	for _, pssh := range from.PSSH {
		if len(pssh) >= 28 {
			systems = append(systems, msf.DRMSystem{SystemID: uuid(pssh[12:]), PSSH: base64.StdEncoding.EncodeToString(pssh)})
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
		d.protections, d.ContentProtectionRefIDs = append(d.protections, entry), append(d.ContentProtectionRefIDs, entry.RefID)
	}
}

// describeChunk adds what only the samples of the first chunk can tell.
func (d *declaration) describeChunk(c *cmaf.Chunk, h *cmaf.Header) {
	if ticks := c.Duration(); h.Handler == "vide" && ticks > 0 {
		d.Framerate = math.Round(1000*float64(h.Timescale)*float64(len(c.Samples))/float64(ticks)) / 1000
	}
}

// complete adds the user's choices to what the stream says of itself.
func (s *Source) complete(d *declaration, kind string, first unit) error {
	user := s.settings
	fields, err := parseFields("catalog-fields", user.Fields)
	if d.Custom = maps.Clone(d.Custom); fields != nil {
		maps.Copy(fields, d.Custom)
		d.Custom = fields
	}
	d.IsLive, d.RenderGroup, d.AltGroup, d.Depends = true, user.RenderGroup, user.AltGroup, user.Depends
	d.Role, d.Label, d.Lang = cmp.Or(user.Role, d.Role), cmp.Or(user.Label, d.Label), cmp.Or(user.Lang, d.Lang)
	d.Bitrate = cmp.Or(user.Bitrate, d.Bitrate, estimateBitrate(&d.Track, kind, first))
	return err
}

// estimateBitrate serves where the stream states none, since MSF -01 demands one.
// A first video frame says little, so that estimate goes by picture size.
func estimateBitrate(t *msf.Track, kind string, first unit) int64 {
	const bitsPerPixel = 0.1
	switch {
	case kind == media.KindVideo:
		return max(1, int64(bitsPerPixel*float64(t.Width*t.Height)*cmp.Or(t.Framerate, 30)))
	case kind == media.KindAudio && first.object != nil && first.Duration > 0:
		return max(8000, int64(8*float64(len(first.payload))/first.Duration.Seconds()))
	case kind == media.KindAudio:
		return 128000
	}
	return 0
}
