package downstream

import "slices"

// Use is what a branch does with its frames.
type Use struct {
	// Records says that encoded frames are kept, so none may be hidden.
	Records bool
	// Clocked says that a sink waits for running time.
	Clocked bool
}

// Of returns the use of a branch. One that is not complete is taken to go on into the elements that
// wait for a link. That errs toward a recorder, because a player can catch up once the link is
// made, while a recorder cannot get hidden frames back.
func Of(b Branch) Use {
	var linked outcome
	if b.Peer != nil {
		linked.follow(*b.Peer, path{})
	}
	if b.Complete() {
		return linked.Use
	}
	candidates := b.Waiting
	if b.Peer != nil && b.Peer.leadsTo(Element.demuxes) {
		// What a demuxer gives needs no unpacking, so such elements wait for another source.
		candidates = slices.DeleteFunc(slices.Clone(candidates), func(e Element) bool { return e.leadsTo(Element.unpacks) })
	}
	if len(candidates) == 0 {
		candidates = b.Joinable
	}
	var later outcome
	for _, e := range candidates {
		later.follow(e, path{})
	}
	if linked.openDecoded || later.openDecoded {
		// A sink that waits may well be for what that decoder gives. A muxer with no encoder cannot be.
		later.Records = later.remuxes
	}
	staysEncoded := linked.openEncoded || b.Peer == nil
	sinksAreToCome := !later.Records && !slices.ContainsFunc(candidates, hasSink)
	return Use{
		Records: linked.Records || staysEncoded && later.Records,
		Clocked: linked.Clocked || later.Clocked || sinksAreToCome && !linked.Records,
	}
}

func hasSink(e Element) bool { return e.leadsTo(func(e Element) bool { return e.Sink }) }

// path is what frames have passed through.
type path struct{ decoder, encoder, muxer bool }

// outcome is what becomes of frames, over all their paths.
type outcome struct {
	Use
	remuxes                  bool // they are recorded through a muxer, with no encoder before it
	openEncoded, openDecoded bool // how they are where a path is open
}

func (o *outcome) follow(e Element, p path) {
	p.decoder = p.decoder || e.decodes() && !p.muxer
	p.encoder = p.encoder || e.is("Encoder")
	p.muxer = p.muxer || e.is("Muxer")
	records := false
	switch {
	case e.Sink:
		o.Clocked = o.Clocked || e.isClocked()
		plays := e.streams() || e.shows() && !p.muxer
		records = !p.decoder && !plays
	case !e.isOpen():
		for _, next := range e.Next {
			o.follow(next, p)
		}
	case p.muxer && !p.decoder:
		records = true
	case p.decoder || e.InDecodebin:
		o.openDecoded = true
	default:
		o.openEncoded = true
	}
	o.Records = o.Records || records
	o.remuxes = o.remuxes || records && p.muxer && !p.encoder
}
