// Package locmafdepay is the element that turns LOCMAF objects back into CMAF, or
// into frames if the next element wants those.
//
//	gst-launch-1.0 moqsrc tls-verify=false ! locmafdepay ! qtdemux ! decodebin ! autoaudiosink
//
// It declares the properties and pads. The work is in internal/depay, on the streaming thread.
package locmafdepay

import (
	"time"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/elements/internal/common"
	"gstlocmaf/elements/internal/typefind"
	"gstlocmaf/internal/depay"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/protect"
)

var (
	canonical = gstx.Bool("canonical", "Write the byte-exact canonical chunks of LOCMAF 0.3", false)
	keys      = gstx.String("keys", "Keys to decrypt with, as KID:KEY in hex, between commas; with none, protected CMAF passes as it is", "").
			WhilePlaying().Secret()
	keyTimeout = gstx.Uint("key-timeout", "How long the stream waits for a key that is missing, in milliseconds (0 = without limit)", 0, 1<<31-1, 5000)
)

// Register adds the element to a plugin, and to one that is linked in, the typefinder for .locmaf files.
func Register(plugin *gst.Plugin) bool {
	return typefind.Register(plugin) &&
		gstx.Register(plugin, &gstx.Class{
			Name: "locmafdepay", TypeName: "GstLocmafDepay", Rank: gst.RankPrimary,
			LongName: "LOCMAF depayloader", Classification: "Codec/Depayloader/Network",
			Description: "Turns LOCMAF objects into CMAF, or into frames for a decoder",
			Templates: []gstx.Template{
				{Name: "sink", Direction: gst.PadDirectionSink, Caps: []media.Caps{media.AnyLOCMAF, media.AnyLOCMAFStream}},
				{Name: "src", Direction: gst.PadDirectionSource, Caps: append([]media.Caps{media.AnyCMAF}, depay.FrameCaps...)},
			},
			Properties: []gstx.Spec{canonical, common.MaxObjectSize, common.CodecStats, keys, keyTimeout},
			New:        construct,
		})
}

func construct(e *gstx.Element) gstx.Impl {
	o := &e.Object
	given := new(depay.Keys)
	loadKeys := e.Reloader(func() error { return given.Set(keys.Get(o)) }, keys)
	var c *gstx.Conversion
	c = common.NewConversion(e, func(out media.Output, stats *media.Stats) (gstx.Converter, error) {
		if err := loadKeys(); err != nil {
			return nil, err
		}
		return depay.New(depay.Settings{
			Canonical: canonical.Get(o), MaxObjectSize: common.MaxObjectSize.Get(o), Autoplugged: e.IsAutoplugged(),
			Keys: given, KeyTimeout: time.Duration(keyTimeout.Get(o)) * time.Millisecond, Context: c.Context,
			NoDecryptor: func() bool { return !gstx.HasDecryptor() },
			KeyNeeded:   func(id protect.ID) { e.Announce("locmaf-key-needed", gstx.Fields{"key-id": id.String()}) },
		}, out, e, stats), nil
	})
	c.LimitInput(depay.InputFor)
	c.PullFiles(media.AnyLOCMAFStream)
	return c
}
