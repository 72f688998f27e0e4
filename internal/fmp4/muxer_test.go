package fmp4

import "testing"

type namedMuxer struct{ factory, fragmentDuration string }

func (m namedMuxer) Factory() string { return m.factory }

func (m namedMuxer) Get(property string) string {
	return map[string]string{"fragment-duration": m.fragmentDuration, "faststart": "false"}[property]
}

func TestAMuxerIsKnownByItsFactory(t *testing.T) {
	for m, refused := range map[namedMuxer]bool{
		{"mp4mux", "0"}: true, {"qtmux", "0"}: true, {"mp4mux", "1"}: false, {"cmafmux", "0"}: false,
	} {
		if err := CheckMuxer(m); (err != nil) != refused {
			t.Errorf("%+v: got %v", m, err)
		}
	}
}
