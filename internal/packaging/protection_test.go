package packaging

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/protect"
	mt "gstlocmaf/tests/mediatest"
)

func psshFor(system string) []byte {
	return mt.Box("pssh", 0, mt.Hex(strings.ReplaceAll(systemIDs[system], "-", "")), 0)
}

func TestWhatTheUserSaysOfASystemOverridesWhatCameWithTheStream(t *testing.T) {
	bare := mt.Init{Scheme: "cbcs"}.Bytes()
	with := func(pssh ...[]byte) []byte {
		moov := strings.Index(string(bare), "moov")
		return mt.Pack(bare[:moov-4], mt.Box("moov", bare[moov+4:], slices.Concat(pssh...)))
	}
	common := protect.ClearKeyPSSH(protect.ID(mt.KID))
	upstream := func(ref, system, url string) msf.ContentProtection {
		return msf.ContentProtection{RefID: ref, DRMSystem: msf.DRMSystem{SystemID: systemIDs[system], LaURL: &msf.Service{URL: url}}}
	}
	for name, c := range map[string]struct {
		header  []byte
		inCaps  []msf.ContentProtection
		url     string
		systems []media.Caps
		want    string // the start of each system ID, its licence server, and + if it has a pssh
	}{
		"locmafpay's default":       {header: with(common), want: "1077 +"},
		"which gives way":           {header: with(common), systems: []media.Caps{{Type: "fairplay"}}, want: "94ce "},
		"even with license-url":     {header: with(common), url: "u", systems: []media.Caps{{Type: "fairplay"}}, want: "94ce u"},
		"ClearKey gets its box":     {header: bare, systems: []media.Caps{media.NewCaps("ClearKey", "license-url", "c")}, want: "1077 c+"},
		"each has its own":          {header: with(psshFor("widevine"), psshFor("playready")), url: "u", systems: []media.Caps{media.NewCaps("widevine", "license-url", "w")}, want: "edef w+, 9a04 u+"},
		"CPIX adds to the header":   {header: with(psshFor("widevine")), inCaps: []msf.ContentProtection{upstream("", "widevine", "w"), upstream("", "fairplay", "f")}, want: "edef w+, 94ce f"},
		"a restream keeps all":      {header: with(common), inCaps: []msf.ContentProtection{upstream("a", "widevine", "1"), upstream("b", "widevine", "2")}, want: "edef 1, edef 2"},
		"but may name a new server": {header: bare, inCaps: []msf.ContentProtection{upstream("a", "widevine", "old")}, url: "new", want: "edef new"},
	} {
		h, err := cmaf.ParseHeader(c.header)
		mt.Must(t, err)
		systems, err := ParseDRMSystems(c.systems)
		mt.Must(t, err)
		var got []string
		for i, e := range protectionsOf(h, c.inCaps, &Settings{LicenseURL: c.url, DRMSystems: systems}) {
			text := e.DRMSystem.SystemID[:4] + " "
			if e.DRMSystem.LaURL != nil {
				text += e.DRMSystem.LaURL.URL
			}
			got = append(got, text+strings.Repeat("+", min(1, len(e.DRMSystem.PSSH))))
			if e.RefID != fmt.Sprint("0-", i) || e.Scheme != "cbcs" || !slices.Equal(e.DefaultKID, []string{protect.ID(mt.KID).UUID()}) {
				t.Errorf("%s: got %+v", name, e)
			}
		}
		if got := strings.Join(got, ", "); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestFaultsInDRMSystemsAreNamed(t *testing.T) {
	for words, system := range map[string]media.Caps{
		"it is not a structure":         {},
		`it is named "widewine"`:        {Type: "widewine"},
		"is for the same system":        {Type: "urn:uuid:" + strings.ToUpper(systemIDs["playready"])},
		`the field "licence-url"`:       media.NewCaps("widevine", "licence-url", "u"),
		"its robustness is not a":       media.NewCaps("widevine", "robustness", true),
		"certificate-url is missing":    media.NewCaps("fairplay", "certificate-type", "t"),
		"its pssh is malformed":         media.NewCaps("widevine", "pssh", "CAESEA=="),
		"its pssh is for another syste": media.NewCaps("widevine", "pssh", base64.StdEncoding.EncodeToString(psshFor("playready"))),
	} {
		_, err := ParseDRMSystems([]media.Caps{{Type: "playready"}, system})
		mt.WantError(t, err, "item 2 of drm-systems", words)
	}
}
