package media

// Once warns of each kind of trouble only the first time. One goroutine at a time uses it.
// A nil one warns of nothing.
type Once struct {
	Report func(error)
	given  map[string]bool
}

// Warn passes a warning on, unless there has been one of its kind.
func (o *Once) Warn(kind string, err error) {
	if o == nil || o.given[kind] || o.Report == nil {
		return
	}
	if o.given == nil {
		o.given = map[string]bool{}
	}
	o.given[kind] = true
	o.Report(err)
}
