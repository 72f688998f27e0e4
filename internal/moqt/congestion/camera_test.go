package congestion_test

import (
	"time"

	"gstlocmaf/internal/publish/bitrate"
)

// A camera makes 30 frames a second. Each second's first is five times the others' size.
const (
	frameRate    = 30
	keyFrameSize = 5
	groupSize    = frameRate - 1 + keyFrameSize
)

// camera writes video to a flow.
type camera struct {
	*flow
	bitrate int
	made    float64 // bytes
}

func (f *flow) video(bitrate int) *camera {
	c := &camera{flow: f, bitrate: bitrate}
	c.write(0)
	return c
}

func (c *camera) write(n int) {
	size := float64(c.bitrate) / 8 / groupSize
	if n%frameRate == 0 {
		size *= keyFrameSize
	}
	c.made += size
	c.written = int(c.made / packetSize)
	c.frames = append(c.frames, frame{c.written, c.now})
	c.send()
	c.at(c.now+second/frameRate, func() { c.write(n + 1) })
}

// steer lets the path choose the bitrate, up to what it is now, as max-bitrate does.
func (c *camera) steer() {
	governor := bitrate.NewGovernor(c.clock(), int64(c.bitrate))
	target := bitrate.Target{Max: int64(c.bitrate)}
	var tick func()
	tick = func() {
		s := bitrate.Sample{
			Now: c.clock(), RTT: 2 * c.up.Delay, Delivered: uint64(c.acked), Lost: uint64(c.lost),
			Backlog: int64(c.written-c.next) * packetSize,
		}
		s.Least, s.Most = target.Bounds()
		target.Set(s.Now, governor.Update(s))
		c.bitrate = int(target.Rate())
		c.at(c.now+bitrate.Interval, tick)
	}
	c.at(c.now+bitrate.Interval, tick)
}

// keyFrameTime returns how long a key frame takes at a rate.
func keyFrameTime(bitrate int, rate float64) time.Duration {
	return time.Duration(float64(bitrate) * keyFrameSize / groupSize / rate * float64(second))
}
