package codecs

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

// keyFramePatience is how much video may pass before the user is told that none of it can be sent.
const keyFramePatience = 5 * time.Second

// Parser turns the buffers of one stream into whole frames, in running time, from a key frame on.
// A subscriber can join at each key frame. A buffer that is of no use is dropped, counted and warned of.
type Parser struct {
	media.Stamper
	// Emit takes each frame. Its data is valid only during the call.
	Emit    func(*media.Frame) error
	MaxSize int
	Counts  *media.Faults
	// NeedsNoConfig says that the container can describe video by its caps alone.
	NeedsNoConfig bool

	codec       *Codec
	framer      framer
	fromCaps    media.Format
	orientation string

	track   *media.Format // replaced whenever the stream needs another header
	isRead  bool          // some key frame of the video could be
	profile any           // what else decoders of that track rely on

	joined  bool           // a key frame has come since the last flush
	emitted bool           // some frame has left
	waiting *time.Duration // since when frames have come with no key frame
	fault   error          // why the last buffer was dropped
	overrun int            // pictures that have gone on from past the end of the segment
	frame   media.Frame
}

// framer is a codec's part of a Parser. It calls describe before each key frame, and then emit or drop.
type framer interface {
	write(p *Parser, in media.Frame) error
}

// A framer may also want each change of the caps, or hold a frame back until the end.
type (
	configurer interface{ configure(config []byte) }
	drainer    interface{ drain(p *Parser) error }
)

// framerFunc is a framer with no state.
type framerFunc func(*Parser, media.Frame) error

func (f framerFunc) write(p *Parser, in media.Frame) error { return f(p, in) }

func stateless(f framerFunc) func() framer { return func() framer { return f } }

// SetCaps takes effect at the next key frame, since a parser may add to the caps within a group.
func (p *Parser) SetCaps(caps media.Caps) error {
	codec, format, err := fromCaps(caps)
	if err != nil {
		return err
	}
	if codec != p.codec {
		err = p.drain()
		p.codec, p.framer = codec, codec.startFramer()
		p.track, p.isRead, p.joined = nil, false, false
	}
	p.fromCaps = format
	if c, wants := p.framer.(configurer); wants {
		c.configure(format.Config)
	}
	if codec.Kind == media.KindData {
		p.describe(format, nil)
	}
	return err
}

// SetTags takes those of the stream.
func (p *Parser) SetTags(tags media.Tags) { p.orientation = cmp.Or(tags.Orientation, p.orientation) }

// SetSegment takes the stream's segment.
func (p *Parser) SetSegment(s media.Segment) {
	p.Segment = s
	p.overrun = 0
}

// Format returns that of the last frame, or for data, of the caps.
func (p *Parser) Format() *media.Format { return p.track }

// Flush says that the next frame does not follow the last.
func (p *Parser) Flush() {
	p.Stamper.Flush()
	p.joined, p.waiting, p.overrun = false, nil, 0
	if _, holds := p.framer.(drainer); holds {
		p.framer = p.codec.startFramer()
	}
}

// Write takes the next buffer. An error is from Emit.
func (p *Parser) Write(b *media.Buffer) error {
	switch {
	case p.codec == nil:
		return errors.New("a frame has come before any caps; put the codec's parser before this element")
	case b.Size > p.MaxSize:
		return p.drop("size", fmt.Errorf("a frame of %d bytes is over the limit of %d; raise max-object-size", b.Size, p.MaxSize))
	case b.Size == 0:
		return nil
	}
	return p.framer.write(p, media.Frame{Meta: b.Meta, Data: b.View()})
}

// End says why, if the stream has had buffers and no frame.
func (p *Parser) End() error {
	if err := p.drain(); err != nil || p.emitted {
		return err
	}
	if p.fault == nil && p.waiting != nil {
		p.warnOfKeyFrame("before the end")
	}
	return p.fault
}

func (p *Parser) drain() error {
	if d, holds := p.framer.(drainer); holds {
		return d.drain(p)
	}
	return nil
}

// drop always returns nil, since the stream goes on.
func (p *Parser) drop(kind string, why error) error {
	p.fault = why
	p.Counts.Dropped.Add(1)
	p.Warnings.Warn(kind, fmt.Errorf("%w. Such frames are dropped, and stats counts them", why))
	return nil
}

func (p *Parser) dropDamaged(why error) error {
	return p.drop("damage", fmt.Errorf("cannot read a frame of %s: %w; check the encoder, or put the codec's parser before this element", p.codec.Name, why))
}

