package wire_test

// The bytes in these tests are assembled by hand from the drafts.

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"

	"gstlocmaf/internal/moqt/draft16"
	"gstlocmaf/internal/moqt/draft18"
	"gstlocmaf/internal/moqt/draft22"
	w "gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

var (
	d16, d18, d22 = draft16.Dialect, draft18.Dialect, draft22.Dialect
	track         = w.Track{Namespace: w.Namespace{"a", "bc"}, Name: "v"}
)

const name = " 02 0161 026263 0176 " // of track

func at(group, object uint64) w.Location { return w.Location{Group: group, Object: object} }

func reader(d *w.Dialect, hex string) *w.Reader { return d.NewReader(bytes.NewReader(mt.Hex(hex))) }

var subscribeParams = w.Params{
	ObjectTimeout: 100, Forward: new(true), Priority: new(uint8(200)), Order: w.Descending,
	Filter: &w.Filter{Type: w.AbsoluteRange, Start: at(5, 1), EndGroup: 7},
}

var messages = []struct {
	dialect *w.Dialect
	hex     string
	message w.Message
}{
	{d18, "af00 000f 01022f70 0203030074 020168 0201 69", w.Message{Kind: w.PeerSetup, Setup: w.Setup{
		Path: new("/p"), Token: []byte("t"), Authority: new("h"), Implementation: "i",
	}}},
	{d18, "10 0005 0175 8100 04", w.Message{Kind: w.GoAway, URI: "u", Timeout: 256, RequestID: 4}},
	{d18, "03 0018 02" + name + "05 0264 0e01 10c8 01 0404050102 0102", w.Message{Kind: w.Subscribe, RequestID: 2, Track: track, Params: subscribeParams}},
	{d18, "04 000a 07 01 09 80c8 03 08 cf4240", w.Message{Kind: w.SubscribeOK, Alias: 7, Params: w.Params{Largest: new(at(200, 3))}, Timescale: 1e6}},
	{d18, "05 0005 10 00 026e6f", w.Message{Kind: w.RequestError, Code: w.DoesNotExist, Reason: "no"}},
	{d18, "05 000d 34 01 00 0175" + name, w.Message{Kind: w.RequestError, Code: w.Redirect, Retry: 1, URI: "u", Track: track}},
	{d18, "07 0001 00", w.Message{Kind: w.RequestOK}},
	{d18, "02 0004 06 01 1000", w.Message{Kind: w.RequestUpdate, RequestID: 6, Params: w.Params{Forward: new(false)}}},
	{d18, "1d 000b 01" + name + "09 00", w.Message{Kind: w.Publish, RequestID: 1, Track: track, Alias: 9}},
	{d18, "0b 0003 02 05 00", w.Message{Kind: w.PublishDone, Code: w.TrackEnded, Count: 5}},
	{d18, "16 000f 04 01" + name + "0100 0300 00", w.Message{Kind: w.FetchRequest, RequestID: 4, Track: track, Fetch: w.Fetch{Type: 1, Start: at(1, 0), End: at(3, 0)}}},
	{d18, "16 0005 04 02 02 01 00", w.Message{Kind: w.FetchRequest, RequestID: 4, Fetch: w.Fetch{Type: 2, JoiningID: 2, JoiningStart: 1}}},
	{d18, "18 0004 01 0304 00", w.Message{Kind: w.FetchOK, EndOfTrack: true, Fetch: w.Fetch{End: at(3, 4)}}},
	{d18, "06 0008 00 02 0161 026263 00", w.Message{Kind: w.PublishNamespace, Track: w.Track{Namespace: track.Namespace}}},
	{d18, "0d 000a 00" + name + "00", w.Message{Kind: w.TrackStatus, Track: track}},

	{d22, "10 0004 0175 8100", w.Message{Kind: w.GoAway, URI: "u", Timeout: 256}},
	{d22, "03 0017 02" + name + "05 0264 0e01 10c8 01 03050102 0102", w.Message{Kind: w.Subscribe, RequestID: 2, Track: track, Params: subscribeParams}},
	{d22, "03 0012 02" + name + "02 2105 02 04 01 210101", w.Message{Kind: w.Subscribe, RequestID: 2, Track: track, Params: w.Params{
		Filter: &w.Filter{Type: w.LargestObject}, Fill: &w.Fill{RequestID: 2, Params: w.Params{Filter: &w.Filter{Type: w.RelativeStart}}},
	}}},
	{d22, "02 000b 06 02 23 05 02 20c8 0202 0f09", w.Message{Kind: w.RequestUpdate, RequestID: 6, Params: w.Params{
		Fill: &w.Fill{RequestID: 6, Params: w.Params{Priority: new(uint8(200)), Order: w.Descending}}, NewGroup: new(uint64(9)),
	}}},
	{d22, "02 0005 06 01 23 01 00", w.Message{Kind: w.RequestUpdate, RequestID: 6, Params: w.Params{Fill: &w.Fill{RequestID: 6}}}},
	{d22, "02 0006 06 01 34 01 0161", w.Message{Kind: w.RequestUpdate, RequestID: 6, Params: w.Params{Prefix: &w.Namespace{"a"}}}},
	{d22, "22 0006 02 090703 0700", w.Message{Kind: w.PublishStateNotify, Params: w.Params{Largest: new(at(7, 3)), Forward: new(false)}}},
	{d22, "16 000a 04" + name + "00", w.Message{Kind: w.FetchRequest, RequestID: 4, Track: track, Fetch: w.Fetch{Type: w.FilteredFetch}}},
	{d22, "16 000d 04" + name + "01 210103", w.Message{
		Kind: w.FetchRequest, RequestID: 4, Track: track, Fetch: w.Fetch{Type: w.FilteredFetch},
		Params: w.Params{Filter: &w.Filter{Type: w.RelativeStart, Back: 2}},
	}},
	{d22, "18 0004 01 0303 00", w.Message{Kind: w.FetchOK, EndOfTrack: true, Fetch: w.Fetch{End: at(3, 4)}}},
	{d22, "18 000c 00 03 ffffffffffffffffff 00", w.Message{Kind: w.FetchOK, Fetch: w.Fetch{End: at(3, 0)}}},
	{d22, "50 0005 02 01 0161 00", w.Message{Kind: w.SubscribeNamespace, RequestID: 2, Track: w.Track{Namespace: w.Namespace{"a"}}}},
	{d22, "08 0004 01 026263", w.Message{Kind: w.NamespaceEntry, Track: w.Track{Namespace: w.Namespace{"bc"}}}},

	{d16, "20 0008 02 01022f70 014064", w.Message{Kind: w.ClientSetup, Setup: w.Setup{Path: new("/p"), MaxRequestID: 100}}},
	{d16, "20 0008 01 80006c6d 026964", w.Message{Kind: w.ClientSetup, Setup: w.Setup{Replaces: "id"}}},
	{d16, "21 0001 00", w.Message{Kind: w.ServerSetup}},
	{d16, "10 0002 0175", w.Message{Kind: w.GoAway, URI: "u"}},
	{d16, "15 0002 4100", w.Message{Kind: w.MaxRequestID, Count: 256}},
	{d16, "03 001a 02" + name + "05 024064 0e01 1040c8 01 0404050107 0102", w.Message{Kind: w.Subscribe, RequestID: 2, Track: track, Params: subscribeParams}},
	{d16, "04 0008 02 07 01 09 03 40c8 03", w.Message{Kind: w.SubscribeOK, RequestID: 2, Alias: 7, Params: w.Params{Largest: new(at(200, 3))}}},
	{d16, "05 0006 02 10 00 026e6f", w.Message{Kind: w.RequestError, RequestID: 2, Code: w.DoesNotExist, Reason: "no"}},
	{d16, "02 0003 06 02 00", w.Message{Kind: w.RequestUpdate, RequestID: 6, ExistingID: 2}},
	{d16, "0a 0001 02", w.Message{Kind: w.Unsubscribe, RequestID: 2}},
	{d16, "1e 0002 01 00", w.Message{Kind: w.PublishOK, RequestID: 1}},
	{d16, "0b 0004 02 02 05 00", w.Message{Kind: w.PublishDone, RequestID: 2, Code: w.TrackEnded, Count: 5}},
	{d16, "18 0005 04 00 0304 00", w.Message{Kind: w.FetchOK, RequestID: 4, Fetch: w.Fetch{End: at(3, 4)}}},
	{d16, "17 0001 04", w.Message{Kind: w.FetchCancel, RequestID: 4}},
}

