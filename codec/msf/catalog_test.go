package msf_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/tests/mediatest"
)

func read(t *testing.T, r *msf.Reader, text string) *msf.Catalog {
	t.Helper()
	c, err := r.Read([]byte(text))
	mt.Must(t, err)
	return c
}

func names(c *msf.Catalog) string {
	var all []string
	for _, t := range c.Tracks {
		all = append(all, t.Name)
	}
	return strings.Join(all, " ")
}

func TestEveryExampleInTheText(t *testing.T) {
	text := string(mt.File(t, mt.Shared(t, "specs", "msf-2026-03.txt")))
	var got []string
	for _, match := range regexp.MustCompile(`(?ms)^([{\[].*?)¶`).FindAllStringSubmatch(text, -1) {
		example := match[1]
		switch {
		case example[0] == '{':
			r := msf.Reader{Variables: map[string]string{"token": "1234", "id": "bob", "event": "xyz"}}
			read(t, &r, `{"version": 1, "tracks": [{"name": "video-1080", "packaging": "loc"}, {"name": "video"}]}`)
			if strings.Contains(example, "removeTracks") {
				read(t, &r, `{"deltaUpdate": true, "addTracks": [{"name": "slides"}]}`)
			}
			c := read(t, &r, example)
			for _, track := range c.Tracks {
				mt.Must(t, track.Err)
			}
			got = append(got, names(c))
		case strings.Contains(example, `"data"`):
			events, err := msf.ParseEvents([]byte(example))
			if err != nil || len(events) != 2 {
				t.Fatal(events, err)
			}
			got = append(got, "events")
		default:
			timeline, err := msf.ParseTimeline([]byte(example))
			mt.Must(t, err)
			if e, ok := timeline.Find(msf.MediaTimeAxis, 5000); !ok || e != (msf.Entry{MediaTime: 4004, Location: msf.Location{2, 0}, Wallclock: 1759924162385}) {
				t.Fatalf("found %+v in %s", e, example)
			}
			got = append(got, "timeline")
		}
	}
	want := []string{
		"1080p-video audio", "hd md sd audio", "480p15 480p30 1080p15 1080p30 audio", "video-1080 video slides video-720",
		"video-1080", "1080p-video audio", "video audio", "1080p-video audio", "history identified-objects 1080p-video audio",
		"1080p-video audio", "", "video cmcdv2-bob", "video cmcdv2-bob", "timeline", "timeline", "events", "events",
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %q", got)
	}
}

const clean = `{"version":1,"generatedAt":5,"com.example":[1],"tracks":[{"name":"v","namespace":"a/b","packaging":"locmaf",` +
	`"locmafVersion":"0.2","eventType":"e","isLive":false,"targetLatency":1,"trackDuration":2,"role":"video","label":"\"<é>\\",` +
	`"lang":"de","renderGroup":0,"altGroup":1,"depends":["x"],"temporalId":0,"spatialId":1,"template":[0,2,[3,0],[1,0],4,2],` +
	`"codec":"avc1","mimeType":"video/mp4","timescale":90000,"bitrate":3,"framerate":29.97,"width":4,"height":5,` +
	`"displayWidth":6,"displayHeight":7,"samplerate":8,"channelConfig":"2","encryptionScheme":"s","cipherSuite":"c",` +
	`"keyId":"7","trackBaseKey":"AQ==","contentProtectionRefIDs":["1"],"initData":"+/8=","x-tier":{"a":1}}]}`

func gzipped(data []byte) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write(data)
	_ = w.Close()
	return b.String()
}

func TestCatalogsAsPeopleWriteThem(t *testing.T) {
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	var utf16 []byte
	for _, r := range "\ufeff" + clean {
		utf16 = append(utf16, byte(r), byte(r>>8))
	}
	for _, text := range []string{
		clean, "\ufeff" + clean + "\r\n", clean + "\x00", string(utf16), gzipped([]byte(clean)),
		swap(`"version":1`, `"version":"1"`), swap("mimeType", "mimetype", "samplerate", "sampleRate"),
		swap("+/8=", "+/8"), swap("+/8=", `-_\n8=`), swap(`"0.2"`, "0.2", `"2"`, "2", `"7"`, "7"),
		swap(":90000", `:"90000"`, ":false", `:"false"`, `"width":4`, `"width":4.0,"parentName":null`),
	} {
		got, err := read(t, &msf.Reader{}, text).Marshal()
		if err != nil || string(got) != clean {
			t.Errorf("%q\nbecomes %s (%v)", text, got, err)
		}
	}
}

