package rendition

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/internal/mediatest"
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
