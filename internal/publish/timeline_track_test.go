package publish_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"testing"
	"time"

	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
)

func TestMediaTimelineAddsEachGroupAndThenRepeatsAll(t *testing.T) {
	onAir(t, publish.Config{Timeline: publish.ExplicitTimeline}, func(s *sink) {
		video := s.link(vp9, plain)
		for i := range 18 {
			video.keys(time.Duration(i) * time.Second)
			time.Sleep(10 * ms)
		}
		has(s, s.latest("catalog"), `{"tracks": [{"name": "video0"},
			{"name": "video0.timeline", "packaging": "mediatimeline", "mimeType": "application/json", "depends": ["video0"]}]}`)
		objects := s.fetch("video0.timeline")
		has(s, parse[any](s, objects[1].Payload), `[[1000, [946684800001, 0], 946684800010]]`)
		same(s, place(objects[17].Location), "1.0")
		same(s, len(parse[[]any](s, objects[17].Payload)), 18)
	})
}

func TestGzippedTimelineSaysSoInMSF02(t *testing.T) {
	for format, properties := range map[publish.CatalogFormat]string{publish.CatalogMSF00: "", publish.CatalogMSF02: "\x78\x01"} {
		onAir(t, publish.Config{Timeline: publish.GzipTimeline, CatalogFormat: format}, func(s *sink) {
			s.link(vp9, plain).keys(40 * ms)
			o := s.fetch("video0.timeline")[0]
			same(s, string(o.Properties), properties)
			r, err := gzip.NewReader(bytes.NewReader(o.Payload))
			mt.Must(s, err)
			text, err := io.ReadAll(r)
			mt.Must(s, err)
			has(s, parse[any](s, text), `[[40, [946684800000, 0], 946684800000]]`)
		})
	}
}

func TestTemplateThatIsAQuarterOfAGroupOutGivesOneWarning(t *testing.T) {
	onAir(t, publish.Config{Timeline: publish.TemplateTimeline}, func(s *sink) {
		video := s.link(vp9, plain)
		video.keys(40*ms, 1290*ms)
		has(s, s.latest("catalog"), `{"tracks": [{"template": [40, 1000, [946684800000, 0], [1, 0], 946684800000, 1000]}]}`)
		same(s, s.warnings.take(), nil)
		video.keys(1789*ms, 9000*ms)
		s.wantWarning("its timeline template is wrong")
	})
}
