package msf_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/tests/mediatest"
)

// base02 has a track of one name in two namespaces, the other one's first.
const base02 = `{"version":"draft-02","tracks":[{"name":"cam","namespace":"guest/b","bitrate":1},` +
	`{"name":"cam","bitrate":2,"renderGroup":1,"depends":["mic",4],"initRef":"old","x-seat":1},` +
	`{"name":"mic","namespace":"studio/a","bitrate":3}],` +
	`"initDataList":[{"id":"old","type":"inline","data":"AQ=="},{"id":"new","type":"inline","data":"Ag=="},` +
	`{"id":"fixed","type":"track-property","data":"0x0D"},{"id":"moving","type":"object-property","data":"0x0F"},` +
	`{"id":"far","type":"url","data":"AQ=="}]}`

func delta02(op, tracks string) string {
	return `{"generatedAt":9,"deltaUpdate":[{"op":"` + op + `","tracks":[` + tracks + `]}]}`
}

func studio() *msf.Reader { return &msf.Reader{Namespace: []string{"studio", "a"}} }

func bitrates(c *msf.Catalog) string {
	var all []string
	for _, t := range c.Tracks {
		all = append(all, fmt.Sprintf("%s=%d", t.Name, t.Bitrate))
	}
	return strings.Join(all, " ")
}

func TestUpdateChangesOnlyTheFieldsThatItGives(t *testing.T) {
	for fields, change := range map[string]func(*msf.Track){
		`"bitrate":20`:       func(t *msf.Track) { t.Bitrate = 20 },
		`"bitrate":null`:     func(*msf.Track) {},
		`"renderGroup":0.0`:  func(t *msf.Track) { t.RenderGroup = new(0) },
		`"isLive":false`:     func(t *msf.Track) { t.IsLive = false },
		`"name":"wide"`:      func(t *msf.Track) { t.Name = "wide" },
		`"x-seat":2`:         func(t *msf.Track) { t.Custom["x-seat"] = []byte("2") },
		`"initRef":"new"`:    func(t *msf.Track) { t.InitData = []byte{2} },
		`"initRef":"fixed"`:  func(t *msf.Track) { t.InitData = nil },
		`"initRef":"moving"`: func(t *msf.Track) { t.InitData = nil },
		`"depends":["x",4]`:  func(t *msf.Track) { t.Depends = []string{"x"} },
		`"depends":["mic"]`:  func(t *msf.Track) { t.DependsOnGroups = nil },
	} {
		r := studio()
		before := read(t, r, base02)
		got := read(t, r, delta02("update", `{"parentName":"cam",`+fields+`}`))
		want := read(t, studio(), base02)
		if !reflect.DeepEqual(before, want) {
			t.Errorf("%s changes the earlier catalog to %+v", fields, before)
		}
		want.GeneratedAt = 9
		change(&want.Tracks[1])
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives %+v", fields, got.Tracks)
		}
	}
}

func TestOperationsGoByTheInheritedNamespace(t *testing.T) {
	for _, c := range []struct{ op, track, want string }{
		{"remove", `{"name":"cam"}`, "cam=1 mic=3"},
		{"remove", `{"name":"cam","namespace":"studio\/a"}`, "cam=1 mic=3"},
		{"remove", `{"name":"cam","namespace":"guest/b"}`, "cam=2 mic=3"},
		{"remove", `{"name":"m\u0069c"}`, "cam=1 cam=2"},
		{"update", `{"parentName":"cam","parentNamespace":"guest/b","bitrate":7}`, "cam=7 cam=2 mic=3"},
		{"clone", `{"parentName":"cam","name":"copy"}`, "cam=1 cam=2 mic=3 copy=2"},
		{"clone", `{"parentName":"cam","parentNamespace":"guest/b","name":"mic"}`, "cam=1 cam=2 mic=3 mic=1"},
		{"add", `{"name":"Mic"}`, "cam=1 cam=2 mic=3 Mic=0"},
	} {
		r := studio()
		read(t, r, base02)
		got := bitrates(read(t, r, delta02(c.op, c.track)))
		if got != c.want {
			t.Errorf("%s %s leaves %s", c.op, c.track, got)
		}
	}
}

