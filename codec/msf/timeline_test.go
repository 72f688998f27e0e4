package msf_test

import (
	"reflect"
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/tests/mediatest"
)

func TestTimelineForms(t *testing.T) {
	entries := []msf.Entry{{Location: msf.Location{7, 0}, Wallclock: 100}, {MediaTime: 20, Location: msf.Location{8, 0}, Wallclock: 120}}
	plain, err := msf.MarshalRecords(entries, false)
	if err != nil || string(plain) != "[[0,[7,0],100],[20,[8,0],120]]" {
		t.Fatalf("%s (%v)", plain, err)
	}
	zipped, err := msf.MarshalRecords(entries, true)
	mt.Must(t, err)
	for _, data := range []string{string(plain), string(zipped), "\ufeff" + `[[0.2, ["7", 0], 100], ["20", [8, 0], 1.2e2]]`} {
		if got, err := msf.ParseTimeline([]byte(data)); err != nil || !reflect.DeepEqual(got.Entries, entries) {
			t.Errorf("%q reads as %+v (%v)", data, got, err)
		}
	}
	both, err := msf.ParseTimeline([]byte("[[0,[7,0],100],[50,10,[9,0],[1,0],150,10]]"))
	mt.Must(t, err)
	for ms, want := range map[int64]uint64{99: 0, 149: 7, 150: 9, 175: 11} {
		if e, ok := both.Find(msf.WallclockAxis, ms); e.Location[0] != want || ok != (want != 0) {
			t.Errorf("at %d found %+v", ms, e)
		}
	}
}

func TestWholeNumbersWithAFraction(t *testing.T) {
	for text, want := range map[string]msf.Location{
		"[0.0,0.0]": {}, "[12.0,3.00]": {12, 3}, "[1.5e3,2E0]": {1500, 2}, `["4.0",0]`: {4, 0},
		"[4611686018427387903,0]": {1<<62 - 1, 0},
	} {
		got, err := msf.ParseTimeline([]byte("[[40.0," + text + ",0.0]]"))
		if err != nil || !reflect.DeepEqual(got.Entries, []msf.Entry{{MediaTime: 40, Location: want}}) {
			t.Errorf("%s reads as %+v (%v)", text, got, err)
		}
	}
	// The last could stand for any of many groups.
	for _, number := range []string{"0.5", "-1.0", "null", "4.611686018427388e18"} {
		_, err := msf.ParseTimeline([]byte("[[\n  40,\n  [\n    " + number + ",\n    0\n  ],\n  0\n]]"))
		mt.WantError(t, err, "item 2 of [ 40, [ "+number+", 0 ], 0 ]", number+" is not a whole number")
	}
}

func TestEventKeysOfEachDraft(t *testing.T) {
	for record, want := range map[string]msf.Event{
		`{"T":7,"data":{}}`:             {Wallclock: new(int64(7)), Data: []byte("{}")},
		`{"t":7,"data":{}}`:             {Wallclock: new(int64(7)), Data: []byte("{}")},
		`{"L":[2.0,1],"data":[1.0]}`:    {Location: &msf.Location{2, 1}, Data: []byte("[1.0]")},
		`{"M":0.0,"data":"goal"}`:       {MediaTime: new(int64(0)), Data: []byte(`"goal"`)},
		`{"T":null,"M":3,"data":false}`: {MediaTime: new(int64(3)), Data: []byte("false")},
		`{"M":3,"data":null}`:           {MediaTime: new(int64(3)), Data: []byte("null")},
	} {
		got, err := msf.ParseEvents([]byte("[" + record + "]"))
		if err != nil || !reflect.DeepEqual(got, []msf.Event{want}) {
			t.Errorf("%s reads as %+v (%v)", record, got, err)
		}
	}
	for _, record := range []string{`{"T":1,"M":1,"data":1}`, `{"T":null,"data":1}`, `{"L":[0,0]}`} {
		_, err := msf.ParseEvents([]byte("[" + record + "]"))
		mt.WantError(t, err, "record 1", "exactly one")
	}
}

func TestBadTimelines(t *testing.T) {
	for _, text := range []string{`{}`, `[[1,2]]`, `[[0,[1],2]]`, `[["soon",[1,0],2]]`} {
		_, err := msf.ParseTimeline([]byte(text))
		mt.WantError(t, err, "media timeline")
	}
	_, err := msf.ParseTimeline([]byte(`[0,"often",[0,0],[1,0],0,0]`))
	mt.WantError(t, err, "item 2", `"often" is not a time`)
	for _, text := range []string{`{}`, `[{"data":1}]`, `[{"t":1,"m":1,"data":1}]`, `[{"t":1}]`, `[{"l":[1],"data":1}]`} {
		_, err := msf.ParseEvents([]byte(text))
		mt.WantError(t, err, "event timeline")
	}
}

func FuzzTimeline(f *testing.F) {
	f.Add([]byte("[[0,[7,0],100],[50,10,[9,0],[1,0],150,10]]"), int64(60))
	f.Add([]byte(`[{"t":1,"data":{}},{"l":[1,0],"data":[1]}]`), int64(0))
	f.Add([]byte(`[{"T":1.0,"data":null},{"L":[1.0,0.0],"data":[1]},{"M":2e1,"T":null,"data":""},]`), int64(0))
	f.Add([]byte("[0.0,40.0,[3.0,0.0],[1.0,0.0],0.0,0.0]"), int64(90))
	f.Fuzz(func(t *testing.T, data []byte, ms int64) {
		if timeline, err := msf.ParseTimeline(data); err == nil {
			timeline.Find(msf.MediaTimeAxis, ms)
			text, _ := msf.MarshalRecords(timeline.Entries, false)
			if again, err := msf.ParseTimeline(text); err != nil || !reflect.DeepEqual(again.Entries, timeline.Entries) {
				t.Fatalf("%s does not read back: %v", text, err)
			}
		}
		if events, err := msf.ParseEvents(data); err == nil {
			text, _ := msf.MarshalRecords(events, false)
			if again, err := msf.ParseEvents(text); err != nil || len(again) != len(events) {
				t.Fatalf("%s does not read back: %v", text, err)
			}
		}
	})
}
