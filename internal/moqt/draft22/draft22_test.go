package draft22_test

// The bytes in these tests are assembled by hand. The tests of wire have the rest of the draft.

import (
	"bytes"
	"reflect"
	"testing"

	"gstlocmaf/internal/moqt/draft18"
	"gstlocmaf/internal/moqt/draft22"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func TestEachDraftKeepsItsOwnFormOfAMessage(t *testing.T) {
	for name, c := range map[string]struct {
		message    wire.Message
		in18, in22 string
	}{
		"PUBLISH_DONE is inherited": {
			wire.Message{Kind: wire.PublishDone, Code: wire.TrackEnded, Count: 3}, "0b 0003 02 03 00", "0b 0003 02 03 00",
		},
		"FORWARD is inherited": {
			wire.Message{Kind: wire.RequestUpdate, RequestID: 2, Params: wire.Params{Forward: new(true)}},
			"02 0004 02 01 1001", "02 0004 02 01 1001",
		},
		"GOAWAY loses its Request ID": {
			wire.Message{Kind: wire.GoAway, Timeout: 9}, "10 0003 00 09 00", "10 0002 00 09",
		},
		"FETCH_OK names the last object, and not the one after": {
			wire.Message{Kind: wire.FetchOK, Fetch: wire.Fetch{End: wire.Location{Group: 6, Object: 8}}},
			"18 0004 00 0608 00", "18 0004 00 0607 00",
		},
		"a filter loses its length": {
			wire.Message{Kind: wire.RequestUpdate, RequestID: 2, Params: wire.Params{Filter: &wire.Filter{Type: wire.LargestObject}}},
			"02 0005 02 01 21 01 02", "02 0004 02 01 21 05",
		},
	} {
		t.Run(name, func(t *testing.T) {
			for d, digits := range map[*wire.Dialect]string{draft18.Dialect: c.in18, draft22.Dialect: c.in22} {
				want := mt.Hex(digits)
				if got, err := d.AppendMessage(nil, new(c.message)); err != nil || !bytes.Equal(got, want) {
					t.Errorf("draft %d writes %x, want %x (%v)", d.Draft, got, want, err)
				}
				if got, err := d.NewReader(bytes.NewReader(want)).Message(); err != nil || !reflect.DeepEqual(*got, c.message) {
					t.Errorf("draft %d reads %+v (%v)", d.Draft, got, err)
				}
			}
		})
	}
}

func TestErrorsNameTheDraftThatLacksAMessage(t *testing.T) {
	_, err := draft22.Dialect.AppendMessage(nil, &wire.Message{Kind: wire.Unsubscribe})
	mt.WantError(t, err, "draft 22 has no UNSUBSCRIBE")
	_, err = draft18.Dialect.AppendMessage(nil, &wire.Message{Kind: wire.PublishStateNotify})
	mt.WantError(t, err, "draft 18 has no PUBLISH_STATE_NOTIFY")
}