func wantViolation(t *testing.T, err error, code uint64, what string) {
	t.Helper()
	if e, ok := errors.AsType[*w.SessionError](err); !ok || e.Code != code {
		t.Errorf("%s gives %v, want session error %#x", what, err, code)
	}
}

func TestMessages(t *testing.T) {
	for _, c := range messages {
		wire := mt.Hex(c.hex)
		if got, err := c.dialect.AppendMessage(nil, new(c.message)); err != nil || !bytes.Equal(got, wire) {
			t.Errorf("draft %d writes %s as %x, want %x (%v)", c.dialect.Draft, c.message.Kind, got, wire, err)
		}
		if got, err := reader(c.dialect, c.hex).Message(); err != nil || !reflect.DeepEqual(*got, c.message) {
			t.Errorf("draft %d reads %s as %+v (%v)", c.dialect.Draft, c.message.Kind, got, err)
		}
		for cut := 1; cut < len(wire); cut++ {
			_, err := c.dialect.NewReader(bytes.NewReader(wire[:cut])).Message()
			wantViolation(t, err, w.ProtocolViolation, "a truncated "+string(c.message.Kind))
		}
	}
}

func TestBadMessages(t *testing.T) {
	for what, c := range map[string]struct {
		hex  string
		code uint64
	}{
		"an unknown type":           {"3f 0000", w.ProtocolViolation},
		"spare bytes":               {"0b 0004 02 05 00 00", w.ProtocolViolation},
		"too few bytes":             {"0b 0002 02 05", w.ProtocolViolation},
		"a huge declared length":    {"0b 000b 02 05 ffffffffffffffffff", w.ProtocolViolation},
		"a huge parameter count":    {"07 0009 ffffffffffffffffff", w.ProtocolViolation},
		"a long reason":             {"0b 0405 02 05 8401" + strings.Repeat("61", 1025), w.ProtocolViolation},
		"33 namespace fields":       {"06 0045 00 21" + strings.Repeat("0161", 33) + "00", w.ProtocolViolation},
		"an empty namespace field":  {"06 0004 00 01 00 00", w.ProtocolViolation},
		"a long full track name":    {"03 1007 00 01 0161 9000" + strings.Repeat("61", 4096) + "00", w.ProtocolViolation},
		"an unknown parameter":      {"07 0003 01 0500", w.ProtocolViolation},
		"a repeated parameter":      {"07 0005 02 1001 0001", w.ProtocolViolation},
		"FORWARD of 2":              {"07 0003 01 1002", w.ProtocolViolation},
		"GROUP_ORDER of 3":          {"07 0003 01 2203", w.ProtocolViolation},
		"an unknown filter":         {"07 0004 01 21 01 05", w.ProtocolViolation},
		"a filter that overflows":   {"07 000f 01 21 0c 04 02 00 ffffffffffffffffff", w.ProtocolViolation},
		"an unknown fetch type":     {"16 0003 00 04 00", w.ProtocolViolation},
		"a malformed token":         {"07 0004 01 03 01 07", w.KeyValueFormattingError},
		"a token to register":       {"07 0006 01 03 03 010000", w.AuthTokenCacheOverflow},
		"a token alias":             {"07 0005 01 03 02 0200", w.UnknownAuthTokenAlias},
		"a token alias in SETUP":    {"af00 0004 03 02 0200", w.ProtocolViolation},
		"an option that is cut off": {"af00 0002 01 05", w.ProtocolViolation},
	} {
		_, err := reader(d18, c.hex).Message()
		wantViolation(t, err, c.code, what)
	}
}

