package packaging

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

func keyChunk(at uint64) []byte   { return mt.Frame(at, 40, true, "key") }
func deltaChunk(at uint64) []byte { return mt.Frame(at, 40, false, "delta") }

func TestCMAFObjectsAreTheInputsOwnBytes(t *testing.T) {
	a, b, c := keyChunk(1000), deltaChunk(1040), keyChunk(1080)
	styp := mt.Box("styp", "cmfl", 0, "cmfl")
	for name, test := range map[string]struct {
		settings Settings
		events   string
		want     [][]byte
	}{
		"chunks":           {Settings{}, "track ^1000@0 1040@40 ^1080@80", [][]byte{a, b, c}},
		"chunks, for WARP": {Settings{WARP: true}, "track ^1000@0 1040@40 ^1080@80", [][]byte{mt.Pack(styp, a), mt.Pack(styp, b), mt.Pack(styp, c)}},
		"groups":           {Settings{WholeGroups: true}, "track ^1000@40 ^1080@80", [][]byte{mt.Pack(a, b), c}},
		"groups, for WARP": {Settings{WholeGroups: true, WARP: true}, "track ^1000@40 ^1080@80", [][]byte{mt.Pack(styp, a, b), mt.Pack(styp, c)}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSink(t, "cmaf", test.settings)
			for piece := range slices.Chunk(slices.Concat(header, a, b, c), 3) {
				s.write(media.Untimed(0), piece)
			}
			mt.Must(t, s.End())
			s.wantEvents(test.events)
			s.wantPayloads(varint.VI64, test.want...)
			s.wantPayloads(varint.QUIC, test.want...)
		})
	}
}

func TestWARPAddsNoSecondStyp(t *testing.T) {
	chunk := mt.Pack(mt.Box("styp", "cmfs", 0, "cmfs"), keyChunk(0))
	s := newSink(t, "cmaf", Settings{WARP: true})
	s.write(media.Untimed(0), header, chunk)
	s.wantPayloads(varint.VI64, chunk)
}

func TestAWholeGroupEndsAtANewHeaderAndIsDroppedByAFlush(t *testing.T) {
	s := newSink(t, "cmaf", Settings{WholeGroups: true})
	s.write(media.Untimed(0), header, keyChunk(0), deltaChunk(40))
	mt.Must(t, s.SetCaps(media.NewCaps("", "streamheader", mt.Init{Timescale: 1000}.Bytes())))
	cut := deltaChunk(120)
	s.write(media.Untimed(0), keyChunk(80), cut[:len(cut)-1])
	s.Flush()
	s.write(media.Untimed(0), keyChunk(500))
	mt.Must(t, s.End())
	s.wantEvents("track ^0@40 track ^500@0")
	s.wantPayloads(varint.VI64, mt.Pack(keyChunk(0), deltaChunk(40)), keyChunk(500))
	if got := s.units[0].Duration; got != 80*ms {
		t.Errorf("the first group lasts %v", got)
	}
}

func TestAWholeGroupMayNotPassTheLimit(t *testing.T) {
	s := newSink(t, "cmaf", Settings{WholeGroups: true})
	half := strings.Repeat("x", 500)
	s.write(media.Untimed(0), header, mt.Frame(0, 40, true, half))
	mt.WantError(t, s.Write(media.NewBuffer(mt.Frame(40, 40, false, half), media.Untimed(0))), "1000 bytes", "max-object-size")
}

func describe(t *testing.T, settings Settings, header []byte, chunks ...[]byte) *Description {
	t.Helper()
	s := newSink(t, "cmaf", settings)
	s.write(media.Untimed(0), header, slices.Concat(chunks...))
	return s.described
}

func TestTheCatalogTellsWhatTheHeaderAndFirstChunkSay(t *testing.T) {
	for _, c := range []struct {
		init mt.Init
		want msf.Track
	}{
		{mt.Init{Handler: "vide", Timescale: 30000}, msf.Track{
			Codec: "avc1", Role: "video", MimeType: "video/mp4", Timescale: 30000, Width: 320, Height: 180, Framerate: 29.97,
		}},
		{mt.Init{}, msf.Track{Codec: "mp4a", Role: "audio", MimeType: "audio/mp4", Timescale: 48000, Samplerate: 48000, ChannelConfig: "2"}},
		{mt.Init{Handler: "text"}, msf.Track{Codec: "wvtt", Role: "subtitle", MimeType: "application/mp4", Timescale: 48000}},
	} {
		c.want.Packaging = "cmaf"
		c.want.Label = "Test"
		c.want.InitData = c.init.Bytes()
		got := describe(t, Settings{}, c.init.Bytes(), mt.Frame(0, 1001, true, "a"), mt.Frame(1001, 500, false, "b"))
		if !reflect.DeepEqual(got.Track, c.want) {
			t.Errorf("\n got %+v\nwant %+v", got.Track, c.want)
		}
	}
}

