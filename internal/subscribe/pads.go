package subscribe

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/transport"
)

// applyCatalog makes the pads follow a catalog that came on a link.
func (r *Receiver) applyCatalog(from *link, c *msf.Catalog) error {
	r.planning.Lock()
	defer r.planning.Unlock()
	if from.current.Err() != nil {
		return nil
	}
	var previous *msf.Catalog
	r.mu.Do(func() { previous, r.catalog, r.complete = r.catalog, c, false })
	if previous == nil || previous.IsComplete != c.IsComplete || !reflect.DeepEqual(previous.Tracks, c.Tracks) {
		if text, err := c.Marshal(); err == nil {
			r.host.CatalogChanged(text)
		}
	}
	var err error
	if !c.IsComplete || len(c.Tracks) > 0 {
		err = r.replan(c, from)
	}
	// Only now may the feeds subscribe: the catalog has had its say on them.
	r.mu.Do(func() { from.ready = true })
	return err
}

// SetTracks changes the choice of tracks while playing.
func (r *Receiver) SetTracks(names []string) {
	r.mu.Do(func() {
		if r.tracks = names; r.ctx.Err() == nil {
			// The caller may be inside one of the host's callbacks.
			r.tasks.Go("track choice", r.reselect)
		}
	})
}

func (r *Receiver) reselect() {
	r.planning.Lock()
	defer r.planning.Unlock()
	r.mu.Lock()
	c, l, over := r.catalog, r.link, r.complete
	r.mu.Unlock()
	if c != nil && !over {
		if err := r.replan(c, l); err != nil {
			r.config.Fail(err)
		}
	}
}

func (r *Receiver) warnOnce(err error) {
	if key := sha256.Sum256([]byte(err.Error())); !r.problems[key] && len(r.problems) < msf.MaxTracks {
		r.problems[key] = true
		r.config.Events.Warn(err)
	}
}

// replan adds, changes and removes lanes. The caller holds planning.
func (r *Receiver) replan(c *msf.Catalog, from *link) error {
	r.mu.Lock()
	names, lanes, abandoned := r.tracks, slices.Clone(r.lanes), r.abandoned
	r.mu.Unlock()
	if abandoned {
		return nil
	}
	if err := checkBacklog(lanes); err != nil {
		return err
	}
	// A URL that names a track other than the catalog plays that track.
	if u := r.config.URL; len(names) == 0 && u.Track != r.config.CatalogName && u.Track != "" {
		names = []string{u.Track}
	}
	pads, problems := plan(c, selection{
		names: names, namespace: from.catalog.Namespace, key: r.config.Key,
		session: from.session.Info().Varint, override: r.config.Varint,
	})
	first := len(r.padCount) == 0
	if len(pads) == 0 && len(problems) > 0 && first {
		return transport.Fatal(errors.Join(problems...))
	}
	for _, problem := range problems {
		r.warnOnce(problem)
	}
	if len(pads) == 0 && first {
		r.warnOnce(errNothingToPlay(c, names))
		return nil
	}
	if first {
		r.clock.Do(func() {
			r.expected = len(slices.DeleteFunc(slices.Clone(pads), func(p padPlan) bool { return p.kind == media.KindData }))
		})
	}
	for _, p := range pads {
		i := slices.IndexFunc(lanes, func(l *lane) bool { return l.key == p.key && l.accepts(p) })
		if i >= 0 {
			lanes[i].follow(p.renditions, c)
			lanes = slices.Delete(lanes, i, i+1)
		} else if err := r.addLane(p); err != nil {
			return err
		}
	}
	for _, l := range lanes {
		r.retire(l, c)
	}
	if first {
		r.host.PadsAdded()
	}
	return nil
}

// maxFeeds bounds the tracks that play or wait to. They pile up if the catalog
// keeps replacing them while downstream takes nothing.
const maxFeeds = 2 * msf.MaxTracks

func checkBacklog(lanes []*lane) error {
	feeds := 0
	for _, l := range lanes {
		feeds += len(l.feeds())
	}
	if feeds > maxFeeds {
		return transport.Fatal(fmt.Errorf("the tracks that wait for downstream are over the limit of %d; check that it takes data", maxFeeds))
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

// accepts reports whether the lane's pad can carry on with a plan. One that has
// had EOS cannot take another track, and a demuxer cannot take other packaging.
func (l *lane) accepts(p padPlan) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	current := l.stages[len(l.stages)-1].rendition
	return !l.removed && current.top().Packaging == p.renditions[0].top().Packaging &&
		(!l.over || slices.ContainsFunc(p.renditions, current.same))
}

// retire removes a lane's pad. A track that left the catalog is played out first.
func (r *Receiver) retire(l *lane, c *msf.Catalog) {
	var over, deselected bool
	l.mu.Do(func() {
		over, l.removed = l.over, true
		deselected = c.Find(l.stages[len(l.stages)-1].rendition.top().Name) != nil
	})
	if over {
		r.dropLane(l)
	} else {
		l.close(true, deselected)
	}
}

func (r *Receiver) dropLane(l *lane) {
	var found bool
	r.mu.Do(func() {
		found = slices.Contains(r.lanes, l)
		r.lanes = slices.DeleteFunc(r.lanes, func(other *lane) bool { return other == l })
	})
	if found {
		l.pad.Remove()
	}
}

// ranges returns what to play of a track by FETCH, or nil to join it live.
func (r *Receiver) ranges(s *source) []msf.Range {
	if len(r.config.URL.Ranges) == 0 && !s.IsLive {
		return []msf.Range{{Axis: msf.LocationAxis, End: msf.Open, EndObject: msf.Open}}
	}
	return r.config.URL.Ranges
}

func (r *Receiver) addLane(p padPlan) error {
	best := p.renditions[len(p.renditions)-1]
	u, _ := newUnpacker(best.top())
	l := &lane{r: r, key: p.key, renditions: p.renditions, caps: u.caps(), sparse: p.kind == media.KindData}
	name := fmt.Sprintf("%s_%d", p.kind, r.padCount[p.kind])
	r.padCount[p.kind]++
	var err error
	if l.pad, err = r.host.AddPad(name, strings.TrimPrefix(p.key, "track /"), l.caps, l.sparse); err != nil {
		return transport.Fatal(err)
	}
	ranges := r.ranges(best.top())
	if len(ranges) > 0 {
		r.clock.Do(func() { r.timeline.live = false })
	}
	l.mu.Do(func() { l.addStage(best, 0, ranges) })
	r.mu.Do(func() { r.lanes = append(r.lanes, l) })
	l.start()
	return nil
}
