package moqsrc

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe"
)

// streams is the element's stream collection, in one run.
//
// In playbin3 it is decodebin3 that lists and selects. If that learns of the streams one by one,
// it posts a selection for each, from different threads, and playbin3 unlinks the picture or the
// sound when a stale one comes last. So there every pad carries the whole collection, with the
// IDs that the streams have after any demuxer.
type streams struct {
	// These belong to the Receiver's calls to its host, which come one at a time.
	group    uint
	selected []string

	version atomic.Uint64 // of collection

	mu         sync.Mutex
	inPlayer   bool   // the parent is a bin that selects streams
	prefix     string // makes the IDs unique in a pipeline
	collection gstx.Collection
	listed     []gstx.Stream
	listedIDs  map[string]string // by the ID of the pad's stream
	request    uint32            // the seqnum of a select-streams that has had no answer
	last       uint32            // and of the last one
}

func (s *streams) open(inPlayer bool) {
	s.group = gstx.NewGroup()
	s.selected = nil
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inPlayer = inPlayer
	s.prefix = fmt.Sprintf("%016x/", rand.Uint64())
	s.listed = nil
}

func (s *streams) close() {
	s.collection.Release()
	s.collection = gstx.Collection{}
}

func (s *streams) fullID(id string) string { return s.prefix + gstx.ValidText(id) }

// current returns the collection, which must be released, and the ID that a pad's stream has in it.
func (s *streams) current(padID string) (c gstx.Collection, id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.collection.Hold(), s.listedIDs[padID]
}

// ListStreams implements subscribe.Host.
func (s *source) ListStreams(all []subscribe.Stream) {
	st := &s.streams
	changed := st.list(all)
	if changed && !st.inPlayer {
		s.PostCollection(st.collection)
	}
}

// list reports whether the collection has changed.
func (s *streams) list(all []subscribe.Stream) bool {
	listed := make([]gstx.Stream, len(all))
	ids := map[string]string{}
	for i, stream := range all {
		id := s.fullID(stream.ID)
		if s.inPlayer && stream.TrackID != 0 {
			id += fmt.Sprintf("/%03d", stream.TrackID) // as qtdemux names it
		}
		ids[s.fullID(stream.ID)] = id
		language, _, _ := strings.Cut(stream.Language, "-") // the tag is for ISO 639
		listed[i] = gstx.Stream{
			ID: id, Kind: stream.Kind, Caps: stream.Caps.String(), Language: language, Title: stream.Title, Codec: stream.Codec,
			Bitrate: stream.Bitrate, Default: stream.Default,
			Text: stream.Kind == media.KindData && (stream.TrackID != 0 || strings.HasPrefix(stream.Caps.Type, "text/")),
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listed != nil && slices.Equal(listed, s.listed) {
		return false
	}
	previous := s.collection
	defer previous.Release()
	s.collection = previous.Replace(listed)
	s.listed = listed
	s.listedIDs = ids
	s.version.Add(1)
	return true
}

// StreamsSelected implements subscribe.Host.
func (s *source) StreamsSelected(ids []string) {
	st := &s.streams
	selected := make([]string, len(ids))
	for i, id := range ids {
		selected[i] = st.fullID(id)
	}
	st.mu.Lock()
	request := st.request
	st.request = 0
	st.mu.Unlock()
	isNews := !st.inPlayer && !slices.Equal(selected, st.selected)
	if request != 0 || isNews {
		s.PostSelected(st.collection, selected, request)
	}
	st.selected = selected
}

// selectStreams is false if the event names none of the element's streams.
func (s *source) selectStreams(r *subscribe.Receiver, e gstx.Event) bool {
	st := &s.streams
	var ids []string
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.inPlayer {
		return false
	}
	for _, id := range e.Streams() {
		if slices.ContainsFunc(st.listed, func(stream gstx.Stream) bool { return stream.ID == id }) {
			ids = append(ids, strings.TrimPrefix(id, st.prefix))
		}
	}
	// Every sink sends the same event.
	if ids != nil && e.Seqnum() != st.last {
		st.last = e.Seqnum()
		st.request = st.last
		r.SelectStreams(ids)
	}
	return ids != nil
}
