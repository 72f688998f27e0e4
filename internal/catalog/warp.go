package catalog

import (
	"fmt"
	"slices"
	"strings"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/warp"
)

// readWARP applies a WARP catalog object to the tracks so far.
func (r *Reader) readWARP(payload []byte) (*msf.Catalog, error) {
	size := len(payload)
	for i := range r.warp.Tracks {
		size += len(r.warp.Tracks[i].Name) + len(r.warp.Tracks[i].InitData)
	}
	if size > msf.MaxDocumentSize {
		return nil, fmt.Errorf("the WARP catalog is over the limit of %d bytes", msf.MaxDocumentSize)
	}
	changes, err := warp.Parse(payload)
	if err != nil {
		return nil, err
	}
	tracks := slices.Clone(r.warp.Tracks)
	for _, change := range changes.Changes {
		name := strings.TrimPrefix(change.Name, r.name.Namespace.String()+"/")
		tracks = slices.DeleteFunc(tracks, func(t msf.Track) bool { return t.Name == name })
		if change.Add {
			tracks = append(tracks, describeWARP(name, slices.Clone(change.Init))) // or it would keep all of payload
		}
		if len(tracks) > msf.MaxTracks {
			return nil, fmt.Errorf("the WARP catalog is over the limit of %d tracks", msf.MaxTracks)
		}
	}
	if len(changes.Changes) == 0 {
		tracks = nil
	}
	r.warp = &msf.Catalog{Tracks: tracks, IsComplete: len(tracks) == 0}
	return r.warp, nil
}

func describeWARP(name string, init []byte) msf.Track {
	t := msf.Track{Name: name, Packaging: msf.PackagingCMAF, IsLive: true, InitData: init}
	if h, err := cmaf.ParseHeader(init); err == nil {
		t.Codec = h.Describe().Codec
		t.Role = map[string]string{"vide": "video", "soun": "audio"}[h.Handler]
	}
	return t
}