func TestWhatMustBeTolerated(t *testing.T) {
	if m, err := reader(d18, "af00 0006 809d 01ff 0000").Message(); err != nil || m.Kind != w.PeerSetup {
		t.Errorf("greased setup options: %v", err)
	}
	if _, err := reader(d16, "03 000c 00"+name+"01 2200").Message(); err != nil {
		t.Errorf("Shaka Player's GROUP_ORDER of 0: %v", err)
	}
	if m, err := reader(d16, "04 0008 01 00 00 80004000 00").Message(); err != nil || m.Mandatory {
		t.Errorf("draft 16 has no mandatory extensions, but got %+v (%v)", m, err)
	}
	if m, err := reader(d18, "04 0006 00 00 c04000 00").Message(); err != nil || !m.Mandatory {
		t.Errorf("a mandatory track property: %+v, %v", m, err)
	}
}

// readAll returns the objects of a stream, up to its end or the first error.
func readAll(r *w.Reader, fields func(*w.Object) (uint64, error)) (objects []w.Object, err error) {
	for {
		var o w.Object
		size, err := fields(&o)
		if err == nil {
			o.Payload, err = r.Payload(size)
		}
		if errors.Is(err, io.EOF) {
			return objects, nil
		} else if err != nil {
			return objects, err
		}
		objects = append(objects, o)
	}
}

