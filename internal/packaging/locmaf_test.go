package packaging

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// Objects of version 0.2, assembled from the draft. Field 10 is the decode time, and 14 the sample count.
var (
	fullAt100     = mt.Hex("17 04 0a64 0e01 aa")
	fullAt100QUIC = mt.Hex("17 05 0a4064 0e01 aa")
	emptyDelta    = mt.Hex("19 00 bb")
	unknownObject = mt.Hex("2a ff")
)

// rawObject returns an object of version 0.3 that holds whole boxes.
func rawObject(boxes []byte) []byte { return mt.Pack(uint8(4), boxes) }

func locmafCaps(version, coding string, header []byte) media.Caps {
	return media.NewCaps("", "locmaf-version", version, "varint", coding, "streamheader", header)
}

func locmafSink(t *testing.T, version, coding string) *sink {
	t.Helper()
	s := newSink(t, "locmaf", Settings{})
	mt.Must(t, s.SetCaps(locmafCaps(version, coding, header)))
	return s
}

func (s *sink) wantTwin(chunks ...[]byte) {
	s.t.Helper()
	mt.SameChunks(s.t, mt.Read(s.t, header, slices.Concat(s.twin()...)).Chunks, mt.Read(s.t, header, slices.Concat(chunks...)).Chunks)
}

func TestLOCMAF02GoesToEachPeerInItsOwnIntegersAndAsCMAF(t *testing.T) {
	for coding, full := range map[string][]byte{"vi64": fullAt100, "quic": fullAt100QUIC} {
		s := locmafSink(t, "0.2", coding)
		s.write(media.Untimed(0), full)
		s.write(media.Untimed(media.Delta), emptyDelta)
		mt.Must(t, s.End())
		s.wantEvents("track ^100@0 140@40")
		s.wantPayloads(varint.VI64, fullAt100, emptyDelta)
		s.wantPayloads(varint.QUIC, fullAt100QUIC, emptyDelta)
		s.wantTwin(mt.Frame(100, 40, true, "\xaa"), mt.Frame(140, 40, true, "\xbb"))
		if d := s.described; d.Packaging != "locmaf" || d.LocmafVersion != "0.2" || d.Framerate != 25 {
			t.Errorf("got %+v", d.Track)
		}
	}
}

func TestLOCMAFHeadsAreRewrittenToRunningTime(t *testing.T) {
	s := locmafSink(t, "0.2", "vi64")
	s.SetSegment(media.NewSegment(0, 0))
	s.write(stamped(200*ms, 0), fullAt100)
	s.write(stamped(240*ms, media.Delta), emptyDelta)
	s.wantEvents("track ^200@200 240@240")
	s.wantPayloads(varint.VI64, mt.Hex("17 05 0a80c8 0e01 aa"), emptyDelta)
	s.wantPayloads(varint.QUIC, mt.Hex("17 05 0a40c8 0e01 aa"), emptyDelta)
}

func TestRawObjectsPassWholeUnlessTheirTimeMustMove(t *testing.T) {
	s := locmafSink(t, "0.3", "vi64")
	s.write(media.Untimed(0), rawObject(keyChunk(100)))
	s.write(media.Untimed(media.Delta), rawObject(mt.Box("free")))
	s.wantEvents("track ^100@0 untimed")
	s.wantPayloads(varint.QUIC, rawObject(keyChunk(100)), rawObject(mt.Box("free")))
	if got := s.twin(); !slices.EqualFunc(got, [][]byte{keyChunk(100), mt.Box("free")}, bytes.Equal) {
		t.Errorf("the twin has %q", got)
	}

	s = locmafSink(t, "0.3", "vi64")
	s.SetSegment(media.NewSegment(0, 0))
	s.write(stamped(5*sec, 0), rawObject(keyChunk(100)))
	s.wantTwin(keyChunk(5000))
}

func TestARawObjectWithBoxesAfterItsChunkStaysWholeWithOneWarning(t *testing.T) {
	s := locmafSink(t, "0.3", "vi64")
	s.SetSegment(media.NewSegment(0, 0))
	twoChunks := slices.Concat(keyChunk(140), keyChunk(180))
	s.write(stamped(5*sec, 0), rawObject(keyChunk(100)))
	s.write(stamped(5*sec+40*ms, 0), rawObject(twoChunks))
	if got := s.payloads(varint.VI64)[1]; !bytes.Equal(got, rawObject(twoChunks)) {
		t.Errorf("the object has become %q", got)
	}
	mt.WantOneWarning(t, s.warnings, "further boxes", "cannot be moved")
}

