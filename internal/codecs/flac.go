package codecs

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	metadata "github.com/bluenviron/mediacommon/v2/pkg/codecs/flac"

	"gstlocmaf/internal/media"
)

// flac has the start of a FLAC file for its configuration: the marker and STREAMINFO (RFC 9639, 8.2).
var flac = &Codec{
	Name: "FLAC", Kind: media.KindAudio, In: InMP4 | InLOC, strings: []string{"flac"},
	input: media.NewCaps("audio/x-flac", "framed", true), output: media.NewCaps("audio/x-flac", "framed", true),

	readCaps: readFLACCaps, writeCaps: writeFLACCaps, readEntry: readFLACEntry, writeEntry: flacEntry, readFrame: readFLACFrame,
}

const (
	flacMarker = "fLaC"
	// flacInOgg precedes the marker in streamheader, and says that one more header follows (10.1).
	flacInOgg = "\x7fFLAC\x01\x00\x00\x01"
	// The headers of metadata blocks: STREAMINFO with and without more to follow, and a last comment that is empty.
	firstStreamInfo, onlyStreamInfo = "\x00\x00\x00\x22", "\x80\x00\x00\x22"
	emptyComment                    = "\x84\x00\x00\x08\x00\x00\x00\x00\x00\x00\x00\x00"
	streamInfoSize                  = 34
)

// streamInfoIn returns the body of STREAMINFO, which is 8 bytes into a configuration and into dfLa, or nil.
func streamInfoIn(data []byte) (body []byte, info metadata.StreamInfo) {
	const at = 8
	if len(data) < at || info.Unmarshal(data[at:]) != nil {
		return nil, info
	}
	return data[at : at+streamInfoSize], info
}

func flacConfig(streamInfo []byte) []byte {
	return append([]byte(flacMarker+onlyStreamInfo), streamInfo...)
}

func readFLACCaps(caps media.Caps, f *media.Format) error {
	header := caps.Buffer("streamheader")
	body, info := streamInfoIn(header[max(0, bytes.Index(header, []byte(flacMarker))):])
	if body == nil {
		return errNoConfig
	}
	f.Codec, f.Config = "flac", flacConfig(body)
	f.SampleRate, f.Channels = int(info.SampleRate), int(info.ChannelCount)
	return nil
}

func writeFLACCaps(caps media.Caps, f *media.Format) media.Caps {
	body, _ := streamInfoIn(f.Config)
	if body == nil {
		return caps
	}
	return caps.With("streamheader", media.Array{slices.Concat([]byte(flacInOgg+flacMarker+firstStreamInfo), body), []byte(emptyComment)})
}

func readFLACEntry(f *media.Format, _ []byte) {
	if body, _ := streamInfoIn(f.Config); body != nil {
		f.Config = flacConfig(body)
	}
}

func flacEntry(f *media.Format, _ []byte) (Entry, error) {
	_, info := streamInfoIn(f.Config)
	return Entry{Name: "fLaC", SampleSize: int(info.BitDepth), Boxes: newBox("dfLa", uint32(0), f.Config[len(flacMarker):])}, nil
}

// readFLACFrame reads the block size in a frame's header (9.1).
func readFLACFrame(_ *media.Format, data []byte) (size, samples int, err error) {
	const syncCode, numberAt, lastBlockType = 0xfff8, 4, 6
	isMetadata := data[0]&0x7f <= lastBlockType && len(data) >= 4 && int(binary.BigEndian.Uint32(data)&0xffffff) == len(data)-4
	if isMetadata || bytes.HasPrefix(data, []byte(flacMarker)) || bytes.HasPrefix(data, []byte(flacInOgg[:5])) {
		return len(data), 0, nil
	}
	var header [16]byte
	copy(header[:], data)
	uncommon := header[numberAt+max(1, bits.LeadingZeros8(^header[numberAt])):] // after a number that is coded as UTF-8 is
	switch code := header[2] >> 4; {
	case binary.BigEndian.Uint16(header[:])&^1 != syncCode || code == 0:
		return len(data), 0, errors.New("it does not begin with the sync code")
	case code == 1:
		samples = 192
	case code <= 5:
		samples = 144 << code
	case code == 6:
		samples = int(uncommon[0]) + 1
	case code == 7:
		samples = int(binary.BigEndian.Uint16(uncommon)) + 1
	default:
		samples = 1 << code
	}
	return len(data), samples, nil
}