// isOpaque reports whether video that cannot be read is to go by its caps and flags. An application
// may have encrypted it, or made it up for a test. Once a key frame has been read, such a frame is damaged.
func (p *Parser) isOpaque() bool {
	return !p.isRead && (len(p.fromCaps.Config) > 0 || p.NeedsNoConfig && !p.codec.NALUnits)
}

// unreadable takes a frame of video that cannot be read.
func (p *Parser) unreadable(f media.Frame, why error) error {
	if !p.isOpaque() {
		return p.dropDamaged(why)
	}
	p.Warnings.Warn("opaque", fmt.Errorf("cannot read the %s stream: %w. It goes out as its caps and flags describe it; check the encoder",
		p.codec.Name, why))
	if f.Flags&media.Delta == 0 {
		format := p.fromCaps
		format.Codec = cmaf.CodecString(format.Codec, format.Config)
		format.Reorder = p.codec.ReorderDepth(format.Config, nil)
		p.describe(format, nil)
		p.isRead = false
	}
	return p.emit(f)
}

// mend notes that a frame goes on without a damaged part.
func (p *Parser) mend(why error) {
	p.Counts.Mended.Add(1)
	p.Warnings.Warn("mend", fmt.Errorf("a damaged part of the %s stream is left out: %w; check the encoder. stats counts such frames", p.codec.Name, why))
}

// describe takes what a key frame says of the stream, and reports whether that begins a new track.
// If profile is not nil, it stands for the codec string and the configuration, which an encoder may
// change with its bitrate.
func (p *Parser) describe(f media.Format, profile any) (renewed bool) {
	p.isRead = true
	if p.codec.IsVideo() {
		f.Orientation = orientation(p.orientation)
	}
	if p.track != nil && profile == p.profile {
		same := f
		if profile != nil {
			same.Codec, same.Config = p.track.Codec, p.track.Config
		}
		if same.Equal(p.track) {
			return false
		}
	}
	p.track, p.profile = new(f), profile
	return true
}

// emit takes a whole frame. That of audio has its duration.
func (p *Parser) emit(f media.Frame) error {
	length := max(0, f.Duration)
	if p.codec.IsVideo() {
		length = cmp.Or(length, p.fromCaps.Interval())
	} else {
		f.Flags &^= media.Delta
	}
	if f.TrimStart > 0 && p.codec.Kind == media.KindAudio {
		length = max(1, length-durationOf(int(f.TrimStart), p.track.SampleRate)) // its timestamp is that of what is heard
	}
	f.Meta = p.Stamp(f.Meta, p.codec.Kind, length)
	if !p.joined && f.Flags&media.Delta != 0 {
		p.awaitKeyFrame(f.PTS)
		return nil
	}
	f.Format = p.track
	f.Edit = media.Edit{End: p.segmentEnd(), MayGoOn: true}
	if inside := p.clip(&f); !inside {
		return nil
	}
	p.joined, p.emitted, p.frame = true, true, f
	return p.Emit(&p.frame)
}

func (p *Parser) awaitKeyFrame(now time.Duration) {
	p.Counts.Dropped.Add(1)
	if p.waiting == nil {
		p.waiting = &now
	}
	if now-*p.waiting >= keyFramePatience {
		p.warnOfKeyFrame(fmt.Sprint("in ", keyFramePatience))
	}
}

func (p *Parser) warnOfKeyFrame(when string) {
	p.Warnings.Warn("key frame", fmt.Errorf("the %s stream has had no key frame %s, so none of it is sent; "+
		"have the encoder make one every few seconds", p.codec.Name, when))
}

// segmentEnd returns the running time at which the segment stops, or 0.
func (p *Parser) segmentEnd() time.Duration {
	if s := p.Segment; s.Timed && s.Stop != media.None && s.Rate > 0 {
		return s.Running(s.Stop)
	}
	return 0
}

// clip is false for a frame outside the segment that is not needed. A demuxer sends those for a
// decoder to use. An edit hides the ones that go on.
func (p *Parser) clip(f *media.Frame) (send bool) {
	start, end := p.Segment.Base, f.Edit.End
	isPast := end > 0 && f.PTS >= end
	isEarly := start > 0 && f.Duration > 0 && f.PTS+f.Duration <= start
	switch {
	case !p.codec.IsVideo():
		return !isPast && !isEarly
	case !isPast:
		return true
	}
	// A picture that is decoded later and shown in time may refer to it.
	p.overrun++
	f.Flags |= media.Delta
	return p.overrun <= f.Format.Reorder && f.DTS < end && p.joined
}
