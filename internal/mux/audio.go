package mux

// What the frames of each audio codec say of themselves.

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/elementary"
)

// countSamples returns the length of an audio frame, which is surer than its buffer's duration.
func countSamples(f *elementary.Format, frame []byte) (int64, error) {
	const ac3Samples = 1536
	switch f.Type() {
	case elementary.AAC:
		return aacSamples(f), nil
	case elementary.Opus:
		return opusSamples(frame), nil
	case elementary.AC3:
		return ac3Samples, nil
	case elementary.EAC3:
		frames, err := splitEAC3(frame)
		if err != nil {
			return 0, fmt.Errorf("cannot read an E-AC-3 frame: %w; put ac3parse before this element", err)
		}
		return eac3Samples(frames), nil
	}
	return 0, nil
}

// aacSamples reads the AudioSpecificConfig (ISO/IEC 14496-3, 1.6.2.1).
func aacSamples(f *elementary.Format) int64 {
	const sbr, parametricStereo, lowDelay, enhancedLowDelay = 5, 29, 23, 39
	r := bits.NewReader(bytes.NewReader(f.Config))
	objectType := func() uint {
		if t := r.Read(5); t != 31 {
			return t
		}
		return 32 + r.Read(6)
	}
	rate := func() uint {
		index := r.Read(4)
		if index == 15 {
			return r.Read(24)
		}
		return [15]uint{96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350}[index]
	}
	core, coreRate := objectType(), rate()
	r.Read(4) // channelConfiguration
	if core == sbr || core == parametricStereo {
		rate() // of the extension
		core = objectType()
	}
	samples := int64(1024)
	if frameLengthFlag := r.ReadFlag(); frameLengthFlag {
		samples = 960
	}
	if core == lowDelay || core == enhancedLowDelay {
		samples /= 2
	}
	if f.SampleRate == 2*int(coreRate) {
		samples *= 2 // SBR doubles the rate
	}
	return samples
}

// opusSamples reads the TOC byte (RFC 6716, 3.1).
func opusSamples(packet []byte) int64 {
	var each int64
	switch config := packet[0] >> 3; {
	case config < 12:
		each = [...]int64{480, 960, 1920, 2880}[config&3]
	case config < 16:
		each = 480 << (config & 1)
	default:
		each = 120 << (config & 3)
	}
	switch code := packet[0] & 3; {
	case code == 0:
		return each
	case code == 3 && len(packet) > 1:
		return each * int64(max(1, packet[1]&0x3f))
	}
	return 2 * each
}

const syncWord = 0x0b77

var errNoSyncWord = errors.New("it does not begin with the sync word")

// readAC3 returns dac3 (ETSI TS 102 366, 4.3 and F.4).
func readAC3(frame []byte) (mp4.Box, error) {
	r := bits.NewReader(bytes.NewReader(frame))
	if word := r.Read(16); word != syncWord {
		return nil, errNoSyncWord
	}
	r.Read(16) // crc1
	b := &mp4.Dac3Box{FSCod: byte(r.Read(2)), BitRateCode: byte(r.Read(6) >> 1), BSID: byte(r.Read(5)), BSMod: byte(r.Read(3)), ACMod: byte(r.Read(3))}
	hasCentre, hasSurround, isStereo := b.ACMod&1 != 0 && b.ACMod != 1, b.ACMod&4 != 0, b.ACMod == 2
	for _, hasLevel := range []bool{hasCentre, hasSurround, isStereo} {
		if hasLevel {
			r.Read(2)
		}
	}
	b.LFEOn = byte(r.Read(1))
	return b, r.AccError()
}

// syncFrame is the header of one of E-AC-3's (ETSI TS 102 366, E.1.2).
type syncFrame struct {
	mp4.EC3Sub
	dependent    bool
	substream    uint
	size, blocks int64
}

func splitEAC3(data []byte) (frames []syncFrame, err error) {
	for len(data) > 0 {
		r := bits.NewReader(bytes.NewReader(data))
		if word := r.Read(16); word != syncWord {
			return nil, errNoSyncWord
		}
		f := syncFrame{dependent: r.Read(2) == 1, substream: r.Read(3), size: 2 * int64(r.Read(11)+1)}
		f.FSCod = byte(r.Read(2))
		f.blocks = [...]int64{1, 2, 3, 6}[r.Read(2)]
		if f.FSCod == 3 {
			f.blocks = 6 // at the reduced rates, those bits are fscod2
		}
		f.ACMod = byte(r.Read(3))
		f.LFEOn = byte(r.Read(1))
		f.BSID = byte(r.Read(5))
		if f.dependent {
			f.ChanLoc = readChannelMap(r, f.ACMod)
		}
		if r.AccError() != nil || f.size > int64(len(data)) || f.BSID <= 10 {
			return nil, errors.New("it is cut short, or is AC-3")
		}
		frames = append(frames, f)
		data = data[f.size:]
	}
	return frames, nil
}

// readChannelMap returns the chan_loc bits of a dependent substream (F.6.2.13).
func readChannelMap(r *bits.Reader, acmod byte) (locations uint16) {
	programmes := 1
	if acmod == 0 {
		programmes = 2 // dual mono
	}
	for range programmes {
		r.Read(5) // dialnorm
		if hasCompr := r.ReadFlag(); hasCompr {
			r.Read(8)
		}
	}
	if hasChanmap := r.ReadFlag(); !hasChanmap {
		return 0
	}
	chanmap := r.Read(16)
	for i, position := range []int{5, 6, 7, 8, 9, 10, 11, 12, 14} {
		locations |= uint16(chanmap>>(15-position)&1) << i
	}
	return locations
}

func eac3Samples(frames []syncFrame) (samples int64) {
	for _, f := range frames {
		if !f.dependent && f.substream == 0 {
			samples += 256 * f.blocks
		}
	}
	return max(256, samples)
}

// readEAC3 returns dec3.
func readEAC3(data []byte) (mp4.Box, error) {
	frames, err := splitEAC3(data)
	if err != nil {
		return nil, err
	}
	b := &mp4.Dec3Box{}
	for i, f := range frames {
		if i > 0 && !f.dependent && f.substream == 0 {
			break // the substreams begin again
		}
		if !f.dependent {
			b.EC3Subs = append(b.EC3Subs, f.EC3Sub)
		} else if len(b.EC3Subs) > 0 {
			last := &b.EC3Subs[len(b.EC3Subs)-1]
			last.NumDepSub++
			last.ChanLoc |= f.ChanLoc
		}
	}
	if len(b.EC3Subs) == 0 {
		return nil, errors.New("it has no independent substream")
	}
	rate := [...]int64{48000, 44100, 32000, 24000}[frames[0].FSCod]
	b.DataRate = uint16(min(8*int64(len(data))*rate/eac3Samples(frames)/1000, 1<<13-1))
	return b, nil
}
