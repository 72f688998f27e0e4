package subscribe

// How the streams of a plan get their outputs and pads. Callers hold Receiver.planning.

import (
	"fmt"
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/subscribe/track"
)

// keepLadders makes each stream that has a pad stay with its codec and packaging, or failing
// that, with what downstream takes.
func (r *Receiver) keepLadders(streams []rendition.Stream) {
	for _, o := range r.allOutputs() {
		i := slices.IndexFunc(streams, func(s rendition.Stream) bool { return s.ID == o.id })
		o.mu.Lock()
		current, state := o.last().rendition, o.state
		o.mu.Unlock()
		if i < 0 || state == retired || len(streams[i].Ladders) == 1 {
			continue
		}
		s := &streams[i]
		samePackaging := func(l rendition.Ladder) bool { return l.Best().Top().Packaging == current.Top().Packaging }
		s.Choose(
			func(l rendition.Ladder) bool { return l.Fits(current) },
			func(l rendition.Ladder) bool { return samePackaging(l) && o.isAccepted(l) },
			samePackaging,
		)
	}
}

func (o *output) isAccepted(l rendition.Ladder) bool {
	negotiator, asks := o.pad.(Negotiator)
	return !asks || negotiator.Accepts(l.Best().Caps())
}

// wire gives each stream an output, and retires the rest.
func (r *Receiver) wire(streams []rendition.Stream, c *msf.Catalog) error {
	outputs := r.allOutputs()
	// A pad that is added after a seek, or part way through a finished broadcast, joins the others there.
	var rest []msf.Range
	if at, shifted := r.clock.position(); shifted && len(outputs) > 0 && len(r.config.URL.Ranges) == 0 {
		rest = []msf.Range{{Axis: msf.MediaTimeAxis, Start: uint64(at.Milliseconds()), End: msf.Open}}
	}
	var added []*output
	// All are on the timeline before any plays, so that it waits for each.
	defer func() {
		for _, o := range added {
			o.start()
		}
	}()
	for _, s := range streams {
		if i := slices.IndexFunc(outputs, func(o *output) bool { return o.id == s.ID && o.accepts(&s) }); i >= 0 {
			outputs[i].follow(&s, c)
			outputs = slices.Delete(outputs, i, i+1)
			continue
		}
		o, err := r.addOutput(&s, rest)
		if err != nil {
			return err
		}
		added = append(added, o)
	}
	for _, o := range outputs {
		r.retire(o, c)
	}
	return nil
}

// accepts reports whether the output's pad can carry on with a stream. One that has
// had EOS cannot take another track, and a demuxer cannot take other packaging.
func (o *output) accepts(s *rendition.Stream) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	current := o.last().rendition
	if o.state == retired || current.Top().Packaging != s.Best().Top().Packaging {
		return false
	}
	return o.padState == streaming || slices.ContainsFunc(s.Renditions, current.Same)
}

// retire removes an output's pad. A track that left the catalog is played out first.
func (r *Receiver) retire(o *output, c *msf.Catalog) {
	var unused, deselected bool
	o.mu.Do(func() {
		o.state = retired
		unused = o.padState == ended
		deselected = c.Find(o.last().rendition.Top().Name) != nil
	})
	switch {
	case unused:
		r.dropOutput(o)
	case deselected:
		o.close((*track.Subscriber).Abandon)
		o.mu.Do(func() {
			for _, q := range o.queues {
				q.discard()
			}
		})
	default:
		o.close((*track.Subscriber).Expire)
	}
}

func (r *Receiver) dropOutput(o *output) {
	var found bool
	r.mu.Do(func() {
		found = slices.Contains(r.outputs, o)
		r.outputs = slices.DeleteFunc(r.outputs, func(other *output) bool { return other == o })
	})
	if found {
		o.pad.Remove()
	}
}

// ranges returns what to play of a track by FETCH, or nil to join it live.
func (r *Receiver) ranges(t *msf.Track) []msf.Range {
	if len(r.config.URL.Ranges) == 0 && !t.IsLive {
		return []msf.Range{{Axis: msf.LocationAxis, End: msf.Open, EndObject: msf.Open}}
	}
	return r.config.URL.Ranges
}

// addOutput plays a stream from its own start, or else the ranges given.
func (r *Receiver) addOutput(s *rendition.Stream, ranges []msf.Range) (o *output, err error) {
	o = &output{r: r, id: s.ID, kind: s.Kind}
	name := fmt.Sprintf("%s_%d", s.Kind, r.padCount[s.Kind])
	r.padCount[s.Kind]++
	if err := o.addPad(name, s); err != nil {
		return nil, transport.Fatal(err)
	}
	t := &s.Best().Top().Track
	r.config.Events.Debugf("%s plays the %s track %q", name, t.Packaging, t.Name)
	if ranges == nil {
		ranges = r.ranges(t)
	}
	if s.Kind != media.KindData {
		r.clock.expect(track.IsLossless(t), len(ranges))
	}
	o.begin(s.Best(), ranges)
	r.mu.Do(func() { r.outputs = append(r.outputs, o) })
	return o, nil
}

// addPad offers all of a stream's ladders, and settles on the first that downstream takes.
func (o *output) addPad(name string, s *rendition.Stream) (err error) {
	offered := []media.Caps{s.Best().Caps()}
	for _, l := range s.Ladders {
		if caps := l.Best().Caps(); !slices.ContainsFunc(offered, caps.Equal) {
			offered = append(offered, caps)
		}
	}
	o.pad, err = o.r.host.AddPad(name, s.ID, offered, s.Kind == media.KindData)
	if err != nil {
		return err
	}
	if len(offered) > 1 {
		s.Choose(o.isAccepted)
	}
	o.renditions = s.Renditions
	o.caps = s.Best().Caps()
	if !o.caps.Equal(offered[0]) {
		return o.pad.SetCaps(o.caps)
	}
	return nil
}
