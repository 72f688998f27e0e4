package pipelines

import (
	"testing"

	"gstlocmaf/tests/launch"
)

// With faststart, a muxer of live input would otherwise give neither data nor an error.
func TestAMuxerThatWritesNoFragmentsIsNamedAtOnce(t *testing.T) {
	for _, muxer := range []string{"mp4mux", "qtmux", "3gppmux", "ismlmux"} {
		t.Run(muxer, func(t *testing.T) {
			t.Parallel()
			launch.Drive(t, audio(0)+aac+"! "+muxer+" fragment-duration=0 faststart=true ! locmafpay ! fakesink").
				Fails("the MP4 from "+muxer+" is not fragmented", "fragment-duration=1")
		})
	}
}