func TestRemoveTracksGoesByTheInheritedNamespace(t *testing.T) {
	const remove = `{"deltaUpdate":true,"removeTracks":[{"name":"cam"}]}`
	catalog := func(first, second string) string {
		return fmt.Sprintf(`{"version":1,"tracks":[{"name":"cam","namespace":%q,"bitrate":1},%s]}`, first, second)
	}
	for _, c := range []struct {
		r          *msf.Reader
		base, want string
	}{
		{studio(), catalog("guest", `{"name":"cam","bitrate":2}`), "cam=1"},
		{studio(), catalog("guest", `{"name":"cam","namespace":"studio/a","bitrate":2}`), "cam=1"},
		{studio(), catalog("guest", `{"name":"cam","namespace":"/studio/a/","bitrate":2}`), "cam=1"},
		{&msf.Reader{}, catalog("guest", `{"name":"cam","bitrate":2}`), "cam=1"},
		{&msf.Reader{}, catalog("guest", `{"name":"mic","namespace":"guest","bitrate":2}`), "mic=2"},
	} {
		read(t, c.r, c.base)
		got := bitrates(read(t, c.r, remove))
		if got != c.want {
			t.Errorf("%s becomes %s", c.base, got)
		}
	}
	r := studio()
	read(t, r, catalog("guest", `{"name":"mic"}`))
	_, err := r.Read([]byte(remove))
	mt.WantError(t, err, `no track "cam" to remove`)
}

func TestIllogicalDeltasChangeNothing(t *testing.T) {
	for _, c := range []struct{ op, tracks, want string }{
		{"add", `{"name":"new"},{"name":"mic"}`, `already a track "mic"`},
		{"clone", `{"parentName":"cam","name":"mic"}`, `already a track "mic"`},
		{"clone", `{"name":"copy"}`, "a track to clone has no parentName"},
		{"update", `{"parentName":"cam","name":"mic"}`, `already a track "mic"`},
		{"update", `{"parentName":"cam","bitrate":5},{"parentName":"gone"}`, `no track "gone" to update`},
		{"update", `{"parentName":"mic","parentNamespace":"guest/b"}`, `no track "mic" to update`},
		{"update", `{"name":"cam","bitrate":5}`, "a track to update has no parentName"},
		{"update", `{"parentName":"cam","parentNamespace":""}`, `parentNamespace ""`},
		{"remove", `{"name":"mic"},{"name":"mic"}`, `no track "mic" to remove`},
		{"remove", `{"parentName":"mic"}`, "a track to remove has no name"},
		{"move", `{"name":"mic"}`, `"move" is unknown`},
	} {
		r := studio()
		read(t, r, base02)
		_, err := r.Read([]byte(delta02(c.op, c.tracks)))
		mt.WantError(t, err, c.want)
		got := bitrates(read(t, r, delta02("add", "")))
		if got != "cam=1 cam=2 mic=3" {
			t.Errorf("%s %s leaves %s", c.op, c.tracks, got)
		}
	}
}

func TestRepeatedUpdatesStayUnderTheLimit(t *testing.T) {
	r := studio()
	read(t, r, base02)
	label := strings.Repeat("a", 256<<10)
	for n := range 70 {
		c := read(t, r, delta02("update", fmt.Sprintf(`{"parentName":"mic","label":%q,"bitrate":%d}`, label, n)))
		if c.Tracks[2].Bitrate != int64(n) {
			t.Fatalf("update %d leaves %s", n, bitrates(c))
		}
	}
}

func TestDependenciesOnRenderGroups(t *testing.T) {
	track := func(depends string) msf.Track {
		return read(t, studio(), `{"version":"draft-02","tracks":[{"name":"a","depends":`+depends+`}]}`).Tracks[0]
	}
	for depends, want := range map[string]string{
		`[2]`: `[] [2]`, `["2"]`: `["2"] []`, `[ 0.0, "b", 3e0, "c" ]`: `["b" "c"] [0 3]`, `[]`: `[] []`,
	} {
		got := track(depends)
		if got.Err != nil || fmt.Sprintf("%q %v", got.Depends, got.DependsOnGroups) != want {
			t.Errorf("%s reads as %+v", depends, got)
		}
	}
	for depends, want := range map[string]string{
		`[1.5]`: "neither", `[true]`: "neither", `[[1]]`: "neither", `[18446744073709551615]`: "neither", `1`: "not an array",
	} {
		mt.WantError(t, track(depends).Err, "depends", want)
	}
}

