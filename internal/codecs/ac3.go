package codecs

import (
	"github.com/Eyevinn/mp4ff/mp4"
	dolby "github.com/bluenviron/mediacommon/v2/pkg/codecs/ac3"

	"gstlocmaf/internal/media"
)

var ac3 = &Codec{
	Name: "AC-3", Kind: media.KindAudio, In: InMP4, strings: []string{"ac-3"},
	input: media.NewCaps("audio/x-ac3", "alignment", "frame"), output: media.NewCaps("audio/x-ac3"),

	readCaps: named("ac-3"), writeCaps: writeDolbyCaps, writeEntry: ac3Entry,
	readFrame: readAC3Frame,
}

// dolbyHeaderSize is enough of a syncframe to read it by.
const dolbyHeaderSize = 8

func readAC3Frame(f *media.Format, data []byte) (size, samples int, err error) {
	if len(data) < dolbyHeaderSize {
		return 0, 0, errShort
	}
	info, bsi, err := readAC3(data)
	if err != nil {
		return 1, 0, err
	}
	f.SampleRate, f.Channels = info.SampleRate(), bsi.ChannelCount()
	return info.FrameSize(), dolby.SamplesPerFrame, nil
}

func writeDolbyCaps(caps media.Caps, _ *media.Format) media.Caps {
	return caps.With("framed", true, "alignment", "frame")
}

// readAC3 reads the start of a syncframe (ETSI TS 102 366, 4.3).
func readAC3(frame []byte) (info dolby.SyncInfo, bsi dolby.BSI, err error) {
	const bsiAt = 5
	if err := info.Unmarshal(frame); err != nil {
		return info, bsi, err
	}
	err = bsi.Unmarshal(frame[bsiAt:])
	return info, bsi, err
}

// ac3Entry writes dac3 (F.4).
func ac3Entry(_ *media.Format, frame []byte) (e Entry, err error) {
	info, bsi, err := readAC3(frame)
	e.Boxes, err = encoded(&mp4.Dac3Box{
		FSCod: info.Fscod, BitRateCode: info.Frmsizecod >> 1, BSID: bsi.Bsid, BSMod: bsi.Bsmod, ACMod: bsi.Acmod, LFEOn: bit(bsi.LfeOn),
	}, err)
	return e, err
}
