package pipelines

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// frameSizes are ranges in bytes. filesink gathers buffers up to 64 KiB, and writes 1,024 memories
// at once, so what it does depends on how they mix.
var frameSizes = [][2]int{{1, 8}, {8, 64}, {64, 1500}, {1500, 70000}}

// mixedClip returns a track in which runs of frames have the sizes that the bits of mix choose.
func mixedClip(random *rand.Rand, mix int) []byte {
	const frames, duration = 4000, 1024
	var ranges [][2]int
	for i, sizes := range frameSizes {
		if mix>>i&1 != 0 {
			ranges = append(ranges, sizes)
		}
	}
	noise := rand.NewChaCha8([32]byte{byte(mix)})
	clip := mt.Init{}.Bytes()
	for n := 0; n < frames && len(clip) < 8<<20; {
		sizes := ranges[random.IntN(len(ranges))]
		for range 1 + random.IntN(1+(64<<10)/(sizes[1]+64)) {
			data := make([]byte, sizes[0]+random.IntN(sizes[1]-sizes[0]))
			_, _ = noise.Read(data)
			clip = append(clip, mt.Frame(uint64(n*duration), duration, true, string(data))...)
			n++
		}
	}
	return clip
}

func TestEveryMixOfFrameSizesGoesWholeThroughADefaultFilesink(t *testing.T) {
	for mix := 1; mix < 1<<len(frameSizes); mix++ {
		t.Run(fmt.Sprintf("%04b", mix), func(t *testing.T) {
			f := parallel(t)
			random := rand.New(rand.NewPCG(18, uint64(mix)))
			source := f.source("in.mp4", mixedClip(random, mix))
			// The size of the reads decides how many pieces a frame comes in.
			reads := fmt.Sprintf("blocksize=%d ", []int{100, 4096, 1 << 20}[random.IntN(3)])

			launch.Launch(t, source+reads+"! locmafpay ! locmafdepay"+f.sink("direct.mp4")).Succeeds()
			f.same("direct.mp4", "in.mp4", 100)
			launch.Launch(t, source+reads+fileForm+f.sink("clip.locmaf")).Succeeds()
			launch.Launch(t, "filesrc location="+f.path("clip.locmaf")+" ! locmafdepay"+f.sink("stored.mp4")).Succeeds()
			f.same("stored.mp4", "in.mp4", 100)
		})
	}
}

func TestQuietAudioIsSentWholeAndRecordedWhole(t *testing.T) {
	f := parallel(t)
	quiet := mt.FFmpeg(t, "-f lavfi -i anullsrc=r=48000 -t 60 -c:a aac -movflags cmaf+frag_every_frame+skip_trailer")
	publisher := launch.Launch(t, f.source("clip.mp4", quiet)+"! locmafpay locmaf-version=0.3 !"+listener+"wait-for-subscriber=true sync=false")
	launch.Launch(t, caller(publisher, "src")+"! locmafdepay"+f.sink("copy.mp4")).Succeeds()
	f.same("copy.mp4", "clip.mp4", 2800)
}