func TestALOCMAFGroupBeginsOnlyWithAnObjectThatStandsAlone(t *testing.T) {
	s := locmafSink(t, "0.2", "vi64")
	s.write(media.Untimed(0), emptyDelta)    // dropped
	s.write(media.Untimed(0), unknownObject) // dropped
	s.write(media.Untimed(media.Delta), fullAt100)
	s.write(media.Untimed(0), unknownObject)
	s.write(media.Untimed(0), emptyDelta)
	s.write(media.Untimed(media.Delta), mt.Hex("17 05 0a80b4 0e01 aa"))
	s.write(media.Untimed(0), mt.Hex("17 05 0a80dc 0e01 aa"))
	s.write(media.Untimed(media.Discont), emptyDelta) // dropped
	s.write(media.Untimed(media.Delta), mt.Hex("17 05 0a812c 0e01 aa"))
	s.Flush()
	s.write(media.Untimed(0), emptyDelta) // dropped
	s.wantEvents("track ^100@0 untimed 140@40 180@80 ^220@120 ^300@200")
	mt.WantOneWarning(t, s.warnings, "until the next full header")
}

func TestOnlyOtherLOCMAFCapsBeginATrack(t *testing.T) {
	s := locmafSink(t, "0.2", "vi64")
	s.write(media.Untimed(0), fullAt100)
	mt.Must(t, s.SetCaps(locmafCaps("", "", header)))
	s.write(media.Untimed(media.Delta), emptyDelta)
	mt.Must(t, s.SetCaps(locmafCaps("0.2", "quic", header)))
	mt.Must(t, s.SetCaps(locmafCaps("0.2", "quic", mt.Init{}.Bytes())))
	s.wantEvents("track ^100@0 140@40 track track")
}

func TestBadLOCMAFInputNamesItsRemedy(t *testing.T) {
	for want, caps := range map[string]media.Caps{
		"streamheader": locmafCaps("0.2", "vi64", nil), "use vi64 or quic": locmafCaps("0.2", "leb128", header), "0.9": locmafCaps("0.9", "vi64", header),
	} {
		mt.WantError(t, newSink(t, "locmaf", Settings{}).SetCaps(caps), want)
	}
	for want, object := range map[string][]byte{"max-object-size": make([]byte, 1001), "locmaf-version and varint": fullAt100[:3]} {
		mt.WantError(t, locmafSink(t, "0.2", "vi64").Write(media.NewBuffer(object, media.Untimed(0))), want)
	}
}

func TestWhatQUICVarintsLoseIsReportedOnceAPeerUsesThem(t *testing.T) {
	s := locmafSink(t, "0.2", "vi64")
	s.write(media.Untimed(0), mt.Hex("17 10 0a10 0e01 12ff8000000000000000 1410 aa")) // a prft with an NTP time of 2^63
	if len(s.warnings) > 0 {
		t.Errorf("with no such peer, got %v", s.warnings)
	}
	s.described.OnQUICPeer()
	s.described.OnQUICPeer()
	mt.WantOneWarning(t, s.warnings, "draft 16 or earlier", "prft")
}

func TestAfterLossLOCMAFResumesAtAFullHeader(t *testing.T) {
	r, err := NewReader(&Track{Track: msf.Track{Packaging: "locmaf", LocmafVersion: "0.2", InitData: header}, Coding: varint.QUIC})
	mt.Must(t, err)
	const caps = `application/x-locmaf, locmaf-version=(string)0.2, varint=(string)quic, streamheader=(buffer)<%x>, frame-type=(string)video/x-h264`
	if r.Caps().String() != fmt.Sprintf(caps, header) {
		t.Errorf("got the caps %s", r.Caps().String())
	}
	for i, c := range []struct {
		payload      []byte
		lost, passes bool
		pts          time.Duration
	}{
		{fullAt100QUIC, false, true, 100 * ms},
		{unknownObject, false, true, media.None},
		{emptyDelta, false, true, 140 * ms},
		{emptyDelta, true, false, media.None},
		{emptyDelta, false, false, media.None},
		{fullAt100QUIC, false, true, 100 * ms},
	} {
		f := read(t, r, Object{Payload: c.payload}, c.lost)
		if bytes.Equal(f.Data, c.payload) != c.passes || f.PTS != c.pts {
			t.Errorf("object %d: got %x at %v", i, f.Data, f.PTS)
		}
	}
	mt.WantError(t, r.Read(&Object{Payload: fullAt100}, false, &media.Frame{}), "try the other locmaf-varint")
}

func TestAnEditListBringsFramesForward(t *testing.T) {
	for mediaTime, want := range map[int]time.Duration{80: 80 * ms, 60_000: time.Minute} {
		init := mt.Init{Timescale: 1000, Trak: mt.Box("edts", mt.Box("elst", 0, 1, 0, mediaTime, 0x10000))}
		// Version 0.3 has vi64 whatever the session.
		r, err := NewReader(&Track{Track: msf.Track{Packaging: "locmaf", LocmafVersion: "0.3", InitData: init.Bytes()}, Coding: varint.QUIC})
		mt.Must(t, err)
		f := read(t, r, Object{Payload: rawObject(keyChunk(100))}, false)
		if f.Edit.Lead != want || f.Time != 100*ms || !strings.Contains(r.Caps().String(), "varint=(string)vi64") {
			t.Errorf("got an edit of %v at %v, want %v", f.Edit, f.Time, want)
		}
	}
}
