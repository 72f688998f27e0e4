package catalog

import "testing"

func TestWellKnownNames(t *testing.T) {
	for name, want := range map[string]bool{
		"catalog": true, "catalog.json": true, "catalog.json.z": true, ".catalog": true, "Catalog": false, "video0": false, "": false,
	} {
		if got := IsWellKnown(name); got != want {
			t.Errorf("%q is well known: %v", name, got)
		}
	}
}
