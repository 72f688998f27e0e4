package codecs

import (
	"errors"
	"slices"
	"time"

	"gstlocmaf/internal/media"
)

// frameReader reads the audio frame at the start of some data, and corrects the format by it.
// A size beyond the data asks for more, and so does errShort. With another error, size is how much to skip.
// No samples and no error is a header, which is no frame.
type frameReader func(f *media.Format, data []byte) (size, samples int, err error)

var errShort = errors.New("it is cut short")

// audioFramer finds the frames in buffers that a demuxer may have cut anywhere.
type audioFramer struct {
	read frameReader
	// take gets each frame, and is told whether that ends its buffer.
	take func(p *Parser, frame media.Frame, f media.Format, isLast bool) error

	rest    []byte      // the start of a frame, or one that waits for the next to confirm it
	buffers []buffer    // that the bytes at hand came in
	latest  audioFormat // of the last frame
	lost    bool        // the last bytes were no frame
}

// buffer has the timestamp of the first frame that begins in it.
type buffer struct {
	media.Meta
	size, left int
}

// audioFormat is what each frame's header may say anew.
type audioFormat struct {
	codec          string
	rate, channels int
}

func audioFormatOf(f *media.Format) audioFormat {
	return audioFormat{f.Codec, f.SampleRate, f.Channels}
}

func emitAudio(p *Parser, frame media.Frame, f media.Format, _ bool) error {
	p.describe(f, nil)
	return p.emit(frame)
}

func durationOf(samples, rate int) time.Duration {
	return (time.Duration(samples)*time.Second + time.Duration(rate/2)) / time.Duration(rate)
}

// peek returns the format and size of the frame that data begins with.
func (a *audioFramer) peek(p *Parser, data []byte) (format audioFormat, size int, err error) {
	f := p.fromCaps
	size, _, err = a.read(&f, data)
	return audioFormatOf(&f), size, err
}

// confirm returns an error unless a frame's header is to be believed. Damage can change one, and
// audio data can look like one, so a format that is news must be that of the next frame too.
func (a *audioFramer) confirm(p *Parser, format audioFormat, data []byte, size int) error {
	isKnown := format == a.latest || format == audioFormatOf(&p.fromCaps)
	isWholeBuffer := a.buffers[0].size == size && a.buffers[0].left == size
	switch {
	case size > len(data):
		return errShort
	case isKnown, isWholeBuffer && a.latest == audioFormat{}:
		return nil
	case size == len(data):
		return errShort
	}
	next, _, err := a.peek(p, data[size:])
	if err == nil && next == format || errors.Is(err, errShort) {
		return err
	}
	return errors.New("its header disagrees with those around it")
}

// cutsShort reports whether a buffer begins with a frame although the last is not whole.
func (a *audioFramer) cutsShort(p *Parser, in media.Frame) bool {
	if p.codec.Unframed {
		return in.PTS != media.None
	}
	_, size, err := a.peek(p, a.rest)
	isWhole := err == nil && size <= len(a.rest)
	format, _, err := a.peek(p, in.Data)
	return !isWhole && err == nil && (format == a.latest || a.latest == audioFormat{})
}

func (a *audioFramer) write(p *Parser, in media.Frame) error {
	if len(a.rest) > 0 && (in.Flags&media.Discont != 0 || a.cutsShort(p, in)) {
		_ = a.drain(p)
	}
	data := in.Data
	if len(a.rest) > 0 {
		data, a.rest = append(a.rest, data...), nil
	} else {
		a.buffers = a.buffers[:0]
	}
	a.buffers = append(a.buffers, buffer{in.Meta, len(in.Data), len(in.Data)})
	for len(data) > 0 {
		f := p.fromCaps
		size, samples, err := a.read(&f, data)
		if err == nil && samples > 0 {
			if err = a.confirm(p, audioFormatOf(&f), data, size); err != nil {
				size = 1
			}
		}
		switch {
		case errors.Is(err, errShort):
			a.rest = slices.Clone(data)
			return nil
		case err != nil:
			a.skip(p, err)
		case samples > 0 && f.SampleRate <= 0:
			return p.drop("rate", errors.New("the caps have no sample rate; put the codec's parser before this element"))
		case samples > 0:
			frame, isLast := media.Frame{Meta: a.buffers[0].Meta, Data: data[:size]}, size == len(data)
			frame.Duration, frame.TrimEnd = durationOf(samples, f.SampleRate), 0
			if isLast {
				frame.TrimEnd = in.TrimEnd
			}
			a.buffers[0].Meta, a.latest, a.lost = media.Untimed(0), audioFormatOf(&f), false
			if err := a.take(p, frame, f, isLast); err != nil {
				return err
			}
		}
		data = data[size:]
		a.consume(size)
	}
	return nil
}

func (a *audioFramer) consume(size int) {
	for len(a.buffers) > 1 && size >= a.buffers[0].left {
		size -= a.buffers[0].left
		a.buffers = a.buffers[1:]
	}
	a.buffers[0].left -= size
}

// skip counts one drop for all that lies between two frames.
func (a *audioFramer) skip(p *Parser, why error) {
	if !a.lost {
		a.lost = true
		_ = p.dropDamaged(why)
	}
}

func (a *audioFramer) drain(p *Parser) error {
	if len(a.rest) > 0 {
		a.rest = nil
		a.skip(p, errShort)
	}
	return nil
}

// readSamples is for a codec with no frames of its own, whose samples each have so many bytes.
func readSamples(f *media.Format, data []byte, width int) (size, samples int, err error) {
	each := width * f.Channels
	if each <= 0 {
		return len(data), 0, errors.New("its caps have no channels")
	}
	if len(data) < each {
		return len(data), 0, errShort
	}
	return len(data) - len(data)%each, len(data) / each, nil
}
