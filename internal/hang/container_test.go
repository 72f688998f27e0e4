package hang_test

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/hang"
	mt "gstlocmaf/tests/mediatest"
)

// A track of each kind that UnpackerFor tells apart.
var (
	legacyTrack = &msf.Track{Packaging: hang.Legacy}
	hangLOC     = &msf.Track{Packaging: "loc", Custom: custom("loc")}
	moqDevLOC   = &msf.Track{Packaging: "loc", Custom: map[string]json.RawMessage{"maxObjSapStartingType": []byte("1")}}
	plainLOC    = &msf.Track{Packaging: "loc"}
)

func at(timestamp, timescale uint64) loc.Properties {
	return loc.Properties{Timestamp: &timestamp, Timescale: timescale}
}

func TestFramesComeOutOfTheirContainers(t *testing.T) {
	for name, c := range map[string]struct {
		track          *msf.Track
		own            loc.Properties
		payload, frame string
		want           loc.Properties
	}{
		"legacy":                   {legacyTrack, loc.Properties{}, "00 aabb", "aabb", at(0, 1e6)},
		"legacy, the longest time": {legacyTrack, loc.Properties{}, "ffffffffffffffff aa", "aa", at(1<<62-1, 1e6)},
		"legacy, stamped twice":    {legacyTrack, at(5, 1000), "5388 aa", "aa", at(5000, 1e6)},
		"legacy, the end of media": {legacyTrack, loc.Properties{}, "4100", "", at(256, 1e6)},
		"loc":                      {hangLOC, loc.Properties{}, "03 104100 aa", "aa", at(256, 1e6)},
		"loc, an older number":     {hangLOC, at(5, 1000), "02 0607 aa", "aa", at(7, 1e6)},
		"loc, with a timescale":    {hangLOC, loc.Properties{}, "05 0843e8 0807 aa", "aa", at(7, 1000)},
		"moq-dev's MSF":            {moqDevLOC, at(5, 1000), "02 1007 aa", "aa", at(7, 1e6)},
		"other MSF, with no time":  {plainLOC, loc.Properties{}, "02 1007 aa", "aa", at(7, 1e6)},
	} {
		u := hang.UnpackerFor(c.track)
		frame, wrapped, err := u.Unpack(mt.Hex(c.payload), &c.own)
		if err != nil || !wrapped || !bytes.Equal(frame, mt.Hex(c.frame)) || !reflect.DeepEqual(c.own, c.want) {
			t.Errorf("%s: %x, %v, %+v (%v)", name, frame, wrapped, c.own, err)
		}
	}
}

func TestOneBareObjectSettlesTheTrack(t *testing.T) {
	const lookalike = "02 1007 aa"
	for name, c := range map[string]struct {
		track   *msf.Track
		own     loc.Properties
		payload string
	}{
		"a time of its own": {plainLOC, at(5, 1000), lookalike},
		"a NAL unit":        {plainLOC, loc.Properties{}, "00000002 6588"},
		"too short a block": {moqDevLOC, at(5, 1000), "3f 1007"},
	} {
		u := hang.UnpackerFor(c.track)
		p := c.own
		_, wrapped, err := u.Unpack(mt.Hex(c.payload), &p)
		if wrapped || err != nil || !reflect.DeepEqual(p, c.own) {
			t.Errorf("%s: %v, %+v (%v)", name, wrapped, p, err)
		}
		_, wrapped, err = u.Unpack(mt.Hex(lookalike), &loc.Properties{})
		if wrapped || err != nil {
			t.Errorf("after %s: %v (%v)", name, wrapped, err)
		}
	}
}

func TestADamagedFrameCostsOnlyItself(t *testing.T) {
	for _, c := range []struct {
		track   *msf.Track
		payload string
	}{{legacyTrack, "80 0000"}, {hangLOC, "05 1007"}, {hangLOC, "01 10 aa"}, {hangLOC, "02 0807 aa"}, {hangLOC, "00 aa"}} {
		u := hang.UnpackerFor(c.track)
		_, _, err := u.Unpack(mt.Hex(c.payload), &loc.Properties{})
		mt.WantError(t, err, "timestamp")
		frame, wrapped, err := u.Unpack(mt.Hex("02 1007 aa"), &loc.Properties{})
		if err != nil || !wrapped || !bytes.HasSuffix(frame, []byte{0xaa}) {
			t.Errorf("after %s: %x, %v (%v)", c.payload, frame, wrapped, err)
		}
	}
}

func TestAnEmptyObjectSettlesNothing(t *testing.T) {
	for _, track := range []*msf.Track{legacyTrack, hangLOC, moqDevLOC, plainLOC} {
		u := hang.UnpackerFor(track)
		_, first, err := u.Unpack(nil, &loc.Properties{})
		mt.Must(t, err)
		_, second, err := u.Unpack(mt.Hex("02 1007 aa"), &loc.Properties{})
		if first || !second || err != nil {
			t.Errorf("%+v: %v, then %v (%v)", track, first, second, err)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	tracks := []*msf.Track{legacyTrack, hangLOC, moqDevLOC, plainLOC}
	for kind := range tracks {
		f.Add(uint8(kind), kind%2 == 0, mt.Hex("08 0843e8 050101 0307 aa"), mt.Hex("c000000000000001 aa"))
	}
	f.Fuzz(func(t *testing.T, kind uint8, stamped bool, first, second []byte) {
		u := hang.UnpackerFor(tracks[int(kind)%len(tracks)])
		var own loc.Properties
		if stamped {
			own = at(5, 1000)
		}
		for _, payload := range [][]byte{first, second} {
			p := own
			frame, wrapped, err := u.Unpack(payload, &p)
			ok := frame == nil && reflect.DeepEqual(p, own)
			if wrapped && err == nil {
				ok = p.Timestamp != nil && p.Timescale != 0 && len(frame) < len(payload) && bytes.HasSuffix(payload, frame)
			}
			if !ok {
				t.Fatalf("%x gives %x, %v, %+v (%v)", payload, frame, wrapped, p, err)
			}
		}
	})
}
