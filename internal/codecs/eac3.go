package codecs

import (
	"bytes"
	"errors"
	"time"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/mp4"
	enhanced "github.com/bluenviron/mediacommon/v2/pkg/codecs/eac3"

	"gstlocmaf/internal/media"
)

var eac3 = &Codec{
	Name: "E-AC-3", Kind: media.KindAudio, In: InMP4, strings: []string{"ec-3"},
	input: media.NewCaps("audio/x-eac3", "alignment", media.List{"iec61937", "frame"}), output: media.NewCaps("audio/x-eac3"),

	readCaps: named("ec-3"), writeCaps: writeDolbyCaps, newFramer: newEAC3Framer,
	writeEntry: func(_ *media.Format, frame []byte) (e Entry, err error) {
		e.Boxes, err = encoded(dec3Of(frame), nil)
		return e, err
	},
}

const blockSamples, frameBlocks = 256, 6

// syncframe is the header of one (ETSI TS 102 366, E.1.2).
type syncframe struct {
	mp4.EC3Sub
	dependent          bool
	substream          byte
	size, blocks, rate int
}

// leads reports whether it is of the first substream. The others that follow it are for the same time.
func (s *syncframe) leads() bool { return !s.dependent && s.substream == 0 }

func readSyncframe(data []byte) (s syncframe, err error) {
	if len(data) < dolbyHeaderSize {
		return s, errShort
	}
	// The first substream may be plain AC-3, as on Blu-ray.
	if info, bsi, err := readAC3(data); err == nil {
		sub := mp4.EC3Sub{FSCod: info.Fscod, BSID: bsi.Bsid, BSMod: bsi.Bsmod, ACMod: bsi.Acmod, LFEOn: bit(bsi.LfeOn)}
		return syncframe{EC3Sub: sub, size: info.FrameSize(), blocks: frameBlocks, rate: info.SampleRate()}, nil
	}
	var info enhanced.SyncInfo
	if err := info.Unmarshal(data); err != nil {
		return s, err
	}
	if info.FrameSize() < dolbyHeaderSize {
		return s, errors.New("it is shorter than its header")
	}
	s = syncframe{
		EC3Sub:    mp4.EC3Sub{FSCod: info.Fscod, BSID: info.Bsid, ACMod: info.Acmod, LFEOn: bit(info.Lfeon)},
		dependent: info.Strmtyp == 1, substream: info.Substreamid, size: info.FrameSize(), blocks: info.NumBlocks(), rate: info.SampleRate(),
	}
	if s.dependent {
		s.ChanLoc = readChannelMap(data, s.ACMod)
	}
	return s, nil
}

// readChannelMap returns the chan_loc bits of a dependent substream (F.6.2.13).
func readChannelMap(data []byte, acmod byte) (locations uint16) {
	const bsidAt = 5
	r := bits.NewReader(bytes.NewReader(data[bsidAt:]))
	r.Read(5)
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

// dec3Of describes a frame from an eac3Framer (F.6).
func dec3Of(frame []byte) *mp4.Dec3Box {
	b := &mp4.Dec3Box{}
	first, _ := readSyncframe(frame)
	size := 0
	for size < len(frame) {
		s, _ := readSyncframe(frame[size:])
		if s.leads() && size > 0 {
			break // the substreams begin again
		}
		size += s.size
		if s.dependent {
			last := &b.EC3Subs[len(b.EC3Subs)-1]
			last.NumDepSub++
			last.ChanLoc |= s.ChanLoc
		} else {
			b.EC3Subs = append(b.EC3Subs, s.EC3Sub)
		}
	}
	b.DataRate = uint16(min(8*int64(size)*int64(first.rate)/int64(first.blocks*blockSamples)/1000, 1<<13-1))
	return b
}

// maxSubstreams is that of eight programmes, each with eight dependent substreams.
const maxSubstreams = 8 * 9

// eac3Framer keeps the substreams of a time together. It holds only the first frame back, to count them.
type eac3Framer struct {
	audioFramer
	frame  media.Frame
	format media.Format
	blocks int // in frame

	substreams int // that a time has, or 0 while that is not known
	seen       int // of the latest time

	// ac3parse gives each substream a time of its own, and so stamps ever later.
	next, excess time.Duration
}

func newEAC3Framer() framer {
	e := &eac3Framer{}
	e.take = e.gather
	e.read = func(f *media.Format, data []byte) (size, samples int, err error) {
		s, err := readSyncframe(data)
		f.SampleRate = s.rate
		return max(1, s.size), s.blocks * blockSamples, err
	}
	return e
}

func (e *eac3Framer) gather(p *Parser, in media.Frame, f media.Format, isLast bool) (err error) {
	s, _ := readSyncframe(in.Data)
	e.correct(&in.Meta, s.leads())
	switch {
	case s.leads():
		if e.seen > 0 && e.seen != e.substreams {
			e.substreams = e.seen
			err = e.send(p)
		}
		if e.blocks == 0 {
			e.frame.Meta, e.format = in.Meta, f
		}
		e.seen, e.blocks = 0, e.blocks+s.blocks
	case e.blocks == 0 || e.seen == maxSubstreams:
		e.substreams, e.seen = 0, 0
		return p.dropDamaged(errors.New("a substream has no independent substream before it"))
	}
	e.frame.Data = append(e.frame.Data, in.Data...)
	e.seen++
	if err == nil && e.seen == e.substreams && (isLast || e.blocks >= frameBlocks) {
		return e.send(p)
	}
	return err
}

// correct takes off what a parser has added to a timestamp for further substreams.
func (e *eac3Framer) correct(m *media.Meta, leads bool) {
	if m.PTS == media.None {
		return
	}
	follows := (m.PTS - e.next).Abs() < m.Duration/2
	e.next = m.PTS + m.Duration
	switch {
	case !follows:
		e.excess = 0
	case !leads:
		e.excess += m.Duration
	}
	m.PTS, m.DTS = max(0, m.PTS-e.excess), media.None
}

func (e *eac3Framer) send(p *Parser) error {
	if e.blocks == 0 {
		return nil
	}
	frame := e.frame
	frame.Duration = durationOf(e.blocks*blockSamples, e.format.SampleRate)
	e.frame.Data, e.blocks = e.frame.Data[:0], 0
	e.format.Channels, _ = dec3Of(frame.Data).ChannelInfo()
	return emitAudio(p, frame, e.format, true)
}

func (e *eac3Framer) drain(p *Parser) error { return errors.Join(e.audioFramer.drain(p), e.send(p)) }
