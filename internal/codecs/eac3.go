package codecs

import (
	"bytes"
	"errors"
	"fmt"

	"gstlocmaf/internal/media"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/mp4"
)

var eac3 = &Codec{
	Name: "E-AC-3", Kind: media.KindAudio, In: InMP4, strings: []string{"ec-3"},
	input: media.NewCaps("audio/x-eac3", "alignment", media.List{"iec61937", "frame"}), output: media.NewCaps("audio/x-eac3"),

	readCaps: named("ec-3"), writeCaps: writeDolbyCaps, samples: countEAC3,
	writeEntry: func(_ *media.Format, frame []byte) (e Entry, err error) {
		e.Boxes, err = encoded(readEAC3(frame))
		return e, err
	},
}

func countEAC3(_ *media.Format, frame []byte) (int64, error) {
	frames, err := splitEAC3(frame)
	if err != nil {
		return 0, fmt.Errorf("cannot read an E-AC-3 frame: %w; put ac3parse before this element", err)
	}
	return eac3Samples(frames), nil
}

const syncWord = 0x0b77

var errNoSyncWord = errors.New("it does not begin with the sync word")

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
