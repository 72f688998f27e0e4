package cmaf

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/Eyevinn/mp4ff/av1"
	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/hevc"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/box"
)

// Description is what a header says about its media. What it does not say is
// left zero.
type Description struct {
	Format string // the sample entry's type before any encryption, such as "avc1"
	Codec  string // the RFC 6381 codec string
	// Config is the body of avcC, hvcC, av1C, vpcC, dOps or dfLa, or AAC's
	// AudioSpecificConfig.
	Config []byte

	// Boxes are all of those in the sample entry.
	Boxes []byte

	Width, Height int
	// DisplayWidth and DisplayHeight are set if the pixels are not square.
	DisplayWidth, DisplayHeight int
	SampleRate, Channels        int
	Bitrate                     int // bits per second

	// Kind, Label and Language follow Annex A of the CMAF byte stream format.
	Kind, Label, Language string

	KID  []byte   // the default key ID of a protected track
	PSSH [][]byte // whole pssh boxes
}

// Describe reads the track's first sample entry and its metadata.
func (h *Header) Describe() Description {
	var d Description
	moov := box.Find(h.Data, "moov")
	if entries := box.SampleEntries(h.Data); len(entries) > 0 {
		d.readEntry(entries[0], h.Handler)
	}
	d.readDisplaySize(box.Find(moov, "trak", "tkhd"))
	if h.Handler == "soun" && d.SampleRate == 0 {
		d.SampleRate = int(h.Timescale) // it is too high for the sample entry's field
	}
	for t, body := range box.All(moov) {
		if t == box.Pssh {
			d.PSSH = append(d.PSSH, box.Append(nil, t, body))
		}
	}
	mdia := box.Find(moov, "trak", "mdia")
	if hdlr := box.Find(mdia, "hdlr"); len(hdlr) > 24 {
		name := box.Fields{Data: hdlr[24:]}
		isQuickTime := string(hdlr[4:8]) == "mhlr"
		if isQuickTime && int(name.Data[0]) == len(name.Data)-1 {
			name.Next(1) // QuickTime begins it with its length
		}
		d.Label = strings.ToValidUTF8(string(name.Text()), "\uFFFD")
	}
	d.Language = language(mdia)
	d.Kind = h.kind(box.Find(moov, "trak", "udta"))
	return d
}

func (d *Description) readEntry(entry []byte, handler string) {
	t, body, _ := box.Next(entry)
	d.Format = t.String()
	if frma := box.Find(box.Sinf(entry), "frma"); len(frma) == 4 {
		d.Format = string(frma)
	}
	if _, tenc := protection(entry); tenc != nil {
		d.KID = tenc[tencKID:tencSize]
	}
	f := box.Fields{Data: body}
	switch handler {
	case "vide":
		f.Next(24)
		d.Width, d.Height = int(f.U16()), int(f.U16())
	case "soun":
		f.Next(16)
		d.Channels = int(f.U16())
		f.Next(6)
		d.SampleRate = int(f.U16())
		if quickTimeExtension(body) == quickTimeV2Size {
			f.Next(6)
			d.SampleRate = int(max(0, min(math.Float64frombits(f.U64()), math.MaxInt32)))
			d.Channels = int(f.U32())
		}
	}
	children := entryChildren(entry, handler)
	if wave := box.Find(children, "wave"); wave != nil {
		children = wave // QuickTime keeps the configuration in there
	}
	d.Boxes = children
	var objectType byte
	for t, body := range box.All(children) {
		switch t.String() {
		case "avcC", "hvcC", "av1C", "vpcC", "dOps", "dfLa":
			d.Config = body
		case "esds":
			objectType = d.readEsds(box.Append(nil, t, body))
		}
	}
	if btrt := box.Find(children, "btrt"); btrt != nil {
		f := box.Fields{Data: btrt}
		f.U32()
		d.Bitrate = max(d.Bitrate, int(f.U32()), int(f.U32()))
	}
	const mpeg4Audio = 0x40
	if d.Format == "mp4a" && objectType != mpeg4Audio && objectType != 0 {
		d.Codec = fmt.Sprintf("mp4a.%02X", objectType)
		return
	}
	d.Codec = CodecString(d.Format, d.Config)
	if handler == "soun" {
		d.readAudio()
	}
}

// readDisplaySize goes by pasp, or else by the track's size.
func (d *Description) readDisplaySize(tkhd []byte) {
	f := box.Fields{Data: box.Find(d.Boxes, "pasp")}
	across, down := uint64(f.U32())*uint64(d.Width), uint64(f.U32())*uint64(d.Height)
	if f.Short {
		f = box.Fields{Data: tkhd[max(0, len(tkhd)-8):]}
		across, down = uint64(f.U32()), uint64(f.U32())
	}
	if across == 0 || down == 0 || d.Width == 0 {
		return
	}
	width := math.Round(float64(d.Height) * float64(across) / float64(down))
	if width != float64(d.Width) && width <= math.MaxInt32 {
		d.DisplayWidth, d.DisplayHeight = int(width), d.Height
	}
}

