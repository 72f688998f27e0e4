// Package locmafpay is the element that turns an encoder's frames, or fragmented MP4, into LOCMAF objects.
//
//	gst-launch-1.0 audiotestsrc ! avenc_aac ! locmafpay ! moqsink mode=listener
//
// It declares the properties and pads. The work is in internal/pay, on the streaming thread.
package locmafpay

import (
	"slices"
	"time"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/codec"
	"gstlocmaf/codec/varint"
	"gstlocmaf/elements/internal/common"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/pay"
	"gstlocmaf/internal/protect"
)

var (
	version = gstx.Enum("locmaf-version", "Version of LOCMAF to write", "GstLocmafVersion",
		gstx.Choice[codec.Version]{Nick: "0.2", Description: "draft-einarsson-moq-locmaf-00", Value: codec.V02},
		gstx.Choice[codec.Version]{Nick: "0.3", Description: "draft-einarsson-moq-locmaf-01", Value: codec.V03})
	coding = gstx.Enum("varint", "Integer coding of version 0.2; moqsink changes it to suit each peer", "GstLocmafVarint",
		gstx.Choice[varint.Coding]{Nick: "vi64", Description: "As in MOQT draft 18", Value: varint.VI64},
		gstx.Choice[varint.Coding]{Nick: "quic", Description: "As in RFC 9000 and MOQT up to draft 16", Value: varint.QUIC})
	framing = gstx.Enum("framing", "How objects are delimited", "GstLocmafFraming",
		gstx.Choice[bool]{Nick: "object", Description: "One object in each buffer, for moqsink"},
		gstx.Choice[bool]{Nick: "length-prefixed", Description: "Self-contained, for a file or TCP; needs version 0.3", Value: true})
	strict    = gstx.Bool("strict", "Fail, instead of warning, where version 0.2 leaves something out", false)
	cmf2      = gstx.Bool("cmf2", "Send the tfhd defaults even where the CMAF header has them", false)
	snapTicks = gstx.Uint("snap-ticks", "Let a decode time be derived if that is within so many ticks of the source's", 0, 1<<20, 0)
	dropHints = gstx.Bool("drop-hints", "Leave out the boxes in moof that neither decoding nor decryption needs", false)

	encryption = gstx.Enum("encryption", "Scheme of common encryption; it needs key or cpix-file", "GstLocmafEncryption",
		gstx.Choice[string]{Nick: "none", Description: "Leave the media as it is"},
		gstx.Choice[string]{Nick: protect.CENC, Description: "AES-CTR", Value: protect.CENC},
		gstx.Choice[string]{Nick: protect.CBCS, Description: "AES-CBC with a pattern, which has the smaller headers", Value: protect.CBCS})
	key      = gstx.String("key", "Key to encrypt with, as KID:KEY in hex; a new one takes effect at the next group", "").WhilePlaying().Secret()
	pssh     = gstx.String("pssh", "Whole pssh boxes for the CMAF header, in base64; by default one for ClearKey", "").WhilePlaying()
	cpixFile = gstx.String("cpix-file",
		"CPIX document with clear keys, their usage rules and the DRM systems' data; it is read each time that this is set", "").WhilePlaying()
	cpixLabel = gstx.String("cpix-label", "Label of the track for the usage rules in cpix-file; by default the name in the CMAF header", "")
	clearLead = gstx.Uint64("clear-lead", "How much of the start is not encrypted, up to the next group, in nanoseconds", 0, 24*time.Hour, 0)
)

var outputCaps = []media.Caps{media.AnyLOCMAF, media.AnyLOCMAFStream}

// Register adds the element to a plugin.
func Register(plugin *gst.Plugin) bool {
	return gstx.Register(plugin, &gstx.Class{
		Name: "locmafpay", TypeName: "GstLocmafPay", Rank: gst.RankNone,
		LongName: "LOCMAF payloader", Classification: "Codec/Payloader/Network",
		Description: "Turns encoded frames, CMAF or other fragmented MP4 into LOCMAF objects",
		Templates: []gstx.Template{
			{Name: "sink", Direction: gst.PadDirectionSink, Caps: slices.Concat(media.AnyMP4, codecs.InMP4.Input())},
			{Name: "src", Direction: gst.PadDirectionSource, Caps: outputCaps},
			{Name: "src_%u", Direction: gst.PadDirectionSource, Presence: gst.PadPresenceSometimes, Caps: outputCaps},
		},
		Properties: []gstx.Spec{
			version, coding, framing, common.GroupDuration, strict, cmf2, snapTicks, dropHints, common.MaxObjectSize, common.CodecStats,
			encryption, key, pssh, cpixFile, cpixLabel, clearLead,
		},
		New: construct,
	})
}

func construct(e *gstx.Element) gstx.Impl {
	o := &e.Object
	keys := new(pay.Keys)
	loadKeys := e.Reloader(func() error {
		return keys.Load(pay.KeySettings{Key: key.Get(o), PSSH: pssh.Get(o), CPIXFile: cpixFile.Get(o), Scheme: encryption.Get(o)})
	}, key, pssh, cpixFile, encryption)
	var c *gstx.Conversion
	c = common.NewConversion(e, func(out media.Output, stats *media.Stats) (gstx.Converter, error) {
		if err := loadKeys(); err != nil {
			return nil, err
		}
		return pay.New(pay.Settings{
			Options: codec.Options{
				Version: version.Get(o), Varint: coding.Get(o),
				Strict: strict.Get(o), CMF2: cmf2.Get(o), SnapTicks: uint32(snapTicks.Get(o)), DropHints: dropHints.Get(o),
			},
			LengthPrefixed: framing.Get(o), GroupDuration: common.GroupDuration.Get(o), MaxObjectSize: common.MaxObjectSize.Get(o),
			Upstream: c.Upstream(), Branch: c.Branch,
			Scheme: encryption.Get(o), Keys: keys, ClearLead: clearLead.Get(o), Label: cpixLabel.Get(o),
		}, out, e, stats)
	})
	return c
}
