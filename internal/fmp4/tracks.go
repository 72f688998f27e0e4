package fmp4

import (
	"bytes"
	"fmt"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
)

// setHeader gives each track its own header, unless the moov is the same as the last.
func (r *Reader) setHeader(data []byte) error {
	moov := box.Find(data, "moov")
	if bytes.Equal(moov, r.moov) {
		return nil
	}
	r.moov = slices.Clone(moov)
	all := traks(moov)
	if len(all) > maxTracks {
		return fmt.Errorf("the MP4's %d tracks are over the limit of %d; remux it with fewer", len(all), maxTracks)
	}
	for i := len(r.tracks); i < len(all); i++ {
		t, err := r.NewTrack(i)
		if err != nil {
			return err
		}
		r.tracks = append(r.tracks, &track{Track: t})
	}
	for i, t := range r.tracks {
		t.header = nil
		if i >= len(all) {
			continue
		}
		var err error
		t.header, err = cmaf.ParseHeader(headerOf(data, all[i]))
		if err != nil {
			return fmt.Errorf("track %d: %w", i+1, err)
		}
		if err := t.Write(media.NewBuffer(t.header.Data, media.Untimed(media.Header))); err != nil {
			return err
		}
	}
	return nil
}

func traks(moov []byte) (all [][]byte) {
	for t, body := range box.All(moov) {
		if t == box.Named("trak") {
			all = append(all, body)
		}
	}
	return all
}

// hasTrackID reports whether the body of a FullBox begins with a track_ID.
func hasTrackID(body, id []byte) bool { return len(body) >= 8 && bytes.Equal(body[4:8], id) }

// headerOf returns a header with all other tracks taken out.
func headerOf(data, trak []byte) []byte {
	tkhd, _ := afterDates(box.Find(trak, "tkhd"))
	id := tkhd.Next(4)
	isOurs := func(t box.Type, body []byte) bool {
		namesTrack := t == box.Named("trex") || t == box.Named("trep")
		return !namesTrack || hasTrackID(body, id)
	}
	var moov []byte
	for t, body := range box.All(box.Find(data, "moov")) {
		switch t.String() {
		case "trak":
			if bytes.Equal(body, trak) {
				moov = box.Append(moov, t, box.Filter(body, func(t box.Type, _ []byte) bool { return t != box.Named("tref") }))
			}
		case "mvex":
			moov = box.Append(moov, t, box.Filter(body, isOurs))
		case "iods": // it lists the tracks
		default:
			moov = box.Append(moov, t, body)
		}
	}
	return box.Append(box.Filter(data, func(t box.Type, _ []byte) bool { return t == box.Ftyp }), box.Moov, moov)
}
