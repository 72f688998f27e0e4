package common

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/moqt/endpoint"
)

// WatchConnection passes each new uri or auth-token of a running element to update, until stop is called.
// config is what Connection gave at the start, and update gets it with those changes. If a value is bad, or
// update returns an error, the element warns and the property has its old value again.
//
// update runs on the thread that sets the property, one call at a time, and under no lock. It is first called
// before WatchConnection returns, for what was set during the start. A call may still be under way after stop.
func WatchConnection(e *gstx.Element, config endpoint.Config, update func(endpoint.Config, *msf.URL) error) (stop func()) {
	o := &e.Object
	w := &watch{element: e, config: config, update: update, uri: uri.Get(o), token: authToken.Get(o)}
	uri.Watch(o, w.changed)
	authToken.Watch(o, w.changed)
	w.changed()
	return func() {
		uri.Watch(o, nil)
		authToken.Watch(o, nil)
	}
}

type watch struct {
	element *gstx.Element
	config  endpoint.Config
	update  func(endpoint.Config, *msf.URL) error
	pending atomic.Int64 // changes that have yet to be applied

	uri, token string // in force; they belong to the thread that applies changes
}

// changed leaves a change to the thread that is applying one, if there is such. That may be this very
// thread, in a handler of the bus, which a lock would stop for good.
func (w *watch) changed() {
	first := w.pending.Add(1) == 1
	for more := first; more; more = w.pending.Add(-1) > 0 {
		w.apply()
	}
}

func (w *watch) apply() {
	o := &w.element.Object
	text, token := uri.Get(o), authToken.Get(o)
	warnings, err := w.try(text, token)
	if err == nil {
		w.uri = text
		w.token = token
		for _, warning := range warnings {
			w.element.Warn(warning)
		}
		return
	}
	name := "uri"
	if token != w.token {
		name = "auth-token"
		authToken.Set(o, w.token)
	}
	if text != w.uri {
		name = "uri"
		uri.Set(o, w.uri)
	}
	w.element.Warn(fmt.Errorf("the new %s is not taken, and the old one stays: %w", name, err))
}

func (w *watch) try(text, token string) (warnings []error, err error) {
	u, err := parseURI(text)
	if err != nil {
		return nil, err
	}
	config := w.config
	setURI(&config, u, token, certHash.Get(&w.element.Object))
	if text != w.uri {
		warnings, err = config.CheckURL(text, w.element.HasProperty)
		if err != nil {
			return nil, err
		}
		if old, err := parseURI(w.uri); err == nil && !sameRest(config, old, u) {
			warnings = append(warnings, errRestOfURI)
		}
	}
	return warnings, w.update(config, u)
}

var errRestOfURI = errors.New("a new track name or parameter after # in uri has no effect on a running element, " +
	"unless it is cat or cert-hash; restart the element for it")

// sameRest reports whether two URLs agree in what does not concern the connection.
func sameRest(c endpoint.Config, a, b *msf.URL) bool {
	rest := func(u *msf.URL) map[string]string {
		c.SetToken("", u)
		names := c.OtherParams(u)
		params := maps.Clone(u.Params)
		maps.DeleteFunc(params, func(name, _ string) bool { return !slices.Contains(names, name) })
		return params
	}
	return a.Track == b.Track && maps.Equal(rest(a), rest(b))
}
