package mediatest

import (
	"encoding/binary"
	"encoding/hex"
	"strings"
)

// Hex decodes hex digits, ignoring white space.
func Hex(digits string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// Pack concatenates big-endian fields: an int takes 32 bits, and other numbers,
// strings and byte slices their own size.
func Pack(fields ...any) (b []byte) {
	for _, field := range fields {
		switch v := field.(type) {
		case int:
			field = uint32(v)
		case string:
			field = []byte(v)
		}
		var err error
		b, err = binary.Append(b, binary.BigEndian, field)
		if err != nil {
			panic(err)
		}
	}
	return b
}

// Box builds a box of packed fields.
func Box(name string, fields ...any) []byte {
	body := Pack(fields...)
	return Pack(8+len(body), name, body)
}

// Init describes a minimal CMAF header, for track 1.
type Init struct {
	Handler               string // "soun" if empty
	Timescale             int    // 48000 if 0
	Duration, Size, Flags int    // the trex defaults
	Scheme                string
	IVSize                uint8
	Trak, Mdia            []byte // further children of these boxes
}

// Bytes builds the header.
func (i Init) Bytes() []byte {
	zeros := func(n int) []byte { return make([]byte, n) }
	if i.Timescale == 0 {
		i.Timescale = 48000
	}
	format, encrypted, fields := "mp4a", "enca", Pack(zeros(6), uint16(1), zeros(8), uint16(2), uint16(16), 0, uint32(48000<<16))
	switch i.Handler {
	case "":
		i.Handler = "soun"
	case "vide":
		format, encrypted, fields = "avc1", "encv", Pack(zeros(6), uint16(1), zeros(16), uint16(320), uint16(180), zeros(50))
	case "subt":
		format, fields = "stpp", Pack(zeros(6), uint16(1), "http://www.w3.org/ns/ttml\x00\x00\x00")
	case "text":
		format, fields = "wvtt", Pack(zeros(6), uint16(1), Box("vttC", "WEBVTT"))
	}
	entry := Box(format, fields)
	if i.Scheme != "" {
		tenc := Pack(0, uint16(0), uint8(1), i.IVSize, KID)
		if i.IVSize == 0 {
			tenc = Pack(tenc, uint8(16), zeros(16))
		}
		entry = Box(encrypted, fields,
			Box("sinf", Box("frma", format), Box("schm", 0, i.Scheme, 0x10000), Box("schi", Box("tenc", tenc))))
	}
	stbl := Box("stbl", Box("stsd", 0, 1, entry), Box("stts", 0, 0), Box("stsc", 0, 0), Box("stsz", 0, 0, 0), Box("stco", 0, 0))
	mdia := Box("mdia", Box("mdhd", 0, 0, 0, i.Timescale, 0, uint16(0x55c4), uint16(0)),
		Box("hdlr", 0, 0, i.Handler, zeros(12), "Test\x00"), i.Mdia, Box("minf", stbl))
	return Pack(Box("ftyp", "cmfc", 0, "cmfc"), Box("moov",
		Box("mvhd", 0, 0, 0, 1000, zeros(80), 2),
		Box("trak", Box("tkhd", 3, 0, 0, 1, zeros(68)), mdia, i.Trak),
		Box("mvex", Box("trex", 0, 1, 1, i.Duration, i.Size, i.Flags))))
}

// Moof builds a moof and mdat that give every value per sample, for samples
// whose Data is set. extra goes inside traf.
func Moof(samples []Sample, decodeTime uint64, extra ...[]byte) []byte {
	var records, senc, payload []byte
	sencFlags := 0
	for _, s := range samples {
		if len(s.Subsamples) > 0 {
			sencFlags = 2
		}
	}
	for _, s := range samples {
		records = append(records, Pack(s.Duration, len(s.Data), s.Flags, s.Offset)...)
		payload = append(payload, s.Data...)
		senc = append(senc, Hex(s.IV)...)
		if sencFlags != 0 {
			senc = append(senc, Pack(uint16(len(s.Subsamples)))...)
		}
		for _, sub := range s.Subsamples {
			senc = append(senc, Pack(uint16(sub[0]), sub[1])...)
		}
	}
	if len(senc) > 0 {
		senc = Box("senc", sencFlags, len(samples), senc)
	}
	for _, b := range extra {
		senc = append(senc, b...)
	}
	moof := func(offset int) []byte {
		return Box("moof", Box("mfhd", 0, 1), Box("traf", Box("tfhd", 0x20000, 1), Box("tfdt", 1<<24, decodeTime),
			Box("trun", 0x01000f01, len(samples), offset, records), senc))
	}
	return Pack(moof(len(moof(0))+8), Box("mdat", payload))
}

// Frame builds a chunk of one sample.
func Frame(decodeTime uint64, duration uint32, sync bool, data string) []byte {
	flags := uint32(0x01010000)
	if sync {
		flags = 0x02000000
	}
	return Moof([]Sample{{Duration: duration, Flags: flags, Data: []byte(data)}}, decodeTime)
}
