package publish

// The catalog for hang's players, which is served beside MSF's.

import (
	"context"
	"fmt"
	"maps"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
)

// hangCatalog is the state of that catalog, guarded by Broadcast.mu. No track of it is pushed.
type hangCatalog struct {
	track *cache.Track
	cursor
	tracks map[string]*cache.Track // its own two, and those that only it lists
	// advice says which track it leaves out, and why. It is given once, if anybody asks for the catalog.
	advice      error
	adviceState adviceState
}

type adviceState int

const (
	adviceUnwanted adviceState = iota // nobody has subscribed to the catalog
	adviceWanted
	adviceGiven
)

func (b *Broadcast) openHangCatalog() {
	b.hang = hangCatalog{track: b.newCatalogTrack(hang.CatalogTrack), cursor: newCursor(b.hang.cursor)}
	compressed := b.hang.track.Twin(hang.CompressedCatalogTrack, func() packaging.Translator {
		return func(o *packaging.Encoded) (packaging.Encoded, error) {
			return packaging.Encoded{Payload: hang.Compress(o.Payload)}, nil
		}
	})
	b.hang.tracks = map[string]*cache.Track{hang.CatalogTrack: b.hang.track, compressed.Name: compressed}
}

// updateHangCatalog follows each object of the MSF catalog. hang says that a broadcast is over
// by ending its tracks, so it has no last catalog. The caller holds mu.
func (b *Broadcast) updateHangCatalog() error {
	h := &b.hang
	if b.catalog.complete() && h.started {
		return nil
	}
	maps.DeleteFunc(h.tracks, func(_ string, t *cache.Track) bool { return !t.IsCatalog })
	h.advice = nil
	var listings []hang.Listing
	for _, d := range b.declarations() {
		kind := codecs.KindOf(&d.Track)
		hasCMAFTwin := d.traits().Deltas && b.config.CMAFTwins // which is listed in its place
		if kind == media.KindData || hasCMAFTwin {
			continue
		}
		if why := b.whyNotInHang(d); why != "" {
			h.advice = fmt.Errorf("a player has asked for the hang catalog, which leaves out track %q: %s", d.Name, why)
			continue
		}
		listings = append(listings, listingOf(d, kind))
		if d.legacy != nil {
			h.tracks[d.legacy.Name] = d.legacy
		}
	}
	text, err := hang.Marshal(listings, b.config.CatalogName)
	if err != nil {
		return err
	}
	at := h.take(true)
	return h.track.Add(context.Background(), at, packaging.Encoded{Payload: text}, 0)
}

func (b *Broadcast) whyNotInHang(d *declaration) string {
	switch {
	case d.traits().Deltas:
		return "such players cannot read LOCMAF; set cmaf-twins=true"
	case d.EncryptionScheme != "" || d.Encrypted:
		return "such players cannot decrypt it"
	case d.track.Mapping != StreamPerGroup:
		return "such players need a stream for each group; leave stream-mapping at group"
	case d.legacy != nil && len(d.Depends) > 0:
		return "such players cannot join layers"
	case d.legacy != nil && b.tracks[d.legacy.Name] != nil:
		return fmt.Sprintf("it would be %q there, and another track has that name", d.legacy.Name)
	}
	return ""
}

func listingOf(d *declaration, kind string) hang.Listing {
	l := hang.Listing{Track: d.Track, Video: kind == media.KindVideo, Description: d.InitData, Jitter: d.jitter}
	if d.legacy != nil {
		l.Name = d.legacy.Name
		l.Packaging = d.traits().Twin.Name
	} else if header, err := cmaf.ParseHeader(d.InitData); err == nil {
		l.Description = codecs.FromHeader(header).Config
	}
	if l.Jitter <= 0 && l.Framerate > 0 {
		l.Jitter = time.Duration(float64(time.Second) / l.Framerate)
	}
	return l
}

// subscribed is told of each subscription. It returns a warning, or nil.
func (h *hangCatalog) subscribed(t *cache.Track) error {
	if h.adviceState == adviceUnwanted && t.Original() == h.track {
		h.adviceState = adviceWanted
	}
	return h.takeAdvice()
}

func (h *hangCatalog) takeAdvice() error {
	if h.adviceState != adviceWanted || h.advice == nil {
		return nil
	}
	h.adviceState = adviceGiven
	return h.advice
}
