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
	"gstlocmaf/internal/elementary"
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
				{Name: "sink", Direction: gst.PadDirectionSink, Caps: common.LOCMAFCaps + "; " + media.TypeLOCMAFStream},
				{Name: "src", Direction: gst.PadDirectionSource, Caps: common.CMAFCaps + "; " + elementary.VideoCaps + "; " + elementary.AudioCaps},
			},
			Properties: []gstx.Spec{canonical, common.MaxObjectSize, common.CodecStats},
			New:        construct,
		})
}

func construct(e *gstx.Element) gstx.Impl {
	o := &e.Object
	c := common.NewConversion(e, func(out media.Output, stats *media.Stats) (gstx.Converter, error) {
		return depay.New(depay.Settings{Canonical: canonical.Get(o), MaxObjectSize: common.MaxObjectSize.Get(o)}, out, e, stats), nil
	})
	c.LimitInput(func(out media.Output) string {
		types := depay.FrameTypes(out)
		if types == nil {
			return ""
		}
		return media.WithFrameTypes(common.LOCMAFCaps, types...) + "; " + media.TypeLOCMAFStream
	})
	c.PullFiles(media.TypeLOCMAFStream)
	return c
}
