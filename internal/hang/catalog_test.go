package hang_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/hang"
	mt "gstlocmaf/tests/mediatest"
)

const sample = `{"video":{"renditions":{` +
	`"wide":{"codec":"avc1.42c01e","container":{"kind":"cmaf","init":"+/8="},"description":"01","label":"Stage",` +
	`"bitrate":900000,"codedWidth":720,"codedHeight":576,"displayAspectWidth":16,"displayAspectHeight":9,"framerate":12.5},` +
	`"near":{"codec":"vp8","stalled":true,"displayAspectWidth":4,"timeline":{"track":"t"}}},"flip":true},` +
	`"audio":{"renditions":{"mic":{"codec":"mp4a.40.2","container":{"kind":"loc"},"description":"11b0",` +
	`"sampleRate":44100,"numberOfChannels":6,"jitter":24}}},"chat":{"track":"c"}}`

var namespace = []string{"site", "hall", "mix"}

func parse(t *testing.T, text string) *msf.Catalog {
	t.Helper()
	c, err := hang.Parse([]byte(text), namespace)
	mt.Must(t, err)
	return c
}

func custom(container string) map[string]json.RawMessage {
	return map[string]json.RawMessage{hang.FieldContainer: []byte(`"` + container + `"`)}
}

func TestRenditionsBecomeTracks(t *testing.T) {
	want := &msf.Catalog{Tracks: []msf.Track{
		{Name: "near", Role: "video", AltGroup: new(1), IsLive: true, Packaging: "legacy", Custom: custom("legacy"), Codec: "vp8"},
		{
			Name: "wide", Role: "video", AltGroup: new(1), IsLive: true, Packaging: "cmaf", Custom: custom("cmaf"),
			Codec: "avc1.42c01e", InitData: []byte{0xfb, 0xff}, Label: "Stage", Bitrate: 900000,
			Width: 720, Height: 576, DisplayWidth: 16, DisplayHeight: 9, Framerate: 12.5,
		},
		{
			Name: "mic", Role: "audio", AltGroup: new(2), IsLive: true, Packaging: "loc", Custom: custom("loc"),
			Codec: "mp4a.40.2", InitData: []byte{0x11, 0xb0}, Samplerate: 44100, ChannelConfig: "6",
		},
	}}
	want.Tracks[0].Custom["stalled"] = []byte("true")
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sample) }
	for _, text := range []string{
		sample, "\ufeff" + sample + "\r\n", swap("}", ",\n}"), swap("11b0", "11B0"), swap("+/8=", `+\/8`),
		swap(":720", ":720.0", ":900000", ":9e5", ":44100", `:"44100"`),
		swap(`"vp8"`, `"vp8","container":null,"description":null,"bitrate":null,"broadcast":""`),
	} {
		if got := parse(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%s\nreads as %+v", text, got)
		}
	}
	if tracks := parse(t, sample).Tracks; !hang.IsStalled(&tracks[0]) || hang.IsStalled(&tracks[1]) {
		t.Errorf("only the first is stalled: %+v", tracks)
	}
}

func TestCatalogsWithNothingToPlay(t *testing.T) {
	for _, text := range []string{`{}`, `{"video":null,"audio":{}}`, `{"video":{"renditions":{}},"chat":1}`} {
		if got := parse(t, text); !reflect.DeepEqual(got, &msf.Catalog{}) {
			t.Errorf("%s reads as %+v", text, got)
		}
	}
}

func TestUnreadableCatalogsNameTheCause(t *testing.T) {
	renditions := func(count int) string {
		var all strings.Builder
		for i := range count {
			fmt.Fprintf(&all, `"%d":{},`, i)
		}
		return `{"renditions":{` + all.String() + `}}`
	}
	full := `{"video":` + renditions(msf.MaxTracks)
	if got := len(parse(t, full+"}").Tracks); got != msf.MaxTracks {
		t.Errorf("%d tracks", got)
	}
	for text, want := range map[string]string{
		`{"video":`:                              "not JSON",
		`null`:                                   "not an object",
		`[]`:                                     "not an object",
		`{"video":[]}`:                           "renditions",
		`{"audio":{"renditions":[]}}`:            "renditions",
		full + `,"audio":` + renditions(1) + "}": "limit of 1024 tracks",
	} {
		_, err := hang.Parse([]byte(text), namespace)
		mt.WantError(t, err, "hang catalog", want)
	}
}

func TestOneBadRenditionLeavesTheRest(t *testing.T) {
	for rendition, want := range map[string]string{
		`"b":{"container":{"kind":"webm"}}`:            `container "webm" is not supported`,
		`"b":{"container":{"kind":"cmaf","init":"*"}}`: "not base64",
		`"b":{"description":"0x11"}`:                   "not in hex",
		`"b":{"sampleRate":"high"}`:                    `its field sampleRate: "high" is not a number`,
		`"b":{"bitrate":-1}`:                           "its field bitrate: -1 is not a number",
		`"b":{"container":"legacy"}`:                   "its field container cannot be a JSON string",
		`"b":{"broadcast":"/site/hall"}`:               "not a path within the root",
		`"b":{"broadcast":"../../../x"}`:               "not a path within the root",
		`"b":{"broadcast":"../.."}`:                    "not a path within the root",
		`"b":7`:                                        "not a JSON object",
		`"":{}`:                                        "no name",
		`"a":{}`:                                       "twice",
		`"a":{"broadcast":"mix"}`:                      "twice",
	} {
		c := parse(t, `{"video":{"renditions":{"a":{}}},"audio":{"renditions":{`+rendition+`}}}`)
		mt.Must(t, c.Tracks[0].Err)
		mt.WantError(t, c.Tracks[1].Err, want)
	}
}

