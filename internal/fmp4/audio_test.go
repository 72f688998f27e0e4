package fmp4

import (
	"bytes"
	"testing"

	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// The starts of sync frames at 48 kHz (ETSI TS 102 366, 4.3 and E.1.2).
const (
	ac3Surround  = "0b77 0000 1c 40 eb"    // 5.1 at 384 kbit/s
	eac3Surround = "0b77 003f 3f 87c0"     // 5.1 in six blocks
	eac3Short    = "0b77 003f 14 87c0"     // stereo in two blocks
	eac3Rear     = "0b77 403f 34 87d02000" // a dependent substream with Lrs and Rrs
)

// eac3 pads each sync frame to the 128 bytes that it states.
func eac3(starts ...string) (frames []byte) {
	for _, start := range starts {
		frame := make([]byte, 128)
		copy(frame, mt.Hex(start))
		frames = append(frames, frame...)
	}
	return frames
}

func audioCaps(mediaType string, rate int) media.Caps {
	return media.NewCaps(mediaType, "rate", rate, "channels", 2)
}

func aac(rate int, config string) media.Caps {
	return audioCaps("audio/mpeg", rate).With("codec_data", mt.Hex(config))
}

func TestAudioFrameLastsAsLongAsItsCodecSays(t *testing.T) {
	dolby := audioCaps("audio/x-eac3", 48000)
	for name, c := range map[string]struct {
		caps    media.Caps
		frame   []byte
		samples uint64
	}{
		"AAC-LC":                      {aac(48000, "1190"), []byte{0}, 1024},
		"AAC-LC, short":               {aac(48000, "1194"), []byte{0}, 960},
		"AAC-LC at a rate of its own": {aac(48000, "17805dc014"), []byte{0}, 960},
		"HE-AAC":                      {aac(48000, "2b118800"), []byte{0}, 2048},
		"HE-AAC that does not say so": {aac(48000, "1310"), []byte{0}, 2048},
		"AAC-LD":                      {aac(48000, "b990"), []byte{0}, 512},
		"AAC-ELD, short":              {aac(48000, "f8e650"), []byte{0}, 480},
		"Opus, SILK of 60 ms":         {opus, []byte{3 << 3}, 2880},
		"Opus, hybrid of 10 ms":       {opus, []byte{12 << 3}, 480},
		"Opus, two CELT of 2.5 ms":    {opus, []byte{16<<3 | 1}, 240},
		"Opus, three CELT of 20 ms":   {opus, []byte{31<<3 | 3, 0x80 | 3}, 2880},
		"AC-3":                        {audioCaps("audio/x-ac3", 48000), mt.Hex(ac3Surround), 1536},
		"E-AC-3 of two blocks":        {dolby, eac3(eac3Short), 512},
		"three of those":              {dolby, eac3(eac3Short, eac3Short, eac3Short), 1536},
		"E-AC-3 with two substreams":  {dolby, eac3(eac3Surround, eac3Rear), 1536},
	} {
		chunk := write(t, newWriter(t, c.caps), c.frame, shownAt(0, 0))
		if chunk.Duration() != c.samples || chunk.Header.Timescale != 48000 {
			t.Errorf("%s lasts %d/%d s, want %d/48000", name, chunk.Duration(), chunk.Header.Timescale, c.samples)
		}
	}
}

// The boxes are worked out from ETSI TS 102 366, F.4 and F.6, and from the encapsulation of Opus.
func TestAudioHeaderHasTheCodecsOwnBox(t *testing.T) {
	dolby := audioCaps("audio/x-eac3", 48000)
	opusHead := mt.Pack("OpusHead", mt.Hex("01 01 3801 44ac0000 0001 00"))
	for name, c := range map[string]struct {
		caps      media.Caps
		frame     []byte
		box, body string
	}{
		"AC-3 5.1":               {audioCaps("audio/x-ac3", 48000), mt.Hex(ac3Surround), "dac3", "103dc0"},
		"AC-3 2.1 at 44.1 kHz":   {audioCaps("audio/x-ac3", 44100), mt.Hex("0b77 0000 54 40 44"), "dac3", "501540"},
		"E-AC-3 5.1":             {dolby, eac3(eac3Surround), "dec3", "0100 200f00"},
		"E-AC-3 7.1":             {dolby, eac3(eac3Surround, eac3Rear), "dec3", "0200 200f0202"},
		"E-AC-3 in short frames": {dolby, eac3(eac3Short, eac3Short, eac3Short), "dec3", "0300 200400"},
		"Opus from RTP":          {opus, opusFrame, "dOps", "00 02 0000 0000bb80 0000 00"},
		"Opus with its head": {
			media.NewCaps("audio/x-opus", "streamheader", opusHead),
			opusFrame, "dOps", "00 01 0138 0000ac44 0100 00",
		},
	} {
		header := write(t, newWriter(t, c.caps), c.frame, shownAt(0, 0)).Header.Data
		if !bytes.Contains(header, mt.Box(c.box, mt.Hex(c.body))) {
			_, got, _ := bytes.Cut(header, []byte(c.box))
			t.Errorf("%s: %s begins %.12x, want %s", name, c.box, got, c.body)
		}
	}
}