func TestConfigurationInProperties(t *testing.T) {
	r := studio()
	read(t, r, base02)
	c := read(t, r, delta02("add", `{"name":"a","initRef":"fixed"},{"name":"b","initRef":"moving"},{"name":"c","initRef":"far"}`))
	for _, name := range []string{"a", "b"} {
		if got := c.Find(name); got.Err != nil || got.InitData != nil {
			t.Errorf("%+v", got)
		}
	}
	mt.WantError(t, c.Find("c").Err, `no inline entry "far"`)
}

func TestNamesThatDraft02Forbids(t *testing.T) {
	catalog := func(version, fields string) (*msf.Catalog, error) {
		r := msf.Reader{Variables: map[string]string{"empty": ""}}
		return r.Read([]byte(`{"version":"` + version + `","tracks":[{"name":"a",` + fields + `}]}`))
	}
	longest := `"namespace":"` + strings.Repeat("a/", 31)
	for fields, want := range map[string]string{
		`"namespace":""`: "1 to 32", `"namespace":"/a"`: "1 to 32", `"namespace":"a/"`: "1 to 32", `"namespace":5`: "1 to 32",
		`"namespace":"a\u002f/b"`: "1 to 32", `"namespace":"a/%empty%"`: "1 to 32", longest + `a/a"`: "1 to 32",
		`"name":"\ud800"`: "surrogate", `"name":"\udfa4\ud83c"`: "surrogate", `"name":"\\\uDBFF"`: "surrogate",
		`"namespace":"\ud83cx"`: "surrogate", `"depends":["\udc00"]`: "surrogate",
	} {
		_, err := catalog("draft-02", fields)
		mt.WantError(t, err, want)
		_, err = catalog("draft-01", fields)
		mt.Must(t, err)
	}
	for fields, want := range map[string]string{
		longest + `a"`: "a", `"label":"\ud800"`: "a", `"name":"\uD83C\udfa4"`: "🎤", `"name":"\\ud800"`: `\ud800`, `"name":"\ufffd"`: "\ufffd",
	} {
		c, err := catalog("draft-02", fields)
		if err != nil || c.Tracks[0].Err != nil || c.Tracks[0].Name != want {
			t.Errorf("%s reads as %+v (%v)", fields, c, err)
		}
	}
}

func TestVariablesMayHoldATokenFromDraft02(t *testing.T) {
	track := func(version, value string) msf.Track {
		r := msf.Reader{Variables: map[string]string{"v": value}}
		return read(t, &r, `{"version":"`+version+`","tracks":[{"name":"a","label":"%v%"}]}`).Tracks[0]
	}
	if got := track("draft-02", "a.b+/="); got.Err != nil || got.Label != "a.b+/=" {
		t.Errorf("%+v", got)
	}
	mt.WantError(t, track("draft-01", "a.b+/=").Err, `variable "v"`)
	mt.WantError(t, track("draft-02", `a"`).Err, `variable "v"`)
}

func TestVersions(t *testing.T) {
	for version, want := range map[string]msf.Format{
		`1.0`: msf.Draft00, `"draft-00"`: msf.Draft00, `1e0,"initDataList":[]`: msf.Draft01, `"draft-02"`: msf.Draft02,
	} {
		if got := read(t, &msf.Reader{}, `{"tracks":[],"version":`+version+`}`); got.Format != want {
			t.Errorf("%s reads as %d", version, got.Format)
		}
	}
	for _, version := range []string{`"draft-03"`, `1.5`, `0.0`} {
		_, err := new(msf.Reader).Read([]byte(`{"tracks":[],"version":` + version + `}`))
		mt.WantError(t, err, strings.Trim(version, `"`), "draft-02")
	}
}