func TestRenditionsOfOtherBroadcasts(t *testing.T) {
	for reference, want := range map[string]string{
		"": "", "cam": "site/hall/cam", "./cam/": "site/hall/cam", ".": "site/hall", "..": "site",
		"../yard/cam": "site/yard/cam", "a/../../../top": "top", "mix/low": "site/hall/mix/low",
	} {
		for _, namespace := range [][]string{namespace, {"site/hall/mix"}} {
			c, err := hang.Parse(fmt.Appendf(nil, `{"video":{"renditions":{"a":{"broadcast":%q}}}}`, reference), namespace)
			mt.Must(t, err)
			if got := c.Tracks[0]; got.Err != nil || got.Namespace != want {
				t.Errorf("%q in %q gives %q (%v)", reference, namespace, got.Namespace, got.Err)
			}
		}
	}
}

func TestTellingMSFFromHang(t *testing.T) {
	for text, want := range map[string]bool{
		`{"version":1,"tracks":[]}`:                  true,
		"\ufeff" + `{"deltaUpdate":[],}`:             true,
		`{"video":"hd","version":1,"tracks":[]}`:     true,
		`{"tracks":["x"],"audio":{"renditions":{}}}`: false,
		sample: false,
		`{}`:   false,
		`[`:    false,
	} {
		if hang.ResemblesMSF([]byte(text)) != want {
			t.Errorf("%s: want %v", text, want)
		}
	}
}

func TestWritingACatalog(t *testing.T) {
	got, err := hang.Marshal([]hang.Listing{
		{Video: true, Description: []byte{0xab}, Jitter: time.Second / 30, Track: msf.Track{
			Name: "v", Packaging: "cmaf", Codec: "avc1", InitData: []byte{0xfb, 0xff}, Label: "<1>", Bitrate: 25e6,
			Width: 4, Height: 3, DisplayWidth: 16, DisplayHeight: 9, Framerate: 29.97,
		}},
		{Video: true, Jitter: -time.Second, Track: msf.Track{Name: "w", Packaging: hang.Legacy, Codec: "vp8", DisplayWidth: 16}},
		{Track: msf.Track{Name: "a", Packaging: hang.Legacy, Codec: "opus", InitData: []byte{1}, Samplerate: 48000, ChannelConfig: "2"}},
	}, "catalog")
	const want = `{"video":{"renditions":{"v":{"codec":"avc1","container":{"kind":"cmaf","init":"+/8="},"description":"ab",` +
		`"label":"<1>","bitrate":25000000,"jitter":34,"codedWidth":4,"codedHeight":3,"displayAspectWidth":16,` +
		`"displayAspectHeight":9,"framerate":29.97},"w":{"codec":"vp8","container":{"kind":"legacy"}}}},` +
		`"audio":{"renditions":{"a":{"codec":"opus","container":{"kind":"legacy"},"sampleRate":48000,"numberOfChannels":2}}},` +
		`"msfCatalog":"catalog"}`
	if err != nil || string(got) != want {
		t.Fatalf("%s (%v)", got, err)
	}
	if name := parse(t, want).Custom[hang.FieldMSF]; string(name) != `"catalog"` {
		t.Errorf("the MSF catalog is %s", name)
	}
	if got, err := hang.Marshal(nil, ""); err != nil || string(got) != "{}" {
		t.Errorf("%s (%v)", got, err)
	}
}

func TestWholeMillisecondsOfJitterAreExact(t *testing.T) {
	for ms := 1; ms <= 2100; ms++ {
		got, err := hang.Marshal([]hang.Listing{{Jitter: time.Duration(ms) * time.Millisecond}}, "")
		if err != nil || !strings.Contains(string(got), fmt.Sprintf(`"jitter":%d}`, ms)) {
			t.Fatalf("%d ms gives %s (%v)", ms, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample), "site/hall")
	f.Add([]byte(`{"audio":{"renditions":{"a":{"broadcast":"../b/./c","bitrate":"1e3",},"":7}},"msfCatalog":"m"}`), "a/b/c")
	f.Add([]byte(`{"video":{"renditions":{"a":{"displayAspectWidth":0.1,"displayAspectHeight":1,"numberOfChannels":0.1}}}}`), "")
	f.Fuzz(func(t *testing.T, data []byte, path string) {
		namespace := strings.Split(path, "/")
		c, err := hang.Parse(data, namespace)
		if err != nil {
			return
		}
		if len(c.Tracks) > msf.MaxTracks {
			t.Fatalf("%d tracks", len(c.Tracks))
		}
		for _, track := range c.Tracks {
			if track.Err != nil {
				continue
			}
			// What can be read can be written, and reads the same again.
			listing := hang.Listing{Track: track, Video: track.Role == "video", Description: track.InitData}
			text, err := hang.Marshal([]hang.Listing{listing}, "")
			mt.Must(t, err)
			again := parse(t, string(text)).Tracks[0]
			again.Namespace = track.Namespace
			delete(track.Custom, "stalled")
			if hang.ResemblesMSF(text) || !reflect.DeepEqual(again, track) {
				t.Fatalf("%+v becomes %+v", track, again)
			}
		}
	})
}
