package moqsink

// A pad is the publish.Encoder of its stream.

import (
	"errors"
	"fmt"
	"time"

	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/publish/bitrate"
)

var _ publish.Encoder = (*pad)(nil)

// BitrateRange implements publish.Encoder.
func (p *pad) BitrateRange() (least, most int64) {
	return int64(minBitrate.Get(&p.Object)), int64(maxBitrate.Get(&p.Object))
}

// SetBitrate implements publish.Encoder.
func (p *pad) SetBitrate(bitsPerSecond int64) {
	p.unlessReleased(func(st *stream) {
		running := p.sink.RunHandlers(&p.Object, func() { targetBitrate.Set(&p.Object, int(min(bitsPerSecond, mostBitrate))) })
		if !running || maxBitrate.Get(&p.Object) == 0 {
			return
		}
		if err := p.steer(bitsPerSecond); err != nil {
			p.warnOfEncoder(st, err)
		}
	})
}

// Overshoots implements publish.Encoder.
func (p *pad) Overshoots(produced, asked int64) {
	p.unlessReleased(func(st *stream) {
		p.warnOfEncoder(st, fmt.Errorf("the encoder makes %d bit/s when it is asked for %d", produced, asked))
	})
}

func (p *pad) warnOfEncoder(st *stream, why error) {
	if warned := st.unsteerable.Swap(true); !warned {
		p.sink.Warn(fmt.Errorf("max-bitrate of sink_%d has no effect: %w; change the encoder or its mode, "+
			"or have the application follow target-bitrate", p.index, why))
	}
}

func (p *pad) steer(bitsPerSecond int64) error {
	encoder := p.VideoEncoder()
	if encoder == nil {
		return errors.New("there is no video encoder upstream")
	}
	defer encoder.Release()
	return bitrate.Steer(encoder, bitsPerSecond, int64(maxBitrate.Get(&p.Object)))
}

// RequestKeyFrame implements publish.Encoder.
func (p *pad) RequestKeyFrame(at time.Duration) {
	p.unlessReleased(func(*stream) { p.Pad.RequestKeyFrame(at) })
}

// unlessReleased is for a thread other than the pad's own, under which the application
// could free it.
func (p *pad) unlessReleased(use func(*stream)) {
	p.sink.mu.Lock()
	st := p.stream
	if st == nil || p.released {
		p.sink.mu.Unlock()
		return
	}
	release := p.Hold()
	defer release()
	p.sink.mu.Unlock()
	use(st)
}
