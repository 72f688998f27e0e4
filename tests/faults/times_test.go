package faults

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

var awkwardTimes = map[string][]uint64{
	"past 32 bits":          steady(1<<32-10*frameTicks, 20),
	"since 1970":            steady(1_800_000_000*48000, 20),
	"back a little":         slices.Concat(steady(48000, 10), steady(48000+5*frameTicks, 10)),
	"back an hour":          slices.Concat(steady(3600*48000, 10), steady(0, 10)),
	"wrapping like 32 bits": slices.Concat(steady(1<<32-10*frameTicks, 10), steady(0, 10)),
}

func TestAwkwardDecodeTimesSurviveAndRunningTimeKeepsRising(t *testing.T) {
	for name, times := range awkwardTimes {
		for _, version := range []string{"0.2", "0.3"} {
			t.Run(name+" in "+version, func(t *testing.T) {
				t.Parallel()
				sent, received := clip("a", times...), filepath.Join(t.TempDir(), "out.mp4")
				publisher := launch.Drive(t, fmt.Sprintf(wholeFile, mt.Save(t, sent), "locmaf-version="+version, ""))
				address, _ := publisher.Listening()
				player := launch.Drive(t, "moqsrc tls-verify=false latency=5000 uri=moqt://"+address+"#live--catalog ! locmafdepay ! "+
					"tee name=t ! filesink async=false location="+received+" t. ! fakesink async=false name=end")
				player.Succeeds()
				publisher.Succeeds()
				mt.SameSamples(t, mt.Read(t, mt.File(t, received)).Samples(), mt.Read(t, sent).Samples())
				chunks := player.Buffers("end")[1:]
				for i := 1; i < len(chunks); i++ {
					// After a jump the new segment may begin later, by as much as the chunk was late.
					if step := chunks[i].Running - chunks[i-1].Running; step < 19*time.Millisecond || step > launch.Patience {
						t.Fatalf("running time goes from %v to %v at chunk %d", chunks[i-1].Running, chunks[i].Running, i)
					}
				}
			})
		}
	}
}