func TestAKindBoxChoosesTheRole(t *testing.T) {
	for _, c := range [][3]string{
		{"vide", "sign", "signlanguage"}, {"soun", "descriptions", "audiodescription"}, {"soun", "main-desc", "audiodescription"},
		{"subt", "captions", "caption"}, {"subt", "subtitles", "subtitle"}, {"meta", "metadata", "metadata"},
	} {
		init := mt.Init{Handler: c[0], Trak: mt.Box("udta", mt.Box("kind", 0, "about:html-kind\x00", c[1]+"\x00"))}
		if got := describe(t, Settings{}, init.Bytes()).Role; got != c[2] {
			t.Errorf("%v: got %s", c, got)
		}
	}
}

func TestEachDRMSystemGetsAContentProtection(t *testing.T) {
	const widevine, clearKey, url = "edef8ba9-79d6-4ace-a3c8-27dcd51d21ed", "1077efec-c0b2-4d02-ace3-3c1e52e2fb4b", "https://licence.example"
	pssh := mt.Box("pssh", 0, mt.Hex(strings.ReplaceAll(widevine, "-", "")), 0)
	common := mt.Box("pssh", 1<<24, mt.Hex(strings.ReplaceAll(clearKey, "-", "")), 1, mt.KID, 0)
	bare := mt.Init{Scheme: "cenc", IVSize: 8}.Bytes()
	moov := bytes.Index(bare, []byte("moov"))
	withPSSH := mt.Pack(bare[:moov-4], mt.Box("moov", bare[moov+4:], pssh))
	for name, c := range map[string]struct {
		header []byte
		url    string
		want   []msf.DRMSystem
	}{
		"pssh":        {withPSSH, "", []msf.DRMSystem{{SystemID: widevine, PSSH: base64.StdEncoding.EncodeToString(pssh)}}},
		"a URL alone": {bare, url, []msf.DRMSystem{{SystemID: clearKey, LaURL: &msf.Service{URL: url}, PSSH: base64.StdEncoding.EncodeToString(common)}}},
		"neither":     {bare, "", nil},
	} {
		d := describe(t, Settings{LicenseURL: c.url, Index: 3}, c.header)
		if !d.Encrypted || len(d.Protections) != len(c.want) {
			t.Fatalf("%s: got %+v", name, d)
		}
		for i, p := range d.Protections {
			kid := strings.ReplaceAll(p.DefaultKID[0], "-", "")
			if !reflect.DeepEqual(p.DRMSystem, c.want[i]) || p.Scheme != "cenc" || kid != fmt.Sprintf("%x", mt.KID) {
				t.Errorf("%s: got %+v", name, p)
			}
			if p.RefID != "3-0" || !slices.Equal(d.ContentProtectionRefIDs, []string{"3-0"}) {
				t.Errorf("%s: the track refers to %v, and the entry is %s", name, d.ContentProtectionRefIDs, p.RefID)
			}
		}
	}
}

func TestAfterLossCMAFResumesAtASyncSample(t *testing.T) {
	r := reader(t, msf.Track{Packaging: "cmaf", InitData: header})
	if want := fmt.Sprintf("video/quicktime, variant=(string)cmaf, streamheader=(buffer)<%x>", header); r.Caps().String() != want {
		t.Errorf("got the caps %s", r.Caps().String())
	}
	for i, c := range []struct {
		payload      []byte
		lost, passes bool
	}{
		{deltaChunk(0), false, false},
		{keyChunk(40), true, true},
		{deltaChunk(80), false, true},
		{deltaChunk(120), true, false},
		{deltaChunk(160), false, false},
		{keyChunk(200), false, true},
		{nil, false, false},
	} {
		f := read(t, r, Object{Payload: c.payload}, c.lost)
		if (f.Data != nil) != c.passes || c.passes && f.Time != time.Duration(i)*40*ms {
			t.Errorf("object %d: got %d bytes at %v", i, len(f.Data), f.Time)
		}
	}
	mt.WantError(t, r.Read(&Object{Payload: []byte("not boxes")}, false, &media.Frame{}), "not a CMAF chunk")
}

func TestAnObjectOfSeveralChunksLastsAsLongAsThemAll(t *testing.T) {
	first := mt.Moof([]mt.Sample{{Duration: 40, Offset: 80, Flags: 0x02000000, Data: []byte("a")}}, 1000)
	payload := mt.Pack(first, deltaChunk(1040), deltaChunk(1080), mt.Box("free"))
	f := read(t, reader(t, msf.Track{Packaging: "cmaf", InitData: header}), Object{Payload: payload}, false)
	if want := (media.Meta{PTS: 1080 * ms, DTS: sec, Duration: 120 * ms}); f.Meta != want || !bytes.Equal(f.Data, payload) {
		t.Errorf("got %+v", f.Meta)
	}
}
