package publish_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
)

// takes returns how long a pad is held over key frames at some times.
func (p *pad) takes(times ...time.Duration) time.Duration {
	p.sink.Helper()
	began := time.Now()
	p.keys(times...)
	return time.Since(began)
}

func TestOnlyAFileWithSyncIsPacedAndOnlyAFileCanBeLossless(t *testing.T) {
	for name, c := range map[string]struct {
		mt.Pipeline
		waits    bool
		takes    time.Duration
		delivery string
	}{
		"live":                      {mt.Pipeline{}, false, 0, `null`},
		"live, sync=false":          {mt.Pipeline{NoSync: true}, false, 0, `null`},
		"live, wait-for-subscriber": {mt.Pipeline{}, true, 0, `null`},
		"file":                      {mt.Pipeline{NotLive: true}, false, 40 * ms, `null`},
		"file, sync=false":          {mt.Lossless, false, 0, `"lossless"`},
		"file, wait-for-subscriber": {mt.Pipeline{NotLive: true}, true, 40 * ms, `"lossless"`},
	} {
		t.Run(name, func(t *testing.T) {
			onAir(t, publish.Config{WaitForSubscriber: c.waits}, func(s *sink) {
				p := s.link(opus, plain)
				p.Pipeline = c.Pipeline
				var first sync.WaitGroup
				first.Go(func() { p.keys(0) })
				synctest.Wait()
				s.subscribe("audio0")
				has(s, s.latest("catalog"), `{"tracks": [{"delivery": `+c.delivery+`}]}`)
				first.Wait()
				time.Sleep(time.Second)
				p.Flush() // after which a file counts from its next object
				same(s, p.takes(20*ms, 40*ms, 60*ms), c.takes)
			})
		})
	}
}

func TestFilesRunTogetherFromTheFirstObjectOfAny(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		audio, video := s.link(opus, plain), s.link(vp9, plain)
		audio.NotLive, video.NotLive = true, true
		time.Sleep(5 * time.Second)
		same(s, audio.takes(0), 0)
		same(s, video.takes(time.Second), time.Second)
		same(s, audio.takes(500*ms), 0)
	})
}
