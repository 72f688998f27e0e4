package gstx

import "sync"

// Reloader is for properties that may change while playing, and that take work to read. It calls load
// whenever one of them is set while the element runs, and posts any error. It returns load for the
// element to call as it starts. One call runs at a time.
func (e *Element) Reloader(load func() error, properties ...*Property[string]) func() error {
	var mu sync.Mutex
	locked := func() error {
		mu.Lock()
		defer mu.Unlock()
		return load()
	}
	for _, p := range properties {
		p.Watch(&e.Object, func() {
			if e.run.Load() == nil {
				return
			}
			if err := locked(); err != nil {
				e.Fail(SettingsError, err)
			}
		})
	}
	return locked
}