func (d *Description) readEsds(whole []byte) (objectType byte) {
	defer ignorePanic()
	decoded, err := mp4.DecodeBoxSR(0, bits.NewFixedSliceReader(whole))
	esds, ok := decoded.(*mp4.EsdsBox)
	if err != nil || !ok || esds.DecConfigDescriptor == nil {
		return 0
	}
	config := esds.DecConfigDescriptor
	d.Bitrate = int(max(config.MaxBitrate, config.AvgBitrate))
	if config.DecSpecificInfo != nil {
		d.Config = config.DecSpecificInfo.DecConfig
	}
	return config.ObjectType
}

// ignorePanic guards a call into mp4ff with a stranger's bytes. A codec
// configuration that it cannot read only leaves the description incomplete.
func ignorePanic() { _ = recover() }

// CodecString returns the RFC 6381 codec string for a sample entry type and its
// configuration, as in Description. Without a readable configuration it is the
// type alone.
func CodecString(format string, config []byte) (codec string) {
	codec = format
	defer ignorePanic()
	switch format {
	case "avc1", "avc3":
		if len(config) >= 4 {
			return fmt.Sprintf("%s.%02x%02x%02x", format, config[1], config[2], config[3])
		}
	case "hvc1", "hev1":
		if r, err := hevc.DecodeHEVCDecConfRec(config); err == nil {
			return hevc.CodecString(format, &hevc.SPS{ProfileTierLevel: hevc.ProfileTierLevel{
				GeneralProfileSpace:              r.GeneralProfileSpace,
				GeneralTierFlag:                  r.GeneralTierFlag,
				GeneralProfileIDC:                r.GeneralProfileIDC,
				GeneralProfileCompatibilityFlags: r.GeneralProfileCompatibilityFlags,
				GeneralConstraintIndicatorFlags:  r.GeneralConstraintIndicatorFlags,
				GeneralLevelIDC:                  r.GeneralLevelIDC,
			}})
		}
	case "av01":
		if r, err := av1.DecodeAV1CodecConfRec(config); err == nil {
			return r.CodecString(format)
		}
	case "vp08", "vp09":
		if len(config) >= 7 {
			return fmt.Sprintf("%s.%02d.%02d.%02d", format, config[4], config[5], config[6]>>4)
		}
	case "mp4a":
		if len(config) >= 2 {
			objectType := int(config[0] >> 3)
			if objectType == escapeObjectType {
				objectType = 32 + int(config[0]&7)<<3 + int(config[1]>>5)
			}
			return fmt.Sprintf("mp4a.40.%d", objectType)
		}
	case "Opus", "fLaC":
		return strings.ToLower(format)
	}
	return codec
}

func language(mdia []byte) string {
	if elng := box.Find(mdia, "elng"); len(elng) > 4 {
		return string(bytes.TrimRight(elng[4:], "\x00"))
	}
	f := box.Fields{Data: box.Find(mdia, "mdhd")}
	version := f.U32()
	f.Time(version) // creation_time
	f.Time(version) // modification_time
	f.U32()         // timescale
	f.Time(version) // duration
	packed := f.U16()
	code := string([]byte{byte(packed>>10&31) + 0x60, byte(packed>>5&31) + 0x60, byte(packed&31) + 0x60})
	if code == "und" || strings.Trim(code, "abcdefghijklmnopqrstuvwxyz") != "" {
		return ""
	}
	return code
}

// kind follows the CMAF byte stream format, A.5 and A.6.
func (h *Header) kind(udta []byte) string {
	var roles []string
	for t, body := range box.All(udta) {
		if t != box.Named("kind") {
			continue
		}
		f := box.Fields{Data: body}
		f.U32()
		switch scheme, value := string(f.Text()), string(f.Text()); scheme {
		case "about:html-kind":
			return value
		case "urn:mpeg:dash:role:2011":
			roles = append(roles, value)
		}
	}
	has := func(role string) bool { return slices.Contains(roles, role) }
	if h.Handler == "subt" || h.Handler == "text" {
		switch ftyp := box.Find(h.Data, "ftyp"); {
		case has("caption"):
			return "captions"
		case has("subtitle"), len(roles) == 0 && hasBrand(ftyp, "cwvt", "im1t", "im1i", "im2t", "im2i"):
			return "subtitles"
		case len(roles) == 0 && hasBrand(ftyp, "ccea"):
			return "captions"
		}
		return "metadata"
	}
	switch {
	case has("description") && has("supplementary"):
		return "descriptions"
	case has("main") && has("description"):
		return "main-desc"
	case has("main") && has("dub"):
		return "translation"
	case has("main"):
		return "main"
	case has("commentary"):
		return "commentary"
	case has("alternate") && !has("dub"):
		return "alternative"
	}
	return ""
}

// hasBrand reports whether the body of an ftyp or styp box lists any of brands.
func hasBrand(body []byte, brands ...string) bool {
	for listed := range slices.Chunk(body, 4) {
		for _, brand := range brands {
			if string(listed) == brand {
				return true
			}
		}
	}
	return false
}
