package rendition

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/tests/mediatest"
)

func TestLayersAreBounded(t *testing.T) {
	for length, plays := range map[int]bool{maxLayers: true, maxLayers + 1: false, 100: false} {
		var c msf.Catalog
		for i := range length {
			c.Tracks = append(c.Tracks, msf.Track{Name: fmt.Sprint(i), Packaging: msf.PackagingLOC, Codec: "opus", Depends: []string{fmt.Sprint(i + 1)}})
		}
		c.Tracks[length-1].Depends = nil
		if streams, problems := Plan(&c, Selection{Names: []string{"0"}}); !plays {
			mt.WantError(t, errors.Join(problems...), "limit of 16 layers")
		} else if len(streams) != 1 || len(streams[0].Best()) != length {
			t.Errorf("%d layers give %v and %v", length, streams, problems)
		}
	}
}

func TestAlternatesInAnotherLanguageAreAStreamOfTheirOwn(t *testing.T) {
	var c msf.Catalog
	for i, lang := range []string{"en", "sv", "en", "sv"} {
		c.Tracks = append(c.Tracks, msf.Track{
			Name: fmt.Sprint(i), Packaging: msf.PackagingLOC, Codec: "opus", AltGroup: new(1), Lang: lang, Bitrate: int64(9 - i),
		})
	}
	streams, _ := Plan(&c, Selection{})
	var got []string
	for _, s := range streams {
		got = append(got, fmt.Sprintf("%s of %d, %v", s.Best().Top().Name, len(s.Renditions), s.Optional))
	}
	if want := []string{"0 of 2, false", "1 of 2, true"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// mixed is an alternate group of each kind, with every codec in both packagings and at two rates.
func mixed() *msf.Catalog {
	c := &msf.Catalog{}
	for group, codecs := range [][]string{{"av01.0.04M.08", "hvc1.1.6.L93.B0", "avc1.64001f"}, {"ac-3", "mp4a.40.2"}} {
		for _, codec := range codecs {
			for _, packaging := range []string{msf.PackagingCMAF, msf.PackagingLOCMAF} {
				for _, rate := range []int64{900, 400} {
					c.Tracks = append(c.Tracks, msf.Track{
						Name: fmt.Sprintf("%.4s-%s-%d", codec, packaging, rate), Role: []string{"video", "audio"}[group], Codec: codec,
						Packaging: packaging, LocmafVersion: "0.3", Bitrate: rate, AltGroup: new(group), InitData: mt.Init{}.Bytes(),
					})
				}
			}
		}
	}
	return c
}

func namesOf(streams []Stream) (names []string) {
	for _, s := range streams {
		for _, r := range s.Renditions {
			names = append(names, r.Top().Name)
		}
	}
	return names
}

func TestAStreamStaysWithOneCodecAndPrefersLOCMAF(t *testing.T) {
	for name, c := range map[string]struct {
		decodes func(string) bool
		want    []string
	}{
		"the commonest codecs": {nil, []string{"avc1-locmaf-400", "avc1-locmaf-900", "mp4a-locmaf-400", "mp4a-locmaf-900"}},
		"those with decoders": {
			func(mediaType string) bool { return mediaType == "video/x-av1" || mediaType == "audio/x-ac3" },
			[]string{"av01-locmaf-400", "av01-locmaf-900", "ac-3-locmaf-400", "ac-3-locmaf-900"},
		},
	} {
		streams, problems := Plan(mixed(), Selection{Decodes: c.decodes})
		if got := namesOf(streams); !slices.Equal(got, c.want) || problems != nil {
			t.Errorf("%s: got %q and %v", name, got, problems)
		}
	}
}

func TestATwinIsPlayedWhereLOCMAFIsRefused(t *testing.T) {
	streams, _ := Plan(mixed(), Selection{Names: []string{"video"}})
	streams[0].Choose(func(l Ladder) bool { return l.Best().Top().Packaging == msf.PackagingCMAF })
	if got := namesOf(streams); !slices.Equal(got, []string{"avc1-cmaf-400", "avc1-cmaf-900"}) {
		t.Errorf("got %q", got)
	}
}

func TestATwinIn03IsPlayedOnlyByName(t *testing.T) {
	original := msf.Track{Name: "a.2", Packaging: msf.PackagingLOCMAF, LocmafVersion: "0.2", Codec: "opus", InitData: mt.Init{}.Bytes()}
	twin := original
	twin.Name, twin.LocmafVersion = "a.2-v03", ""
	original.SetCustom("replaces", "a")
	for name, value := range map[string]string{"replaces": "a", "twinOf": "a.2", "packagingMetadata": "version=0.3"} {
		twin.SetCustom(name, value)
	}
	for names, want := range map[string]string{"": "[a 0.2]", "audio": "[a 0.2]", "a": "[a 0.2]", "a-v03": "[a-v03 0.3]", "a a-v03": "[a 0.2 a-v03 0.3]"} {
		streams, problems := Plan(&msf.Catalog{Tracks: []msf.Track{original, twin}}, Selection{Names: strings.Fields(names)})
		var got []string
		for _, s := range streams {
			for _, r := range slices.Concat(s.Ladders...) {
				got = append(got, s.ID, r.Caps().Text("locmaf-version"))
			}
		}
		if fmt.Sprint(got) != want || problems != nil {
			t.Errorf("tracks=%s gives %v and %v, want %s", names, got, problems, want)
		}
	}
}

func TestProtectionsAreBounded(t *testing.T) {
	for _, refs := range [][]string{slices.Repeat([]string{"none"}, maxProtections+1), {"large", "large"}} {
		_, problems := Plan(&msf.Catalog{
			Tracks:             []msf.Track{{Name: "a", Packaging: msf.PackagingCMAF, InitData: mt.Init{}.Bytes(), ContentProtectionRefIDs: refs}},
			ContentProtections: []msf.ContentProtection{{RefID: "large", Scheme: strings.Repeat("x", maxProtectionsSize/2)}},
		}, Selection{})
		mt.WantError(t, errors.Join(problems...), "contentProtections are over the limit")
	}
}