func TestTheOldCommonFormatIsNamed(t *testing.T) {
	for _, text := range []string{
		`{"version":1,"streamingFormat":1,"commonTrackFields":{"packaging":"cmaf"},"tracks":[{"name":"1.m4s","initTrack":"0.mp4"}]}`,
		`{"version":1,"streamingFormat":1,"tracks":[{"name":"v","packaging":"loc","selectionParams":{"codec":"vp8"}}]}`,
		`{"commonTrackFields":{"packaging":"loc"},"tracks":[{"name":"v"}]}`,
		`{"version":1,"streamingFormat":1,"catalogs":[]}`,
	} {
		_, err := new(msf.Reader).Read([]byte(text))
		mt.WantError(t, err, "old common catalog format", "moq-pub")
	}
	for tracks, want := range map[string]string{`{"name":"v","packaging":"loc"}`: "v", "": ""} {
		c := read(t, &msf.Reader{}, `{"version":1,"streamingFormat":1,"tracks":[`+tracks+`]}`)
		if names(c) != want || string(c.Custom["streamingFormat"]) != "1" {
			t.Errorf("MSF with a custom field reads as %+v", c)
		}
	}
}

func TestWritingDraft02(t *testing.T) {
	c := &msf.Catalog{Format: msf.Draft02, GeneratedAt: 5, Tracks: []msf.Track{
		{Name: "a", Packaging: "loc", InitData: []byte{1}},
		{Name: "a", Namespace: "b", Packaging: "loc", InitData: []byte{2}},
		{Name: "t", Packaging: "mediatimeline", Depends: []string{"a"}, DependsOnGroups: []int{0}},
	}}
	const want = `{"version":"draft-02","generatedAt":5,"tracks":[{"name":"a","packaging":"loc","isLive":false,"initRef":"a"},` +
		`{"name":"a","namespace":"b","packaging":"loc","isLive":false,"initRef":"a-1"},` +
		`{"name":"t","packaging":"mediatimeline","isLive":false,"depends":["a",0]}],` +
		`"initDataList":[{"id":"a","type":"inline","data":"AQ=="},{"id":"a-1","type":"inline","data":"Ag=="}]}`
	if got, err := c.Marshal(); err != nil || string(got) != want {
		t.Fatalf("%s (%v)", got, err)
	}
	if got := read(t, &msf.Reader{}, want); !reflect.DeepEqual(got, c) {
		t.Fatalf("%+v", got)
	}
}

func TestATrackNamedByAVariableKeepsItsInitData(t *testing.T) {
	text, err := (&msf.Catalog{Format: msf.Draft02, Tracks: []msf.Track{{Name: "mic-%lang%", InitData: []byte{1}}}}).Marshal()
	mt.Must(t, err)
	got := read(t, &msf.Reader{Variables: map[string]string{"lang": "sv"}}, string(text)).Tracks[0]
	if !reflect.DeepEqual(got, msf.Track{Name: "mic-sv", InitData: []byte{1}}) {
		t.Fatalf("%+v", got)
	}
}

func TestWritingDeltasInDraft02(t *testing.T) {
	a, guest, b := msf.Track{Name: "a"}, msf.Track{Name: "a", Namespace: "guest"}, msf.Track{Name: "b"}
	for name, c := range map[string]struct {
		before []msf.Track
		next   msf.Catalog
		want   string
	}{
		"one for another": {
			[]msf.Track{guest}, msf.Catalog{GeneratedAt: 9, Tracks: []msf.Track{b}},
			`{"deltaUpdate":[{"op":"add","tracks":[{"name":"b","packaging":"","isLive":false}]},` +
				`{"op":"remove","tracks":[{"name":"a","namespace":"guest"}]}],"generatedAt":9}`,
		},
		"no time":           {[]msf.Track{a}, msf.Catalog{Tracks: []msf.Track{b}}, ""},
		"a namesake leaves": {[]msf.Track{a, guest}, msf.Catalog{GeneratedAt: 9, Tracks: []msf.Track{a, b}}, ""},
		"a new root field": {
			[]msf.Track{a}, msf.Catalog{GeneratedAt: 9, Tracks: []msf.Track{b}, Custom: map[string]json.RawMessage{"x": []byte("1")}}, "",
		},
	} {
		c.next.Format = msf.Draft02
		got, err := c.next.MarshalDelta(&msf.Catalog{Format: msf.Draft02, Tracks: c.before})
		if err != nil || string(got) != c.want {
			t.Errorf("%s: got %s (%v)", name, got, err)
		}
	}
}
