package moqt_test

import (
	"fmt"
	"testing"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func TestOldParametersAreTakenOnlyFromPeersKnownForThem(t *testing.T) {
	t.Parallel()
	// A priority of 200 is one byte by draft 18, and two as a varint.
	const old, proper = "03 000d 00" + liveVideo + "01 20 80c8", "03 000c 02" + live + "0161 01 20 c8"
	for _, c := range []struct {
		draft, peer string
		taken       bool
	}{
		{"18", "moq-lite-js", true},
		{"18", "moq-lite-rs", false},
		{"18", "another", false},
		{"22", "moq-lite-js", false},
	} {
		t.Run(c.draft+"/"+c.peer, func(t *testing.T) {
			t.Parallel()
			l := listen(t, config(t, c.draft))
			p := dialRaw(t, l, "moqt-"+c.draft)
			p.uni(fmt.Sprintf("af00 %04x 07 %02x %x", 2+len(c.peer), len(c.peer), c.peer))
			asked := hold(next(t, l.sessions))
			if !c.taken {
				p.bidi(old)
				p.closed(wire.ProtocolViolation, "length of SUBSCRIBE")
				return
			}
			for alias, digits := range []string{old, proper} {
				request := p.bidi(digits)
				pub := next(t, asked)
				same(t, pub.Params(), wire.Params{Priority: new(uint8(200))})
				mt.Must(t, pub.Accept(moqt.TrackState{Largest: &wire.Location{Group: 7}}, nil))
				p.expect(request, fmt.Sprintf("04 0002 %02x 00", alias)) // with no LARGEST_OBJECT
			}
			p.bidi("03 000c 04" + liveVideo + "01 3e00") // wrong in both codings
			p.closed(wire.ProtocolViolation, "unknown parameter")
		})
	}
}
