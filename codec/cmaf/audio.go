package cmaf

import (
	"fmt"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/box"
)

// channelsOfLayout is by ChannelConfiguration (ISO/IEC 23091-3), which AAC and MPEG-H share.
var channelsOfLayout = [...]int{1: 1, 2, 3, 4, 5, 6, 8, 2, 3, 4, 7, 8, 24, 8, 12, 10, 12, 14, 12, 14}

// readAudio corrects the sample entry's channels and rate, which many codecs leave at a
// default, by the codec's own box.
func (d *Description) readAudio() {
	defer ignorePanic()
	switch config := d.Config; {
	case d.Format == "mp4a" && len(config) >= 2:
		d.readAACLayout()
	case d.Format == "Opus" && len(config) >= 2:
		d.Channels = int(config[1])
	case d.Format == "fLaC" && len(config) >= 21:
		info := config[18:] // in STREAMINFO
		d.SampleRate = int(info[0])<<12 | int(info[1])<<4 | int(info[2]>>4)
		d.Channels = int(info[2]>>1&7) + 1
	}
	for t, body := range box.All(d.Boxes) {
		switch name := t.String(); {
		case name == "srat" && len(body) >= 8:
			f := box.Fields{Data: body[4:]}
			d.SampleRate = int(f.U32())
		case name == "mhaC" && len(body) >= 3:
			d.Codec = fmt.Sprintf("%s.0x%02X", d.Format, body[1])
			d.setLayout(body[2])
		case name == "dac3", name == "dec3", name == "dac4":
			d.readDolby(box.Append(nil, t, body))
		}
	}
}

// escapeObjectType says that an AudioSpecificConfig has six more bits of audioObjectType.
const escapeObjectType = 31

// readAACLayout reads an AudioSpecificConfig whose channelConfiguration is at its usual place.
func (d *Description) readAACLayout() {
	const parametricStereo, explicitRate = "mp4a.40.29", 15
	objectType := d.Config[0] >> 3
	rateIndex := d.Config[0]&7<<1 | d.Config[1]>>7
	if objectType == escapeObjectType || rateIndex == explicitRate || d.Codec == parametricStereo {
		return
	}
	// A mono core may have parametric stereo that only the frames tell of.
	if layout := d.Config[1] >> 3 & 15; layout > 2 {
		d.setLayout(layout)
	}
}

func (d *Description) setLayout(layout byte) {
	if layout > 0 && int(layout) < len(channelsOfLayout) {
		d.Channels = channelsOfLayout[layout]
	}
}

func (d *Description) readDolby(whole []byte) {
	decoded, err := mp4.DecodeBoxSR(0, bits.NewFixedSliceReader(whole))
	if err != nil {
		return
	}
	switch b := decoded.(type) {
	case *mp4.Dac3Box:
		d.Channels, _ = b.ChannelInfo()
	case *mp4.Dec3Box:
		d.Channels, _ = b.ChannelInfo()
	case *mp4.Dac4Box:
		// ETSI TS 103 190-2, E.13. mdcompat ends the presentation's first byte.
		if len(b.Presentations) > 0 && len(b.Presentations[0].PresentationData) > 0 {
			first := b.Presentations[0]
			d.Codec = fmt.Sprintf("ac-4.%02x.%02x.%02x", b.BitstreamVersion, first.PresentationVersion, first.PresentationData[0]&7)
		}
	}
}