func readSubgroup(r *w.Reader) ([]w.Object, error) {
	s, err := r.Subgroup()
	if err != nil {
		return nil, err
	}
	return readAll(r, func(o *w.Object) (uint64, error) { return r.Object(s, o) })
}

func readFetch(r *w.Reader, descending bool) ([]w.Object, error) {
	state := w.Fetched{Descending: descending}
	return readAll(r, func(o *w.Object) (uint64, error) { return r.Fetched(&state, o) })
}

func TestSubgroups(t *testing.T) {
	header := w.Subgroup{Alias: 2, Group: 100, ID: 1, Priority: 9, Properties: true, EndsGroup: true, FirstObject: true}
	objects := []w.Object{
		{Location: at(100, 1), Subgroup: 1, Priority: 9, Properties: []byte{4, 5}, Payload: []byte("ab")},
		{Location: at(100, 3), Subgroup: 1, Priority: 9},
		{Location: at(100, 4), Subgroup: 1, Priority: 9, Status: w.EndOfGroup},
	}
	const body = " 01 020405 02 6162   01 00 0000   00 00 0003"
	for d, hex := range map[*w.Dialect]string{d18: "5d 02 64 01 09" + body, d16: "1d 02 4064 01 09" + body} {
		s := header
		got := d.AppendSubgroup(nil, &s)
		for _, o := range objects {
			got = append(d.AppendObject(got, &s, &o, len(o.Payload)), o.Payload...)
		}
		if !bytes.Equal(got, mt.Hex(hex)) {
			t.Errorf("draft %d writes %x", d.Draft, got)
		}
		if read, err := readSubgroup(reader(d, hex)); err != nil || !reflect.DeepEqual(read, objects) {
			t.Errorf("draft %d reads %+v (%v)", d.Draft, read, err)
		}
	}
	// The ID from the first object, and the default priority.
	if read, err := readSubgroup(reader(d18, "32 00 00 07 01 61")); err != nil || read[0].Subgroup != 7 || read[0].Priority != 128 {
		t.Errorf("%+v (%v)", read, err)
	}
	for what, hex := range map[string]string{
		"a reserved ID mode":       "16 00 00 00",
		"no marker bit":            "20 00 00",
		"an unknown status":        "30 00 00 00 00 01",
		"a status with properties": "31 00 00 00 020405 00 03",
		"an ID that overflows":     "30 00 00 01 0161 fffffffffffffffffe 0161",
		"a payload cut short":      "30 00 00 00 ff2000000000000000 61",
		"huge properties":          "31 00 00 00 ff2000000000000000",
	} {
		_, err := readSubgroup(reader(d18, hex))
		wantViolation(t, err, w.ProtocolViolation, what)
	}
	_, err := readSubgroup(reader(d16, "4050 00 00 00"))
	wantViolation(t, err, w.ProtocolViolation, "FIRST_OBJECT in draft 16")
}

