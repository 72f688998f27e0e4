package packaging

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func TestHistoryKeepsTheLatestEventsThatFit(t *testing.T) {
	for size, want := range map[int]int{1: maxHistory, maxHistorySize / 4: 4, maxHistorySize + 1: 0} {
		events, data := make([]msf.Event, 1000), make([]byte, size)
		for i := range events {
			events[i] = msf.Event{MediaTime: new(int64(i)), Data: data}
		}
		if got := recent(events); len(got) != want || want > 0 && *got[0].MediaTime != int64(1000-want) {
			t.Errorf("kept %d events of %d bytes, want the last %d", len(got), size, want)
		}
	}
}

func eventSink(t *testing.T, msf02 bool) *sink {
	t.Helper()
	s := newSink(t, "eventtimeline", Settings{EventType: "com.example.scores", MSF02: msf02})
	for range 2 {
		mt.Must(t, s.SetCaps(media.Caps{}))
	}
	s.SetSegment(media.NewSegment(sec, 0))
	return s
}

func TestAnEventIsItsOwnRecordsOrIsIndexedByRunningTime(t *testing.T) {
	for msf02, want := range map[bool][2]string{
		false: {`[{"m":500,"data":{"home":1}}]`, `[{"t":7,"data":{"away":2}}]`},
		true:  {`[{"M":500,"data":{"home":1}}]`, `[{"T":7,"data":{"away":2}}]`},
	} {
		s := eventSink(t, msf02)
		s.write(stamped(1500*ms, 0), []byte("\ufeff{\"home\": 1}\n"))
		s.write(stamped(1600*ms, 0), []byte(" \n"))
		s.write(media.Untimed(0), []byte(`[{"t": 7, "data": {"away": 2}}]`))
		mt.Must(t, s.End())
		s.wantEvents("track declare ^500@500 untimed")
		s.wantPayloads(varint.VI64, []byte(want[0]), []byte(want[1]))
	}
}

func TestEachGroupOfEventsBeginsWithTheHistory(t *testing.T) {
	s := eventSink(t, false)
	var records []string
	for i := range 18 {
		s.write(stamped(sec+time.Duration(i)*ms, 0), []byte("{}"))
		records = append(records, fmt.Sprintf(`{"m":%d,"data":{}}`, i))
	}
	for i, u := range s.units {
		want := records[i]
		if i == 17 { // after the first object and 16 deltas
			want = strings.Join(records, ",")
		}
		if string(u.Payload) != "["+want+"]" || u.StartsGroup != (i%17 == 0) {
			t.Errorf("object %d: got %s; it begins a group: %v", i, u.Payload, u.StartsGroup)
		}
	}
}

func TestBadEventsNameTheirRemedy(t *testing.T) {
	mt.WantError(t, newSink(t, "eventtimeline", Settings{}).SetCaps(media.Caps{}), "set event-type")
	for data, want := range map[string]string{`{"home":`: "one whole JSON value", `{"home":1}`: "give the buffer a timestamp"} {
		mt.WantError(t, eventSink(t, false).Write(media.NewBuffer([]byte(data), media.Untimed(0))), want)
	}
}

func TestRecordsThatANewGroupRepeatsAreNotPassedOnAgain(t *testing.T) {
	for packaging, format := range map[string]string{"eventtimeline": `{"m":%d,"data":{}}`, "mediatimeline": `[%d,[0,0],0]`} {
		array := func(times []int) string {
			if times == nil {
				return ""
			}
			var records []string
			for _, at := range times {
				records = append(records, fmt.Sprintf(format, at))
			}
			return "[" + strings.Join(records, ",") + "]"
		}
		r := reader(t, msf.Track{Packaging: packaging})
		for i, c := range []struct {
			object     uint64
			sent, want []int
		}{
			{0, []int{1, 2}, []int{1, 2}},
			{1, []int{3}, []int{3}},
			{0, []int{1, 2, 3, 4}, []int{4}},
			{1, []int{3}, []int{3}}, // it has happened again
			{0, []int{3, 4}, nil},
		} {
			f := read(t, r, Object{Location: wire.Location{Object: c.object}, Payload: []byte(array(c.sent))}, false)
			if string(f.Data) != array(c.want) {
				t.Errorf("%s, object %d: got %s", packaging, i, f.Data)
			}
			if last := time.Duration(c.sent[len(c.sent)-1]) * ms; packaging == "eventtimeline" && f.PTS != last {
				t.Errorf("object %d is at %v, want %v", i, f.PTS, last)
			}
		}
		mt.WantError(t, r.Read(&Object{Payload: []byte("{}")}, false, &media.Frame{}), "not an array")
	}
}
