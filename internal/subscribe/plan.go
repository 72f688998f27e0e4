package subscribe

// Which streams there are, and which of them have pads.

import (
	"errors"
	"fmt"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/subscribe/rendition"
)

// maxTracks bounds those that play or wait to. They pile up if the catalog
// keeps replacing them while downstream takes nothing.
const maxTracks = 2 * msf.MaxTracks

// replan adds, changes and removes outputs.
func (o *owner) replan() error {
	if o.abandoned {
		return nil
	}
	if o.buffer.Stats().Tracks > maxTracks {
		return transport.Fatal(fmt.Errorf("the tracks that wait for downstream are over the limit of %d; check that it takes data", maxTracks))
	}
	first := len(o.padCount) == 0
	streams, err := o.plan(first)
	if err != nil || len(streams) == 0 && first {
		return err
	}
	o.identify(streams)
	o.keepLadders(streams)
	o.listStreams(streams)
	wanted, ids := o.wanted(streams)
	added, err := o.wire(wanted)
	if err == nil {
		o.keepLadders(streams) // as the new pads have chosen them
		o.listStreams(streams)
		if first {
			o.host.PadsAdded()
		}
		o.host.StreamsSelected(ids)
	}
	// All are on the timeline before any plays, so that it waits for each.
	for _, out := range added {
		o.startTask(out)
	}
	return err
}

// plan returns the streams that could be played. Before the first pad, it is an error that none can.
func (o *owner) plan(first bool) ([]rendition.Stream, error) {
	c, names := o.conn.Catalog, o.wantedNames()
	streams, problems := rendition.Plan(c, rendition.Selection{
		Names: names, Namespace: o.conn.Namespace, Key: o.config.Key,
		Session: o.conn.Session.Info().Varint, Override: o.config.Varint, Decodes: o.host.Decodes,
	})
	if len(streams) == 0 && first {
		if len(problems) > 0 {
			return nil, transport.Fatal(errors.Join(problems...))
		}
		problems = []error{errNothingToPlay(c, names)}
	}
	for _, problem := range problems {
		o.warnings.Warn(problem.Error(), problem)
	}
	return streams, nil
}

// wantedNames returns those of the tracks. A URL that names a track other than the catalog plays that track.
func (o *owner) wantedNames() []string {
	if inURL := o.config.URL.Track; len(o.names) == 0 && !slices.Contains([]string{"", o.config.CatalogName, msf.CatalogTrack}, inURL) {
		return []string{inURL}
	}
	return o.names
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

// keepLadders makes each stream that has a pad stay with its codec and packaging, or failing
// that, with what downstream takes.
func (o *owner) keepLadders(streams []rendition.Stream) {
	for _, out := range o.outputs {
		i := slices.IndexFunc(streams, func(s rendition.Stream) bool { return s.ID == out.id })
		if i < 0 || out.retired || len(streams[i].Ladders) == 1 {
			continue
		}
		streams[i].Choose(
			func(l rendition.Ladder) bool { return l.Fits(out.current) },
			func(l rendition.Ladder) bool { return out.hasPackagingOf(l) && out.accepts(l) },
			out.hasPackagingOf,
		)
	}
}

// listStreams keeps those whose pads may wait for their tracks, or a player would take their decoders apart.
func (o *owner) listStreams(streams []rendition.Stream) {
	all := describe(streams)
	for i, old := range o.listed {
		waits := func(out *output) bool {
			return out.id == old.ID && !out.retired && (out.awaited || o.isNewSession() || o.keepsListening())
		}
		if slices.ContainsFunc(o.outputs, waits) && !slices.ContainsFunc(all, func(s Stream) bool { return s.ID == old.ID }) {
			all = slices.Insert(all, min(i, len(all)), old)
		}
	}
	o.listed = all
	o.host.ListStreams(all)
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

// wanted returns the streams that are to have pads. A selection of which none is left is void.
func (o *owner) wanted(streams []rendition.Stream) (wanted []rendition.Stream, ids []string) {
	isSelected := func(s rendition.Stream) bool { return slices.Contains(o.selected, s.ID) }
	isAwaited := func(out *output) bool {
		return (out.awaited || o.isNewSession()) && slices.Contains(o.selected, out.id)
	}
	o.hasSelection = slices.ContainsFunc(streams, isSelected) || slices.ContainsFunc(o.outputs, isAwaited)
	o.passedOver = map[string]string{}
	for _, s := range streams {
		if isSelected(s) || !o.hasSelection && (!s.Optional || o.config.AllLanguages) {
			wanted, ids = append(wanted, s), append(ids, s.ID)
		} else {
			o.passedOver[s.Origin] = s.Best().Top().Lang
		}
	}
	return wanted, ids
}