func TestDraft01(t *testing.T) {
	c := &msf.Catalog{Format: msf.Draft01, Tracks: []msf.Track{
		{Name: "a", Packaging: "cmaf", InitData: []byte{1}}, {Name: "b", Packaging: "locmaf", InitData: []byte{1}},
	}}
	const want = `{"version":"draft-01","tracks":[{"name":"a","packaging":"cmaf","isLive":false,"initRef":"a"},` +
		`{"name":"b","packaging":"locmaf","isLive":false,"initRef":"a"}],"initDataList":[{"id":"a","type":"inline","data":"AQ=="}]}`
	if got, err := c.Marshal(); err != nil || string(got) != want {
		t.Fatalf("%s (%v)", got, err)
	}
	var r msf.Reader
	if got := read(t, &r, want); !reflect.DeepEqual(got, c) {
		t.Fatalf("%+v", got)
	}
	got := read(t, &r, `{"deltaUpdate":[{"op":"clone","tracks":[{"name":"c","parentName":"a","width":9}]},`+
		`{"op":"remove","tracks":[{"name":"a"}]},{"op":"add","tracks":[{"name":"d","initRef":"a"}]}]}`)
	if names(got) != "b c d" || got.Tracks[1].Width != 9 || got.Tracks[1].Packaging != "cmaf" || got.Tracks[2].InitData[0] != 1 {
		t.Fatalf("%+v", got)
	}
}

func TestDeltasApplyInDocumentOrder(t *testing.T) {
	const base = `{"version":1,"tracks":[{"name":"a","depends":["x"],"k":1}]}`
	const remove, clone = `"removeTracks":[{"name":"a"}]`, `"cloneTracks":[{"name":"b","parentName":"a","depends":["y"],"k":2}]`
	var r msf.Reader
	before := read(t, &r, base)
	_, err := r.Read([]byte(`{"deltaUpdate":true,` + remove + "," + clone + "}"))
	mt.WantError(t, err, `no track "a" to clone`)
	after := read(t, &r, `{"deltaUpdate":true,`+clone+","+remove+"}")
	if names(after) != "b" || after.Tracks[0].Depends[0] != "y" || !reflect.DeepEqual(before, read(t, &msf.Reader{}, base)) {
		t.Fatalf("%+v, from %+v", after, before)
	}
	r.Reset()
	if _, err := r.Read([]byte(`{"deltaUpdate":true,` + remove + "}")); !errors.Is(err, msf.ErrNoBase) {
		t.Fatal(err)
	}
}

func TestWritingDeltas(t *testing.T) {
	a, b := msf.Track{Name: "a"}, msf.Track{Name: "b", Packaging: "loc"}
	const added = `[{"name":"b","packaging":"loc","isLive":false}]`
	for _, c := range []struct {
		format msf.Format
		next   msf.Track
		want   string
	}{
		{msf.Draft00, b, `{"deltaUpdate":true,"addTracks":` + added + `,"removeTracks":[{"name":"a"}]}`},
		{msf.Draft01, b, `{"deltaUpdate":[{"op":"add","tracks":` + added + `},{"op":"remove","tracks":[{"name":"a"}]}]}`},
		{msf.Draft01, msf.Track{Name: "b", InitData: []byte{1}}, ""},
		{msf.Draft00, msf.Track{Name: "a", Width: 1}, ""},
	} {
		next := msf.Catalog{Format: c.format, Tracks: []msf.Track{c.next}}
		if got, err := next.MarshalDelta(&msf.Catalog{Format: c.format, Tracks: []msf.Track{a}}); err != nil || string(got) != c.want {
			t.Errorf("got %s (%v), want %s", got, err, c.want)
		}
	}
	_, err := (&msf.Catalog{Tracks: []msf.Track{{Custom: map[string]json.RawMessage{"Name": []byte("1")}}}}).Marshal()
	mt.WantError(t, err, "collides")
}

func TestUnreadableCatalogsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		`{"version":2,"tracks":[]}`:   `version is "2"`,
		`{"tracks":[]}`:               "no version",
		`{"version":1}`:               "no tracks",
		`{"version":1,"tracks":{}}`:   "not an array",
		`[]`:                          "not a JSON object",
		`{"version":1,`:               "not JSON",
		"{\"label\":\"\xe9\"}":        "UTF-8",
		"\x1f\x8bxx":                  "gzip",
		gzipped(make([]byte, 17<<20)): "limit of 16777216 bytes",
		strings.Repeat("[", 33) + strings.Repeat("]", 33):                "limit of 32 levels",
		`{"version":1,"tracks":[{}` + strings.Repeat(`,{}`, 1024) + `]}`: "limit of 1024 tracks",
	} {
		_, err := new(msf.Reader).Read([]byte(text))
		mt.WantError(t, err, want)
	}
}

func TestWhatUpdatesReplaceDoesNotCountAgainstTheLimit(t *testing.T) {
	var r msf.Reader
	inits := `"initDataList":[{"id":"i","data":"` + strings.Repeat("A", 256<<10) + `"}]`
	read(t, &r, `{"version":"draft-01","tracks":[{"name":"0","initRef":"i"}],`+inits+`}`)
	for n := range 70 {
		c := read(t, &r, fmt.Sprintf(`{%s,"deltaUpdate":[{"op":"clone","tracks":[{"parentName":"%d","name":"%d","initRef":"i"}]},`+
			`{"op":"remove","tracks":[{"name":"%[2]d"}]}]}`, inits, n, n+1))
		if len(c.Tracks) != 1 || len(c.Tracks[0].InitData) != 192<<10 {
			t.Fatalf("update %d leaves %d tracks", n, len(c.Tracks))
		}
	}
}

func TestOneBadTrackLeavesTheRest(t *testing.T) {
	for track, want := range map[string]string{
		`{"name":"b","width":"wide"}`: "width",
		`{"name":"b","initData":"*"}`: "base64",
		`{"name":"b","initRef":"x"}`:  "initDataList",
		`{"name":"a"}`:                "twice",
		`{"packaging":"loc"}`:         "no name",
		`{"name":"b-%v%"}`:            `variable "v"`,
	} {
		r := msf.Reader{Variables: map[string]string{"v": `x","name":"y`}}
		c := read(t, &r, `{"version":1,"tracks":[{"name":"a","label":"100% %unknown%"},`+track+`]}`)
		mt.WantError(t, c.Tracks[1].Err, want)
		if c.Tracks[0].Err != nil || c.Tracks[0].Label != "100% %unknown%" {
			t.Errorf("%+v", c.Tracks[0])
		}
	}
}

func FuzzCatalog(f *testing.F) {
	f.Add([]byte(clean), []byte(`{"deltaUpdate":true,"cloneTracks":[{"name":"%v%","parentName":"v"}],"removeTracks":[{"name":"v"}]}`))
	f.Add([]byte(`{"version":"draft-01","tracks":[{"name":"a","initRef":"a"}],"initDataList":[{"id":"a","data":"AQ"}]}`),
		[]byte(`{"deltaUpdate":[{"op":"add","tracks":[{"name":"b"}]}]}`))
	f.Add([]byte(base02), []byte(delta02("update", `{"parentName":"cam","parentNamespace":"guest/b","depends":[1.0,"mic"],"initRef":"moving"}`)))
	f.Add([]byte(base02), []byte(delta02("clone", `{"parentName":"mic","name":"\ud83c\udfa4","namespace":"a/%v%"}`)))
	f.Add([]byte(`{"version":1.0,"streamingFormat":1,"tracks":[{"name":"a","selectionParams":{}},]}`), []byte(delta02("remove", `{"name":"a"}`)))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		r := msf.Reader{Variables: map[string]string{"v": "x"}}
		for _, data := range [][]byte{first, second} {
			if c, err := r.Read(data); err == nil {
				if text, err := c.Marshal(); err == nil && !json.Valid(text) {
					t.Fatalf("wrote %s", text)
				}
			}
		}
	})
}
