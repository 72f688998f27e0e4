package msf_test

import (
	"reflect"
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/internal/mediatest"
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

func TestBadTimelines(t *testing.T) {
	for _, text := range []string{`{}`, `[[1,2]]`, `[[0,[1],2]]`, `[["soon",[1,0],2]]`} {
		_, err := msf.ParseTimeline([]byte(text))
		mt.WantError(t, err, "media timeline")
	}
	for _, text := range []string{`{}`, `[{"data":1}]`, `[{"t":1,"m":1,"data":1}]`, `[{"t":1}]`, `[{"l":[1],"data":1}]`} {
		_, err := msf.ParseEvents([]byte(text))
		mt.WantError(t, err, "event timeline")
	}
}

func FuzzTimeline(f *testing.F) {
	f.Add([]byte("[[0,[7,0],100],[50,10,[9,0],[1,0],150,10]]"), int64(60))
	f.Add([]byte(`[{"t":1,"data":{}},{"l":[1,0],"data":[1]}]`), int64(0))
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
