//go:build bench

package bench

import (
	"runtime"
	"testing"
	"time"
)

// TestUnwantedTwin sends LOCMAF to one subscriber, with both kinds of twin and with neither.
func TestUnwantedTwin(t *testing.T) {
	const count, target = 12000, 1.05
	frames := clip(t, count, frameSize)
	allocated := map[bool][]uint64{}
	with, without := alternate(t, 21, 50, func(t *testing.T, twins bool) cost {
		p := listenProduct(t, true, twins)
		p.send(frames[0])
		done := join(t, true, defaultRoute, p.address(), 10*time.Second, count-1)
		runtime.GC()
		before := allocatedSoFar()
		c := measure(func() {
			for _, f := range frames[1:] {
				p.send(f)
			}
			await(t, done)
		})
		allocated[twins] = append(allocated[twins], allocatedSoFar()-before)
		return c
	})
	report(figure{name: "an unwanted twin, CPU time / none", value: ratio(with.cpu, without.cpu), target: target},
		"%v against %v", with.cpu.Round(time.Millisecond), without.cpu.Round(time.Millisecond))
	report(figure{name: "an unwanted twin, allocation / none", value: float64(median(allocated[true])) / float64(median(allocated[false])), target: target},
		"%d KiB against %d", median(allocated[true])>>10, median(allocated[false])>>10)
}

func allocatedSoFar() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.TotalAlloc
}
