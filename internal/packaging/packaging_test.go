package packaging

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

const ms, sec = time.Millisecond, time.Second

var (
	// With these defaults the LOCMAF head of a sync frame of 40 ms needs only fields 10 and 14.
	header    = mt.Init{Handler: "vide", Timescale: 1000, Duration: 40, Flags: 0x02000000}.Bytes()
	trackName = wire.Track{Namespace: []string{"live"}, Name: "video"}
)

// sink is a Writer, with a record of what it gives to publish.
type sink struct {
	Writer
	t        *testing.T
	settings Settings

	described *Description
	units     []Unit // sealed
	place     Place  // of the next object
	// events has "track", "declare", and for each object its PTS and running time in milliseconds,
	// after "^" if it begins a group.
	events   []string
	warnings []error
}

func newSink(t *testing.T, packaging string, settings Settings) *sink {
	s := &sink{t: t, settings: settings, place: Place{Track: trackName}}
	s.settings.GroupDuration = 2 * sec
	s.settings.Faults = &media.Faults{}
	s.settings.MaxObjectSize = 1000
	s.settings.Warn = func(err error) { s.warnings = append(s.warnings, err) }
	s.Writer = Named(packaging).NewWriter(&s.settings, s)
	return s
}

func (s *sink) Describe(d *Description) {
	s.described = d
	s.events = append(s.events, "track")
}

func (s *sink) Declare() error {
	s.events = append(s.events, "declare")
	return nil
}

func (s *sink) GroupLength() uint64 { return s.place.Object }

func (s *sink) Publish(u Unit) (err error) {
	event := fmt.Sprintf("%d@%d", u.PTS.Milliseconds(), u.Running.Milliseconds())
	if u.Running == media.None {
		event = "untimed"
	}
	if u.StartsGroup {
		event = "^" + event
		s.place.Location = wire.Location{Group: s.place.Group + 1}
	}
	if u.Seal != nil {
		u.Encoded, err = u.Seal(u.Encoded, s.place)
	}
	s.place.Object++
	s.events = append(s.events, event)
	s.units = append(s.units, u)
	return err
}

func (s *sink) write(m media.Meta, parts ...[]byte) {
	s.t.Helper()
	mt.Must(s.t, s.Write(media.NewBuffer(slices.Concat(parts...), m)))
}

func (s *sink) wantEvents(want string) {
	s.t.Helper()
	if got := strings.Join(s.events, " "); got != want {
		s.t.Errorf("\n got %s\nwant %s", got, want)
	}
}

// payloads returns the objects as a session with an integer coding sends them.
func (s *sink) payloads(coding varint.Coding) (all [][]byte) {
	for _, u := range s.units {
		all = append(all, slices.Concat(u.Forms[coding].Head, u.Payload))
	}
	return all
}

func (s *sink) wantPayloads(coding varint.Coding, want ...[]byte) {
	s.t.Helper()
	if got := s.payloads(coding); !slices.EqualFunc(got, want, bytes.Equal) {
		s.t.Errorf("with %v:\n got %x\nwant %x", coding, got, want)
	}
}

// twin returns the objects of the track's twin, for a track of one group.
func (s *sink) twin() (all [][]byte) {
	s.t.Helper()
	translate := s.described.NewTranslator()
	for _, u := range s.units {
		e, err := translate(&u.Encoded)
		mt.Must(s.t, err)
		all = append(all, slices.Concat(e.Forms[varint.QUIC].Head, e.Payload))
	}
	return all
}

// stamped returns the Meta of a buffer of 40 ms.
func stamped(pts time.Duration, flags media.Flags) media.Meta {
	return media.Meta{PTS: pts, DTS: media.None, Duration: 40 * ms, Flags: flags}
}

func reader(t *testing.T, track msf.Track) Reader {
	t.Helper()
	r, err := NewReader(&Track{Track: track})
	mt.Must(t, err)
	return r
}

func read(t *testing.T, r Reader, o Object, lost bool) media.Frame {
	t.Helper()
	f := media.Frame{Meta: media.Untimed(0)}
	mt.Must(t, r.Read(&o, lost, &f))
	return f
}

func TestEachMediaTypeHasItsPackaging(t *testing.T) {
	for mediaType, want := range map[string]string{
		"application/x-locmaf": "locmaf", "video/quicktime": "cmaf", "audio/x-m4a": "cmaf", "": "cmaf",
		"application/json": "eventtimeline", "application/x-json": "eventtimeline", "video/x-h264": "loc",
	} {
		if got := For(media.Caps{Type: mediaType}).Name; got != want {
			t.Errorf("%q: got %s, want %s", mediaType, got, want)
		}
	}
}

func TestATrackThatCannotBePlayedSaysWhy(t *testing.T) {
	for want, track := range map[string]msf.Track{
		"its entry is damaged":              {Packaging: "loc", Codec: "opus", Err: errors.New("its entry is damaged")},
		"rot13 encryption of loc":           {Packaging: "loc", EncryptionScheme: "rot13"},
		"secure-objects encryption of cmaf": {Packaging: "cmaf", EncryptionScheme: loc.Scheme},
		`the key "7"; set key`:              {Packaging: "loc", Codec: "opus", EncryptionScheme: loc.Scheme, KeyID: "7"},
		"set catalog-track=more":            {Packaging: "catalog", Name: "more"},
		`packaging "m2ts" is not supported`: {Packaging: "m2ts"},
		`codec "vvc1" has no mapping`:       {Packaging: "legacy", Codec: "vvc1"},
		"no CMAF header":                    {Packaging: "chunk-per-object"},
		"in initData or initRef":            {Packaging: "locmaf", LocmafVersion: "0.3"},
		"0.9":                               {Packaging: "locmaf", LocmafVersion: "0.9", InitData: header},
	} {
		_, err := NewReader(&Track{Track: track})
		mt.WantError(t, err, want)
	}
}

func TestAskingAnObjectsTimeLeavesItAsItWas(t *testing.T) {
	const frame = "00000002 6588" // reading it turns its length into a start code
	o := Object{Payload: mt.Hex(frame), Properties: mt.Hex("10 83e8")}
	at, ok := TimeOf(h264Reader(t), o)
	if at != ms || !ok || !bytes.Equal(o.Payload, mt.Hex(frame)) {
		t.Errorf("got %v, %v, and the payload is %x", at, ok, o.Payload)
	}
	if _, ok := TimeOf(h264Reader(t), Object{}); ok {
		t.Error("an empty object has a time")
	}
}
