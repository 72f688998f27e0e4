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
	rest media.Frame // the start of a frame
}

func emitAudio(p *Parser, frame media.Frame, f media.Format, _ bool) error {
	p.describe(f, nil)
	return p.emit(frame)
}

func durationOf(samples, rate int) time.Duration {
	return (time.Duration(samples)*time.Second + time.Duration(rate/2)) / time.Duration(rate)
}

// continues reports whether data begins with a frame like those before it.
func (a *audioFramer) continues(p *Parser, data []byte) bool {
	f := p.fromCaps
	_, _, err := a.read(&f, data)
	return err == nil && (p.track == nil || f.Codec == p.track.Codec && f.SampleRate == p.track.SampleRate)
}

func (a *audioFramer) write(p *Parser, in media.Frame) error {
	if len(a.rest.Data) > 0 && (in.Flags&media.Discont != 0 || a.continues(p, in.Data)) {
		_ = a.drain(p)
	}
	// A buffer's timestamp is that of the first frame which begins in it.
	data, m, carried := in.Data, in.Meta, len(a.rest.Data) > 0
	if carried {
		data, m = append(a.rest.Data, in.Data...), a.rest.Meta
		a.rest.Data = nil
	}
	for lost := false; len(data) > 0; {
		f := p.fromCaps
		size, samples, err := a.read(&f, data)
		switch {
		case lost && !a.continues(p, data):
			size = 1 // audio data can look like the start of a frame
		case errors.Is(err, errShort), err == nil && size > len(data):
			a.rest = media.Frame{Meta: m, Data: slices.Clone(data)}
			return nil
		case err != nil:
			lost = true
			_ = p.dropDamaged(err)
		case samples > 0 && f.SampleRate <= 0:
			return p.drop("rate", errors.New("the caps have no sample rate; put the codec's parser before this element"))
		case samples > 0:
			isLast := size == len(data)
			m.Duration, m.TrimEnd = durationOf(samples, f.SampleRate), 0
			if isLast {
				m.TrimEnd = in.TrimEnd
			}
			if err := a.take(p, media.Frame{Meta: m, Data: data[:size]}, f, isLast); err != nil {
				return err
			}
			m, lost = media.Untimed(0), false
			if carried {
				m, carried = in.Meta, false
			}
		}
		data = data[size:]
	}
	return nil
}

func (a *audioFramer) drain(p *Parser) error {
	if len(a.rest.Data) == 0 {
		return nil
	}
	a.rest.Data = nil
	return p.dropDamaged(errShort)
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