func TestFetchStreams(t *testing.T) {
	x := []byte("x")
	objects := []w.Object{
		{Location: at(5, 2), Priority: 9, Payload: x},
		{Location: at(5, 3), Priority: 9, Payload: x, Properties: []byte{4, 5}},
		{Location: at(5, 6), Priority: 8, Payload: x, Subgroup: 6},
		{Location: at(8, 0), Priority: 8, Payload: x, Datagram: true, Subgroup: 6},
	}
	for d, hex := range map[*w.Dialect]string{
		d18: "1c 05 02 09 0178   20 020405 0178   17 06 03 08 0178   4c 02 00 0178",
		d16: "1c 05 02 09 0178   20 020405 0178   17 06 06 08 0178   404c 08 00 0178",
	} {
		var state w.Fetched
		var got []byte
		for _, o := range objects {
			got = append(d.AppendFetched(got, &state, &o, 1), x...)
		}
		if !bytes.Equal(got, mt.Hex(hex)) {
			t.Errorf("draft %d writes %x", d.Draft, got)
		}
		if read, err := readFetch(reader(d, hex), false); err != nil || !reflect.DeepEqual(read, objects) {
			t.Errorf("draft %d reads %+v (%v)", d.Draft, read, err)
		}
	}
	read, err := readFetch(reader(d18, "810c 09 04 00   10 07 0178   0e 01 00 0178"), true)
	if err != nil || len(read) != 3 || read[0].Status != w.Unknown || read[0].Location != at(9, 4) ||
		read[1].Location != at(9, 5) || read[2].Location != at(7, 0) || read[2].Subgroup != 1 {
		t.Errorf("descending, after an End of Unknown Range: %+v (%v)", read, err)
	}
	for d, hex := range map[*w.Dialect]string{d18: "1c 05 02 09 00   810c 01 1d 00", d16: "1c 05 02 09 00   410c 07 1d 00"} {
		var state w.Fetched
		got := d.AppendFetched(nil, &state, &objects[0], 0)
		got = d.AppendFetched(got, &state, &w.Object{Location: at(7, 29), Status: w.Unknown}, 0)
		if !bytes.Equal(got, mt.Hex(hex)) {
			t.Errorf("draft %d writes an End of Unknown Range as %x", d.Draft, got)
		}
	}
	for what, hex := range map[string]string{
		"no first location":       "10 09 0178",
		"no first priority":       "0c 00 00 0178",
		"a first prior subgroup":  "1d 00 00 09 0178",
		"a group below zero":      "1c 00 00 09 0178 0c 00 00 0178",
		"unknown flags":           "8080",
		"a marker with a payload": "808c 00 00 01 78",
	} {
		_, err := readFetch(reader(d18, hex), true)
		wantViolation(t, err, w.ProtocolViolation, what)
	}
}

func TestDatagrams(t *testing.T) {
	for hex, o := range map[string]w.Object{
		"03 02 05 01 09 020405 6162": {Location: at(5, 1), Priority: 9, EndsGroup: true, Properties: []byte{4, 5}, Payload: []byte("ab")},
		"24 02 05 09 03":             {Location: at(5, 0), Priority: 9, Status: w.EndOfGroup, Payload: []byte{}},
	} {
		o.Datagram = true
		if got := append(d18.AppendDatagram(nil, 2, &o), o.Payload...); !bytes.Equal(got, mt.Hex(hex)) {
			t.Errorf("wrote %x, want %s", got, hex)
		}
		if alias, got, err := d18.ParseDatagram(mt.Hex(hex)); err != nil || alias != 2 || !reflect.DeepEqual(*got, o) {
			t.Errorf("read %+v (%v)", got, err)
		}
	}
	if _, o, err := d18.ParseDatagram(mt.Hex("f0132b3e29 0000")); o != nil || err != nil {
		t.Errorf("padding gives %+v, %v", o, err)
	}
	for _, hex := range []string{"", "10 00 00 00 00", "22 00 00 00 00 03", "0d 00 00 00", "00 00"} {
		_, _, err := d18.ParseDatagram(mt.Hex(hex))
		wantViolation(t, err, w.ProtocolViolation, "the datagram "+hex)
	}
}

// fuzz reads data in every role, and requires that a message survives being
// written and read again.
func fuzz(f *testing.F, d *w.Dialect) {
	for _, c := range messages {
		f.Add(mt.Hex(c.hex))
	}
	f.Add(mt.Hex("1d 02 04 01 09 01 020405 02 6162 00 00 0003"))
	f.Add(mt.Hex("1c 05 02 09 0178 20 020405 0178 17 06 03 08 0178"))
	f.Fuzz(func(t *testing.T, data []byte) {
		open := func() *w.Reader { return d.NewReader(bytes.NewReader(data)) }
		_, _ = readSubgroup(open())
		_, _ = readFetch(open(), len(data)%2 == 0)
		_, _, _ = d.ParseDatagram(data)
		m, err := open().Message()
		if err != nil {
			return
		}
		once, err := d.AppendMessage(nil, m)
		mt.Must(t, err)
		m, err = d.NewReader(bytes.NewReader(once)).Message()
		mt.Must(t, err)
		if twice, err := d.AppendMessage(nil, m); err != nil || !bytes.Equal(once, twice) {
			t.Fatalf("%x becomes %x (%v)", once, twice, err)
		}
	})
}

func FuzzDraft16(f *testing.F) { fuzz(f, d16) }
func FuzzDraft18(f *testing.F) { fuzz(f, d18) }
func FuzzDraft22(f *testing.F) { fuzz(f, d22) }
