package codecs

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	packet "github.com/bluenviron/mediacommon/v2/pkg/codecs/opus"

	"gstlocmaf/internal/media"
)

// opus has OpusHead (RFC 7845, 5.1) for its configuration. Mono and stereo from RTP have none.
var opus = &Codec{
	Name: "Opus", Kind: media.KindAudio, In: InMP4 | InLOC, strings: []string{"opus"},
	input: media.NewCaps("audio/x-opus"), output: media.NewCaps("audio/x-opus"),

	readCaps: readOpusCaps, writeCaps: writeOpusCaps, readEntry: readOpusEntry, writeEntry: opusEntry,
	readFrame: readOpusFrame,
}

const (
	opusRate           = 48000
	opusHead, opusTags = "OpusHead", "OpusTags"
	// dOpsSize is that of the fields which dOps and OpusHead always have.
	dOpsSize = 11
	// These are in OpusHead. mediacommon takes them for big-endian.
	preSkipAt, rateAt = 10, 12
)

func readOpusCaps(caps media.Caps, f *media.Format) (err error) {
	f.Codec, f.SampleRate = "opus", opusRate
	var head packet.IDHeader
	if given := caps.Buffer("streamheader"); head.Unmarshal(given) == nil {
		f.Config, f.Channels = given, int(head.ChannelCount)
		f.Priming = int(binary.LittleEndian.Uint16(given[preSkipAt:]))
		return nil
	}
	// qtdemux and tsdemux have only the fields.
	head = packet.IDHeader{
		Version: 1, ChannelCount: uint8(f.Channels), ChannelMappingFamily: uint8(caps.Int("channel-mapping-family")),
		ChannelMappingTable: []byte{byte(caps.Int("stream-count")), byte(caps.Int("coupled-count"))},
	}
	if head.ChannelMappingFamily == 0 {
		return nil
	}
	for _, channel := range media.Get[media.Array](caps, "channel-mapping") {
		index, _ := channel.(int)
		head.ChannelMappingTable = append(head.ChannelMappingTable, byte(index))
	}
	if f.Channels == 0 || len(head.ChannelMappingTable) != 2+f.Channels {
		return errNoConfig
	}
	f.Config, err = head.Marshal()
	if err == nil {
		binary.LittleEndian.PutUint32(f.Config[rateAt:], opusRate)
	}
	return err
}

func writeOpusCaps(caps media.Caps, f *media.Format) media.Caps {
	caps = caps.With("rate", opusRate, "channels", cmp.Or(f.Channels, 2), "channel-mapping-family", 0)
	var head packet.IDHeader
	if head.Unmarshal(f.Config) != nil {
		return caps
	}
	// A decoder learns the output gain only from the Ogg headers.
	emptyTags := append([]byte(opusTags), make([]byte, 8)...)
	channels, table := int(head.ChannelCount), head.ChannelMappingTable
	caps = caps.With("channels", channels, "streamheader", media.Array{f.Config, emptyTags})
	if head.ChannelMappingFamily == 0 || len(table) < 2+channels {
		return caps
	}
	var mapping media.Array
	for _, channel := range table[2 : 2+channels] {
		mapping = append(mapping, int(channel))
	}
	return caps.With("channel-mapping-family", int(head.ChannelMappingFamily),
		"stream-count", int(table[0]), "coupled-count", int(table[1]), "channel-mapping", mapping)
}

func readOpusFrame(_ *media.Format, data []byte) (size, samples int, err error) {
	const longest = opusRate * 120 / 1000 // RFC 6716, 3.4
	if bytes.HasPrefix(data, []byte(opusHead)) || bytes.HasPrefix(data, []byte(opusTags)) {
		return len(data), 0, nil
	}
	samples = int(packet.PacketDuration2(data))
	if samples == 0 || samples > longest {
		err = errors.New("its count of frames is impossible")
	}
	return len(data), samples, err
}

func readOpusEntry(f *media.Format, _ []byte) {
	dOps := f.Config
	if len(dOps) < dOpsSize {
		return
	}
	f.Config = append([]byte(opusHead+"\x01"), dOps[1:]...)
	// mp4mux 1.22 leaves the fields little-endian, which gives a rate that no audio has.
	if binary.BigEndian.Uint32(dOps[4:]) < 1<<20 {
		swapOpusFields(f.Config[len(opusHead):])
	}
}

func opusEntry(f *media.Format, _ []byte) (Entry, error) {
	dOps := []byte{0, byte(cmp.Or(f.Channels, 2)), 0, 0, 0, 0, 0xbb, 0x80, 0, 0, 0} // 48 kHz, and no pre-skip, gain or mapping
	if len(f.Config) >= len(opusHead)+dOpsSize {
		dOps = slices.Clone(f.Config[len(opusHead):])
		dOps[0] = 0 // its own version
		swapOpusFields(dOps)
	}
	return Entry{Name: "Opus", Boxes: newBox("dOps", dOps)}, nil
}

// swapOpusFields turns what follows the magic in OpusHead into the body of dOps, or back.
func swapOpusFields(b []byte) {
	slices.Reverse(b[2:4])
	slices.Reverse(b[4:8])
	slices.Reverse(b[8:10])
}
