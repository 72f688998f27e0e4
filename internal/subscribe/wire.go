package subscribe

// How the pads follow a plan.

import (
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/subscribe/rendition"
)

// wire gives each stream an output, and has the rest wait or end. It returns the new ones.
func (o *owner) wire(streams []rendition.Stream) (added []*output, err error) {
	unused := slices.Clone(o.outputs)
	for _, s := range streams {
		i := slices.IndexFunc(unused, func(out *output) bool {
			return out.id == s.ID && out.kind == s.Kind && !out.retired && out.hasPackagingOf(s.Renditions)
		})
		if i >= 0 && o.follow(unused[i], s.Renditions) {
			unused = slices.Delete(unused, i, i+1)
			continue
		}
		out, err := o.addOutput(&s)
		if err != nil {
			return added, transport.Fatal(err)
		}
		added = append(added, out)
	}
	for _, out := range unused {
		isReplaced := slices.ContainsFunc(streams, func(s rendition.Stream) bool { return s.ID == out.id })
		mayComeBack := o.isNewSession() || out.awaited || o.keepsListening()
		switch {
		case out.retired:
		case isReplaced:
			o.retire(out)
		case o.isDeselected(out):
			out.deselected = true
			o.retire(out)
		case mayComeBack:
			o.await(out)
		default:
			o.retire(out)
		}
	}
	o.removeRetired()
	return added, nil
}

// follow makes an output play one of the renditions that are now on offer. It is false if the pad has had EOS.
func (o *owner) follow(out *output, ladder rendition.Ladder) bool {
	rejoins := out.session != o.takeovers
	out.ladder, out.session = ladder, o.takeovers
	isSame := slices.ContainsFunc(ladder, out.current.Same)
	resumes := out.awaited || rejoins && o.keepsListening() && out.base.Receiving.Err() != nil
	if isSame && !resumes {
		return true
	}
	next, c, old := ladder.Best(), o.conn.Catalog, out.current.Top().Name
	if i := slices.IndexFunc(ladder, out.current.Continues); i >= 0 {
		next = ladder[i]
	}
	if !rejoins {
		out.lang = next.Top().Lang
	}
	// While the old track is still on offer, it plays on to the end of its group.
	if !rejoins && !resumes && next.Top().Name != old && c.Find(old) != nil && o.request(out, next, out.queue.Switch(next), nil) {
		return true
	}
	before, tracks := out.queue.Tracks(), out.queue.Append(next, rejoins)
	for _, t := range tracks {
		// A new header's first group may be over before it is asked for.
		t.FromStart = !rejoins && !resumes && next.Continues(out.current) && c.Find(old) == nil
	}
	var ranges []msf.Range
	if !next.Top().IsLive {
		ranges = wholeTrack
	}
	if !o.request(out, next, tracks, ranges) {
		return isSame
	}
	out.awaited = false
	for _, t := range before {
		t.Expire()
		if rejoins || c.Find(t.Name) != nil { // if it has changed under its old name, it is a new publisher's too
			t.Supersede()
		}
	}
	return true
}

// await keeps the pad of a track that is not listed, since a new publisher's camera may only be slow.
func (o *owner) await(out *output) {
	out.awaited = true
	out.queue.Hold(true)
	for _, t := range out.queue.Tracks() {
		t.Expire()
		if o.isNewSession() {
			t.Supersede()
		}
	}
}

// isDeselected reports whether it is the application that has left an output with no stream.
func (o *owner) isDeselected(out *output) bool {
	t := out.current.Top()
	if !(rendition.Selection{Names: o.wantedNames()}).Wants(&t.Track) || o.hasSelection && !slices.Contains(o.selected, out.id) {
		return true
	}
	// The name may have passed to another pad's track.
	isTaken := slices.ContainsFunc(o.outputs, func(other *output) bool {
		return other != out && other.session == o.takeovers && !other.retired && other.current.Top().Name == t.Name
	})
	listed := o.conn.Catalog.Find(t.Name)
	return listed != nil && codecs.KindOf(listed) == out.kind && !isTaken
}

// retire ends an output, and then removes its pad. A track that has left the catalog is played out first.
func (o *owner) retire(out *output) {
	out.retired = true
	out.queue.Hold(false)
	if out.deselected || o.conn.Catalog.Find(out.current.Top().Name) != nil {
		out.queue.Discard()
	}
	for _, t := range out.queue.Tracks() {
		t.Expire()
	}
}
