package wire_test

// The bytes in these tests are assembled by hand from draft 22.

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"sync"
	"testing"

	w "gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

// update returns a REQUEST_UPDATE with a count of parameters, and those.
func update(params string) string {
	return fmt.Sprintf("02 %04x 00 %s", 1+len(mt.Hex(params)), params)
}

func wantWritten(t *testing.T, m w.Message, hex string) {
	t.Helper()
	if got, err := d22.AppendMessage(nil, &m); err != nil || !bytes.Equal(got, mt.Hex(hex)) {
		t.Errorf("%s is written as %x, want %s (%v)", m.Kind, got, hex, err)
	}
}

func TestLocationFilters(t *testing.T) {
	open := at(math.MaxUint64, math.MaxUint64)
	for hex, c := range map[string]struct {
		filter      w.Filter
		first, last w.Location // in a track that has reached 7.3
	}{
		"00":            {w.Filter{Type: w.Unfiltered}, at(0, 0), open},
		"01 00":         {w.Filter{Type: w.NextGroupStart}, at(8, 0), open},
		"01 01":         {w.Filter{Type: w.RelativeStart}, at(7, 0), open},
		"01 03":         {w.Filter{Type: w.RelativeStart, Back: 2}, at(5, 0), open},
		"01 80c8":       {w.Filter{Type: w.RelativeStart, Back: 199}, at(0, 0), open},
		"02 05 01":      {w.Filter{Type: w.AbsoluteStart, Start: at(5, 1)}, at(5, 1), open},
		"03 05 01 04":   {w.Filter{Type: w.AbsoluteRange, Start: at(5, 1), EndGroup: 9}, at(5, 1), at(9, math.MaxUint64)},
		"04 05 01 0400": {w.Filter{Type: w.AbsoluteRange, Start: at(5, 1), EndGroup: 9, EndObject: new(uint64(0))}, at(5, 1), at(9, 0)},
		"05":            {w.Filter{Type: w.LargestObject}, at(7, 4), open},
	} {
		want := w.Message{Kind: w.RequestUpdate, Params: w.Params{Filter: &c.filter}}
		if got, err := reader(d22, update("01 21"+hex)).Message(); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("%s is read as %+v (%v)", hex, got, err)
		}
		wantWritten(t, want, update("01 21"+hex))
		if first, last := c.filter.Range(at(7, 3)); first != c.first || last != c.last {
			t.Errorf("%s passes %v to %v", hex, first, last)
		}
	}
}

func TestRequestsAsDraft22HasThem(t *testing.T) {
	fetch := func(f w.Fetch) w.Message { return w.Message{Kind: w.FetchRequest, Track: track, Fetch: f} }
	wantWritten(t, fetch(w.Fetch{Type: w.StandaloneFetch, Start: at(1, 2), End: at(3, 0)}), "16 000f 00"+name+"01 21 03 0102 02")
	wantWritten(t, fetch(w.Fetch{Type: w.StandaloneFetch, Start: at(1, 2), End: at(3, 5)}), "16 0010 00"+name+"01 21 04 0102 0204")
	wantWritten(t, w.Message{Kind: w.PublishOK}, "07 0001 00")
	_, err := d22.AppendMessage(nil, new(fetch(w.Fetch{Type: w.RelativeJoiningFetch})))
	mt.WantError(t, err, "no joining FETCH")
}

func TestParametersThatAreOnlyRead(t *testing.T) {
	for hex, want := range map[string]w.Params{
		"01 25 03 00 0102":              {RangeFilter: true},
		"02 26 02 0001 00 02 0105":      {RangeFilter: true},
		"02 27 02 0001 01 00":           {RangeFilter: true},
		"01 28 03 00 02 01":             {RangeFilter: true},
		"01 29 03 00 02 01":             {RangeFilter: true},
		"01 25 00":                      {},
		"01 23 07 02 0a64 1c 02 0001":   {Fill: &w.Fill{Params: w.Params{RangeFilter: true}}},
		"01 35 00":                      {NoProperties: true},
		"01 35 01":                      {},
		"03 2007 03 03 01 2009 12 00  ": {Priority: new(uint8(7)), Fill: &w.Fill{Params: w.Params{Priority: new(uint8(9))}}, NoProperties: true},
	} {
		if got, err := reader(d22, update(hex)).Message(); err != nil || !reflect.DeepEqual(got.Params, want) {
			t.Errorf("%s is read as %+v (%v)", hex, got, err)
		}
	}
}

func TestBadMessagesOfDraft22(t *testing.T) {
	for what, hex := range map[string]string{
		"the old type of PUBLISH_OK": "1e 0001 00",
		"a GOAWAY with a Request ID": "10 0003 00 00 04",
		"a joining FETCH":            "16 0005 04 02 02 01 00",
		"an unknown filter":          update("01 21 06"),
		"a filter that is cut off":   update("01 21 04 05 01 04"),
		"a filter that overflows":    update("01 21 03 02 00 fffffffffffffffffe"),
		"FORWARD in a fill":          update("01 23 03 01 1001"),
		"a track filter in a fill":   update("01 23 03 01 2900"),
		"a fill in a fill":           update("01 23 04 01 23 01 00"),
		"spare bytes in a fill":      update("01 23 02 00 00"),
		"a fill that is cut off":     update("01 23 02 01 21"),
		"two fills":                  update("02 23 01 00 00 01 00"),
		"INCLUDE_PROPERTIES of 2":    update("01 35 02"),
	} {
		_, err := reader(d22, hex).Message()
		wantViolation(t, err, w.ProtocolViolation, what)
	}
}

func TestDraft18HasNothingOfDraft22(t *testing.T) {
	for _, hex := range []string{"22 0001 00", update("01 23 01 00"), update("01 25 00"), update("01 35 01")} {
		_, err := reader(d18, hex).Message()
		wantViolation(t, err, w.ProtocolViolation, hex)
	}
	_, err := readFetch(reader(d18, "820c 09 04 00"), false)
	wantViolation(t, err, w.ProtocolViolation, "an End of Timed-Out Range")
}

func TestTimedOutRangeIsAGap(t *testing.T) {
	want := []w.Object{{Location: at(9, 4), Status: w.Unknown}, {Location: at(9, 5), Priority: 7, Payload: []byte("x")}}
	if got, err := readFetch(reader(d22, "820c 09 04 00   10 07 0178"), false); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v (%v)", got, err)
	}
}

// The race detector sees a write to the shared filter, even of the value that it had.
func TestWritingLeavesAMessageAsItWas(t *testing.T) {
	build := func() *w.Message {
		return &w.Message{Kind: w.RequestUpdate, RequestID: 6, Params: w.Params{
			Filter: &w.Filter{Type: w.AbsoluteRange, EndGroup: 3},
			Fill:   &w.Fill{Params: w.Params{Filter: &w.Filter{Type: w.RelativeStart}}},
		}}
	}
	shared := build()
	var writers sync.WaitGroup
	for range 2 {
		writers.Go(func() {
			if _, err := d22.AppendMessage(nil, shared); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	if !reflect.DeepEqual(shared, build()) {
		t.Errorf("it has become %+v, with the fill %+v", shared, shared.Params.Fill)
	}
}
