package loc_test

import (
	"bytes"
	"testing"

	"gstlocmaf/codec/loc"
	mt "gstlocmaf/tests/mediatest"
)

func TestOnlyAACThatResemblesPropertiesIsGuarded(t *testing.T) {
	for digits, want := range map[string]bool{
		"":                  false,
		"00 02 03":          false, // a count of 0
		"4041 02 03":        false, // of 65
		"02 02 03 04":       false, // the second property has no value
		"02 03 09 aa 02 03": false, // the first runs over the end
		"01 02 03 aa":       true,
		"02 03 01 aa 02 03": true,
		"01 03 09 aa":       true, // the last may run over the end
	} {
		frame := mt.Hex(digits)
		payload := append(loc.GuardAAC(frame), frame...)
		if guarded := len(payload) > len(frame); guarded != want || loc.GuardAAC(payload) != nil {
			t.Errorf("%s is sent as %x", digits, payload)
		}
		if got := loc.UnguardAAC(payload); !bytes.Equal(got, frame) {
			t.Errorf("%s comes back as %x", digits, got)
		}
	}
}
