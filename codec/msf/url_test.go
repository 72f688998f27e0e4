package msf_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/tests/mediatest"
)

func TestURLs(t *testing.T) {
	const open = msf.Open
	for text, want := range map[string]msf.URL{
		"moqt+wt://example.com/server/config?a=1&b=2#customer-live.2d1--catalog": {
			Connection: msf.WebTransport, Host: "example.com", Port: 443, Path: "/server/config?a=1&b=2",
			Namespace: []string{"customer", "live-1"}, Track: "catalog",
		},
		"MOQT+Q://[::1]:9": {Connection: msf.QUIC, Host: "::1", Port: 9},
		"https://h#a--":    {Connection: msf.WebTransport, Host: "h", Port: 443, Namespace: []string{"a"}},
		"moqt://h#msf:a--v&connection=q&c4m=AQI%3D": {Connection: msf.QUIC, Host: "h", Port: 443, Namespace: []string{"a"}, Track: "v", Token: []byte{1, 2}},
		"moqt://h#location-range=34.0-2145.16&location-range=16-24&location-range=16.24&mediatime-range=982&wallclock-range=1-2": {
			Host: "h", Port: 443, Ranges: []msf.Range{
				{Axis: msf.LocationAxis, Start: 34, End: 2145, EndObject: 16},
				{Axis: msf.LocationAxis, Start: 16, End: 24, EndObject: open},
				{Axis: msf.LocationAxis, Start: 16, StartObject: 24, End: open, EndObject: open},
				{Axis: msf.MediaTimeAxis, Start: 982, End: open, EndObject: open},
				{Axis: msf.WallclockAxis, Start: 1, End: 2, EndObject: open},
			},
		},
	} {
		got, err := msf.ParseURL(text)
		mt.Must(t, err)
		got.Params = nil
		if !reflect.DeepEqual(*got, want) {
			t.Errorf("%s reads as %+v", text, *got)
		}
	}
}

func TestCATInAURL(t *testing.T) {
	for suffix, want := range map[string][2]string{ // the token, and the variable
		"#msf:a--catalog&cat=+/8=":       {"\xfb\xff", "+/8="},
		"#msf:a--catalog&cat=%2B%2F8%3D": {"\xfb\xff", "+/8="},
		"#msf:a--catalog&cat=-_8":        {"\xfb\xff", "-_8"},
		"#msf:a--catalog&cat=e30.e30.AA": {"e30.e30.AA", "e30.e30.AA"},
		"#msf:a--catalog&CAT=AQ":         {},
		"?cat=AQ#msf:a--catalog":         {},
	} {
		u, err := msf.ParseURL("moqt://h/" + suffix)
		if err != nil || [2]string{string(u.Token), u.Params["cat"]} != want {
			t.Errorf("%s reads as %+v (%v)", suffix, u, err)
		}
	}
}

func TestMalformedURLsNameTheCauseAndKeepSecrets(t *testing.T) {
	for text, want := range map[string]string{
		"rtmp://h":                          "scheme",
		"moqt://":                           "no host",
		"moqt://h:70000":                    "port",
		"moqt://h:x/?jwt=SECRET":            "port",
		"moqt://me:SECRET/1@h":              "percent-encoded",
		"moqt://me:SECRET#1@h":              "percent-encoded",
		"moqt://h#live":                     "no --",
		"moqt://h#--catalog":                "empty field",
		"moqt://h#a/b--catalog":             ".2f",
		"moqt://h#.61--catalog":             "must be written",
		"moqt://h#.2E--catalog":             "must be written",
		"moqt://h#a--b.2":                   "must be written",
		"moqt://h#a--b&SECRET":              "no '='",
		"moqt://h#a--b&c4m=SECRET*":         "base64",
		"moqt://h#a--b&connection=tcp":      "q or wt",
		"moqt://h#a--b&mediatime-range=5-4": "later end",
		"moqt://h#a--b&mediatime-range=1.5": "mediatime-range",
	} {
		_, err := msf.ParseURL(text)
		mt.WantError(t, err, want, "moqt://host")
		if strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%v shows a token", err)
		}
	}
}

func FuzzURL(f *testing.F) {
	f.Add("moqt://h:1/p?q#a.2e-b--c&location-range=1.2-3&c4m=AQ", "ex.net", "a-b&c#")
	f.Add("moqt://h/p?cat=x#msf:a-b--catalog&cat=-_8%3D&connection=wt&cat=a.b.c", "é", "catalog.json")
	f.Fuzz(func(t *testing.T, text, field, track string) {
		_, _ = msf.ParseURL(text)
		namespace := []string{"x" + field, field + "-"}
		u, err := msf.ParseURL("moqt://h#" + msf.FormatName(namespace, track))
		if err != nil || !slices.Equal(u.Namespace, namespace) || u.Track != track {
			t.Fatalf("%q and %q become %+v (%v)", namespace, track, u, err)
		}
	})
}
