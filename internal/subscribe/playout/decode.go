package playout

// Decode times for frames that come with none, as in LOC.

import (
	"time"

	"gstlocmaf/internal/media"
)

// decoding is a track's DecodeClock, and the time that it was last given. That time adds up the
// distances between frames. Line time would not do, since it goes back when a shift is corrected,
// and the clock would crowd every frame until it had caught up.
type decoding struct {
	clock   media.DecodeClock
	elapsed time.Duration
}

// deriveDTS returns the DTS of the frame after k.placed, which leaves with a PTS.
func (k *Track) deriveDTS(f *Frame, pts time.Duration) time.Duration {
	if k.placed != nil {
		distance := f.lineTime() - k.placed.lineTime()
		k.decode.elapsed += distance
		// After a jump, a player's track may take a shift that overlaps what has left it.
		if f.stretch != k.placed.stretch && distance < -k.disorder(f) {
			k.decode = decoding{}
		}
	}
	return k.decode.clock.Next(k.decode.elapsed, pts, f.Reorder, k.step)
}
