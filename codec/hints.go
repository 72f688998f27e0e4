package codec

// The boxes inside moof that LOCMAF has no field for. Decryption or decoding needs some
// (13.3). The rest are hints, or repeat what is said elsewhere.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
)

// checkExtraBoxes refuses, for version 0.2, those that are needed, and leaves out the rest.
func (e *Encoder) checkExtraBoxes(c *cmaf.Chunk) error {
	if needed := neededBox(c, e.header); needed != "" {
		return notCarried(needed)
	}
	if e.DropHints {
		return nil
	}
	for t := range box.All(c.ExtraBoxes) {
		if err := e.lose(t.String() + " boxes"); err != nil {
			return err
		}
	}
	return nil
}

// warnOfRaw is for a chunk that version 0.3 sends raw, if the user can do anything about that.
func (e *Encoder) warnOfRaw(c *cmaf.Chunk) {
	needed := neededBox(c, e.header)
	if needed == keyRotation || needed == psshInMoof {
		e.warnOnce("rotation", func() error {
			return errors.New("chunks that change keys by seig sample groups or pssh boxes are sent whole, with no saving; " +
				"to save bytes, encrypt with locmafpay, or have the packager give each key a CMAF header of its own")
		})
	}
	if e.DropHints || c.Irregular != "" || needed != "" {
		return
	}
	e.warnOnce("hints", func() error {
		t, _, _ := box.Next(c.ExtraBoxes)
		return fmt.Errorf("chunks with a %s box are sent whole, with no saving; decoding does not need it, so set drop-hints=true", t)
	})
}

const keyRotation, psshInMoof = "key rotation by seig sample groups", "a pssh box inside moof"

// neededBox describes one that is needed, or returns "".
func neededBox(c *cmaf.Chunk, h *cmaf.Header) string {
	const most = 64 // as each may cost a pass over all
	count := 0
	for t, body := range box.All(c.ExtraBoxes) {
		count++
		switch {
		case count > most:
			return fmt.Sprintf("over %d other boxes inside moof", most)
		case box.IsSeig(t, body):
			stbl := box.Find(h.Data, "moov", "trak", "mdia", "minf", "stbl")
			if !groupsRepeatTenc(c.ExtraBoxes, h) || !groupsRepeatTenc(stbl, h) {
				return keyRotation
			}
		case t == box.Pssh && !bytes.Contains(h.Data, box.Append(nil, t, body)):
			return psshInMoof
		case t == box.Subs, box.PIFFSenc(t, body) != nil && !repeatsSenc(box.PIFFSenc(t, body), c):
			return "a " + t.String() + " box inside moof"
		}
	}
	return ""
}

// groupsRepeatTenc reports whether every seig entry among some boxes says what tenc does.
func groupsRepeatTenc(boxes []byte, h *cmaf.Header) bool {
	at := bytes.Index(h.Data, []byte("tenc"))
	if at < 4 {
		return false
	}
	_, tenc, _ := box.Next(h.Data[at-4:])
	if len(tenc) < 24 {
		return false
	}
	// An entry has the fields of tenc (ISO/IEC 23001-7, 6 and 8.2).
	wanted := tenc[4:]
	for t, body := range box.All(boxes) {
		if t != box.Sgpd || !box.IsSeig(t, body) {
			continue
		}
		f := box.Fields{Data: body[8:]}
		version, hasLengths := body[0], false
		if version >= 1 {
			hasLengths = f.U32() == 0
		}
		if version >= 2 {
			f.U32()
		}
		for range f.U32() {
			if hasLengths {
				f.U32()
			}
			entry := f.Next(len(wanted))
			if !bytes.Equal(entry, wanted) {
				return false
			}
		}
	}
	return true
}

// repeatsSenc reports whether the body of a PIFF box is that of the chunk's senc.
func repeatsSenc(piff []byte, c *cmaf.Chunk) bool {
	const useSubsamples = 2
	var senc []byte
	if c.HasSubsamples {
		senc = binary.BigEndian.AppendUint32(nil, useSubsamples)
	} else {
		senc = make([]byte, 4)
	}
	senc = binary.BigEndian.AppendUint32(senc, uint32(len(c.Samples)))
	ivs, subsamples := box.Fields{Data: c.IVs}, c.Subsamples
	for _, s := range c.Samples {
		senc = append(senc, ivs.Next(int(c.IVSize))...)
		if !c.HasSubsamples {
			continue
		}
		n := min(int(s.Subsamples), len(subsamples))
		senc = binary.BigEndian.AppendUint16(senc, s.Subsamples)
		for _, sub := range subsamples[:n] {
			senc = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(senc, sub.Clear), sub.Protected)
		}
		subsamples = subsamples[n:]
	}
	return bytes.Equal(piff, senc)
}
