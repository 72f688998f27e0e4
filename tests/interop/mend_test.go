package interop

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
)

func TestShakaPlaysThroughAStrayAndAJumpInSync(t *testing.T) {
	t.Parallel()
	for name, muxer := range map[string]string{"LOC": "", "LOCMAF": " ! locmafpay", "CMAF": " ! mp4mux fragment-duration=1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sent := filepath.Join(t.TempDir(), "sent.mkv")
			branch := func(name string) string {
				return fmt.Sprintf(" ! tee name=%s ! queue max-size-time=0 max-size-buffers=0 ! record."+
					" %[1]s. ! queue ! identity name=%[1]s-clock%s ! sink.", name, muxer)
			}
			publisher := launch.Drive(t, listener+"matroskamux name=record streamable=true ! filesink async=false location="+sent+
				liveH264+branch("v")+strings.Replace(liveAAC, "is-live=true", "is-live=true wave=white-noise", 1)+branch("a"))

			const seconds, jump = 9, 30
			address, hash := publisher.Listening()
			b := startBrowser(t, "shaka.mjs", servePage(t, shaka, address, hash), fmt.Sprint(seconds))
			b.Await("^console: played 2")
			publisher.Send("stray v-clock -1500")
			publisher.Send("stray a-clock -1500")
			publisher.Await("a stray timestamp")
			b.Await("^console: played 3")
			publisher.Send(fmt.Sprint("jump v-clock ", 1000*jump))
			publisher.Send(fmt.Sprint("jump a-clock ", 1000*jump))
			p := b.requirePlayed(seconds)
			launch.Contains(t, publisher.Output(), "a stray timestamp", "which is undone")

			// A player that is held up may skip, but not by anything like the jump.
			from, to := p.Began, p.Played[len(p.Played)-1][1]
			if to-from > jump {
				t.Fatalf("it has played %v, and has buffered %v", p.Played, p.Buffered)
			}
			least, most := math.Inf(1), math.Inf(-1)
			for _, kind := range []string{"video", "audio"} {
				captured := packetTimes(t, sent, kind)
				var matches int
				for digest, at := range packetTimes(t, filepath.Join(t.ArtifactDir(), kind+".mp4"), kind) {
					at += p.Offsets[kind]
					if then, found := captured[digest]; found {
						least, most = min(least, at-then), max(most, at-then)
						if at > to-3 {
							matches++
						}
					}
				}
				if matches < framerate {
					t.Fatalf("only %d of the last frames of %s are known by their bytes", matches, kind)
				}
			}
			// Had the page loaded the player again after the jump, all would be late by as much.
			if most-least > 1.0/framerate || most > jump/2 {
				t.Errorf("the frames are shown from %.3f s to %.3f s after their capture", least, most)
			}
		})
	}
}
