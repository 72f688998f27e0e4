package subscribe

import (
	"bytes"
	"fmt"
	"slices"
	"sync"

	"gstlocmaf/codec/msf"
)

// variables finds the parameters of the URL that nothing uses, such as a misspelt one.
type variables struct {
	mu     sync.Mutex
	unused []string
}

func (v *variables) init(c *Config) {
	v.unused = slices.DeleteFunc(c.OtherParams(c.URL), func(name string) bool {
		return name == "latency" || slices.ContainsFunc(c.URL.Ranges, func(r msf.Range) bool { return string(r.Axis) == name })
	})
}

// note takes the text of a catalog.
func (v *variables) note(text []byte) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.unused = slices.DeleteFunc(v.unused, func(name string) bool { return bytes.Contains(text, []byte("%"+name+"%")) })
}

// check returns a warning, once, for those that no catalog has referred to.
func (v *variables) check() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	unused := v.unused
	v.unused = nil
	if len(unused) == 0 {
		return nil
	}
	return fmt.Errorf("%q after # in uri has no effect, and the catalog has no variable of that name; "+
		"check the spelling, or set it as a property", unused)
}
