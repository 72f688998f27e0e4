package subscribe

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/subscribe/track"
)

// applyCatalog makes the pads follow a catalog that came on a connection.
func (r *Receiver) applyCatalog(from *connection, c *msf.Catalog) error {
	r.planning.Lock()
	defer r.planning.Unlock()
	if from.Current.Err() != nil {
		return nil
	}
	var previous *msf.Catalog
	r.mu.Do(func() {
		previous = r.catalog
		r.catalog = c
		r.complete = false
	})
	changed := previous == nil || previous.IsComplete != c.IsComplete || !reflect.DeepEqual(previous.Tracks, c.Tracks)
	if changed {
		r.config.Events.Debugf("the catalog has %d tracks; complete: %v", len(c.Tracks), c.IsComplete)
		if text, err := c.Marshal(); err == nil {
			r.host.CatalogChanged(text)
		}
	}
	var err error
	if !c.IsComplete || len(c.Tracks) > 0 {
		err = r.replan(c, from)
	}
	// Only now may the tracks subscribe: the catalog has had its say on them.
	r.mu.Do(func() { from.ready = true })
	return err
}

// SetTracks changes the choice of tracks while playing.
func (r *Receiver) SetTracks(names []string) {
	r.choose(func() {
		r.tracks = names
		r.streams = nil
	})
}

// SelectStreams narrows that choice to the streams with these IDs.
func (r *Receiver) SelectStreams(ids []string) { r.choose(func() { r.streams = ids }) }

func (r *Receiver) choose(change func()) {
	r.mu.Do(func() {
		change()
		if r.ctx.Err() == nil {
			// The caller may be inside one of the host's callbacks.
			r.tasks.Go("track choice", r.reselect)
		}
	})
}

func (r *Receiver) reselect() {
	r.planning.Lock()
	defer r.planning.Unlock()
	r.mu.Lock()
	c, conn, over := r.catalog, r.conn, r.complete
	r.mu.Unlock()
	if c == nil || over && !isOnDemand(c) {
		return
	}
	if err := r.replan(c, conn); err != nil {
		r.config.Fail(err)
	}
	if over {
		for _, o := range r.allOutputs() {
			o.close((*track.Subscriber).Expire)
		}
	}
}

// isOnDemand reports whether a catalog is that of a broadcast that has ended and can still be fetched.
func isOnDemand(c *msf.Catalog) bool { return c.IsComplete && len(c.Tracks) > 0 }

type digest = [sha256.Size]byte

func (r *Receiver) warnOnce(err error) {
	if key := sha256.Sum256([]byte(err.Error())); !r.problems[key] && len(r.problems) < msf.MaxTracks {
		r.problems[key] = true
		r.config.Events.Warn(err)
	}
}

// replan adds, changes and removes outputs. The caller holds planning.
func (r *Receiver) replan(c *msf.Catalog, from *connection) error {
	if r.isAbandoned() {
		return nil
	}
	if err := checkBacklog(r.allOutputs()); err != nil {
		return err
	}
	r.mu.Lock()
	names, namespace := r.tracks, from.catalog.Namespace
	r.mu.Unlock()
	// A URL that names a track other than the catalog plays that track.
	inURL := r.config.URL.Track
	if len(names) == 0 && !slices.Contains([]string{"", r.config.CatalogName, msf.CatalogTrack}, inURL) {
		names = []string{inURL}
	}
	selection := rendition.Selection{
		Names: names, Namespace: namespace, Key: r.config.Key,
		Session: from.Session.Info().Varint, Override: r.config.Varint,
	}
	if registry, ok := r.host.(Registry); ok {
		selection.Decodes = registry.Decodes
	}
	streams, problems := rendition.Plan(c, selection)
	first := len(r.padCount) == 0
	if len(streams) == 0 && len(problems) > 0 && first {
		return transport.Fatal(errors.Join(problems...))
	}
	for _, problem := range problems {
		r.warnOnce(problem)
	}
	if len(streams) == 0 && first {
		r.warnOnce(errNothingToPlay(c, names))
		return nil
	}
	r.keepLadders(streams)
	lister, lists := r.host.(Lister)
	if lists {
		lister.ListStreams(describe(streams))
	}
	wanted, ids := r.selected(slices.Clone(streams))
	if err := r.wire(wanted, c); err != nil {
		return err
	}
	if r.isAbandoned() {
		r.End() // again, for the pads and tracks that came after it
	}
	if lists {
		r.keepLadders(streams) // as the new pads have chosen them
		lister.ListStreams(describe(streams))
	}
	if first {
		r.host.PadsAdded()
	}
	if lists {
		lister.StreamsSelected(ids)
	}
	return nil
}

func describe(streams []rendition.Stream) []Stream {
	described, seen := make([]Stream, len(streams)), map[string]bool{}
	for i, s := range streams {
		t := s.Best().Top()
		described[i] = Stream{
			ID: s.ID, Kind: s.Kind, Caps: s.Best().Caps(), Language: t.Lang, Title: t.Label, Codec: t.Codec, Bitrate: t.Bitrate,
			Default: !seen[s.Kind] && s.Kind != media.KindData,
		}
		isDemuxed := t.Traits().Chunks || t.Traits().Deltas && !codecs.IsRaw(t.Codec)
		if header, err := cmaf.ParseHeader(t.InitData); err == nil && isDemuxed {
			described[i].TrackID = header.TrackID
		}
		seen[s.Kind] = true
	}
	return described
}

// selected returns the streams that are to have pads. A selection of which none is left is void.
func (r *Receiver) selected(streams []rendition.Stream) (_ []rendition.Stream, ids []string) {
	r.mu.Lock()
	chosen := r.streams
	r.mu.Unlock()
	unwanted := func(s rendition.Stream) bool { return s.Optional && !r.config.AllLanguages }
	if slices.ContainsFunc(streams, func(s rendition.Stream) bool { return slices.Contains(chosen, s.ID) }) {
		unwanted = func(s rendition.Stream) bool { return !slices.Contains(chosen, s.ID) }
	}
	streams = slices.DeleteFunc(streams, unwanted)
	for _, s := range streams {
		ids = append(ids, s.ID)
	}
	return streams, ids
}

// maxTracks bounds those that play or wait to. They pile up if the catalog
// keeps replacing them while downstream takes nothing.
const maxTracks = 2 * msf.MaxTracks

func checkBacklog(outputs []*output) error {
	tracks := 0
	for _, o := range outputs {
		o.eachTrack(func(*track.Subscriber) { tracks++ })
	}
	if tracks > maxTracks {
		return transport.Fatal(fmt.Errorf("the tracks that wait for downstream are over the limit of %d; check that it takes data", maxTracks))
	}
	return nil
}

func errNothingToPlay(c *msf.Catalog, wanted []string) error {
	if len(c.Tracks) == 0 {
		return errors.New("the catalog has no tracks yet; waiting for one that has")
	}
	var names []string
	for _, t := range c.Tracks {
		names = append(names, t.Name)
	}
	return fmt.Errorf("none of the catalog's tracks %q is among those wanted, %q; waiting for one, or for tracks to be changed", names, wanted)
}
