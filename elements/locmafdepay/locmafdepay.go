// Package locmafdepay is the element that turns LOCMAF objects back into CMAF, or
// into frames if the next element wants those.
//
//	gst-launch-1.0 moqsrc tls-verify=false ! locmafdepay ! qtdemux ! decodebin ! autoaudiosink
//
// It declares the properties and pads. The work is in internal/depay, on the streaming thread.
package locmafdepay

import (
	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/elements/internal/common"
	"gstlocmaf/elements/internal/typefind"
	"gstlocmaf/internal/depay"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
)

var canonical = gstx.Bool("canonical", "Write the byte-exact canonical chunks of LOCMAF 0.3", false)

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
			Properties: []gstx.Spec{canonical, common.MaxObjectSize, common.CodecStats},
			New:        construct,
		})
}

func construct(e *gstx.Element) gstx.Impl {
	o := &e.Object
	c := common.NewConversion(e, func(out media.Output, stats *media.Stats) (gstx.Converter, error) {
		settings := depay.Settings{Canonical: canonical.Get(o), MaxObjectSize: common.MaxObjectSize.Get(o), Autoplugged: e.IsAutoplugged()}
		return depay.New(settings, out, e, stats), nil
	})
	c.LimitInput(depay.InputFor)
	c.PullFiles(media.AnyLOCMAFStream)
	return c
}
