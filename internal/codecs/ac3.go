package codecs

import (
	"github.com/Eyevinn/mp4ff/mp4"
	syncframe "github.com/bluenviron/mediacommon/v2/pkg/codecs/ac3"

	"gstlocmaf/internal/media"
)

var ac3 = &Codec{
	Name: "AC-3", Kind: media.KindAudio, In: InMP4, strings: []string{"ac-3"},
	input: media.NewCaps("audio/x-ac3", "alignment", "frame"), output: media.NewCaps("audio/x-ac3"),

	readCaps: named("ac-3"), writeCaps: writeDolbyCaps, writeEntry: ac3Entry,
	samples: func(*media.Format, []byte) (int64, error) { return syncframe.SamplesPerFrame, nil },
}

func writeDolbyCaps(caps media.Caps, _ *media.Format) media.Caps {
	return caps.With("framed", true, "alignment", "frame")
}

// readAC3 reads the start of a syncframe (ETSI TS 102 366, 4.3).
func readAC3(frame []byte) (info syncframe.SyncInfo, bsi syncframe.BSI, err error) {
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
