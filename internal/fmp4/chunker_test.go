package fmp4

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

var videoHeader = mt.Init{Handler: "vide", Timescale: 1000}.Bytes()

// chunkLog records what a Chunker finds. A chunk is its payload, "@" and its PTS in
// milliseconds, after "^" if it begins a group and "!" if it is a discontinuity.
type chunkLog struct {
	*Chunker
	t       *testing.T
	input   []byte
	payload []byte
	events  []string
	refusal error
}

func newChunkLog(t *testing.T) *chunkLog {
	l := &chunkLog{t: t}
	l.Chunker = NewChunker(l, media.DefaultGroupDuration, 100, func(err error) { t.Error(err) })
	return l
}

func (l *chunkLog) Header(h *cmaf.Header) error {
	l.events = append(l.events, h.Handler)
	return nil
}

// Payload goes by the offset, as a pad that keeps the input's memory does.
func (l *chunkLog) Payload(data []byte, offset, _ int) {
	l.payload = append(l.payload, l.input[offset:offset+len(data)]...)
}

func (l *chunkLog) Chunk(_ *cmaf.Chunk, m media.Meta, newSegment bool) error {
	if newSegment {
		l.events = append(l.events, "segment")
	}
	if _, size := l.Sizes(); size != len(l.payload) {
		l.t.Errorf("the payload %q is said to have %d bytes", l.payload, size)
	}
	marks := map[media.Flags]string{0: "^", media.Discont: "!^", media.Discont | media.Delta: "!"}[m.Flags&(media.Discont|media.Delta)]
	l.events = append(l.events, fmt.Sprintf("%s%s@%d", marks, l.payload, m.PTS.Milliseconds()))
	l.payload = nil
	return l.refusal
}

func (l *chunkLog) write(m media.Meta, memories ...[]byte) error {
	l.input = slices.Concat(memories...)
	return l.Write(&media.Buffer{Meta: m, Memories: memories, Size: len(l.input)})
}

func (l *chunkLog) want(want string) {
	l.t.Helper()
	if got := strings.Join(l.events, " "); got != want {
		l.t.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestChunksAreTheSameWhereverTheInputIsCut(t *testing.T) {
	file := slices.Concat(videoHeader, mt.Frame(0, 40, true, "key"), mt.Frame(40, 40, false, "delta"), mt.Frame(80, 40, true, "next"))
	for cut := range file {
		const want = "vide segment !^key@0 delta@40 ^next@80"
		buffers := newChunkLog(t)
		mt.Must(t, buffers.write(media.Untimed(0), file[:cut]))
		mt.Must(t, buffers.write(media.Untimed(0), file[cut:]))
		mt.Must(t, buffers.End())
		buffers.want(want)

		memories := newChunkLog(t)
		mt.Must(t, memories.write(media.Untimed(0), file[:cut], file[cut:]))
		memories.want(want)
	}
}

func TestOnlyAnotherHeaderInTheCapsBeginsAGroup(t *testing.T) {
	l := newChunkLog(t)
	for i, header := range [][]byte{videoHeader, videoHeader, nil, mt.Init{Timescale: 1000}.Bytes()} {
		mt.Must(t, l.SetCaps(media.NewCaps("", "streamheader", header)))
		mt.Must(t, l.write(media.Untimed(0), mt.Frame(uint64(40*i), 40, false, "f")))
	}
	l.want("vide segment !^f@0 f@40 f@80 soun ^f@120")
	if err := l.SetCaps(media.NewCaps("", "streamheader", videoHeader[:30])); err == nil {
		t.Error("part of a header was taken")
	}
}

func TestAFlushDropsPartOfAChunkAndKeepsTheHeader(t *testing.T) {
	l := newChunkLog(t)
	mt.Must(t, l.write(media.Untimed(0), videoHeader, mt.Frame(0, 40, true, "a"), mt.Frame(40, 40, false, "b")[:50]))
	l.Flush()
	mt.Must(t, l.write(media.Untimed(0), mt.Frame(400, 40, false, "c")))
	mt.Must(t, l.write(media.Untimed(media.Discont), mt.Frame(440, 40, false, "d")))
	l.want("vide segment !^a@0 segment !^c@400 !d@440")
}

func TestStypBeginsAGroupUnlessItIsCmafmuxDraining(t *testing.T) {
	styp, last := mt.Box("styp", "cmfs", 0, "cmfs"), mt.Box("styp", "cmfs", 0, "lmsg")
	for handler, want := range map[string]string{
		"vide": "vide segment !^a@0 b@40 ^c@80 ^d@120",
		"soun": "soun segment !^a@0 b@40 ^c@80 d@120",
	} {
		l := newChunkLog(t)
		mt.Must(t, l.write(media.Untimed(0), mt.Init{Handler: handler, Timescale: 1000}.Bytes(),
			styp, mt.Frame(0, 40, true, "a"), mt.Frame(40, 40, true, "b"),
			styp, mt.Frame(80, 40, true, "c"), last, mt.Frame(120, 40, true, "d")))
		l.want(want)
	}
}

func TestAChunkHasTheTimestampOfTheBufferInWhichItBegan(t *testing.T) {
	l := newChunkLog(t)
	l.SetInput(media.NewSegment(0, 0))
	chunk := mt.Frame(0, 40, true, "a")
	mt.Must(t, l.write(media.Untimed(0), videoHeader))
	mt.Must(t, l.write(at(5*sec), chunk[:20]))
	mt.Must(t, l.write(at(9*sec), chunk[20:], mt.Frame(40, 40, false, "b")))
	l.want("vide segment !^a@5000 b@5040")
}

func TestMp4muxsChunksHaveTheTimestampsOfTheirSamples(t *testing.T) {
	for _, c := range []struct {
		dts  time.Duration // of the first sample, which is shown 80 ms later
		want string
	}{
		{5 * sec, "vide segment !^key@5080 key@5120"},
		{0, "vide segment !^key@0 key@40"}, // the muxer has moved them up from -80 ms
	} {
		l := newChunkLog(t)
		l.SetInput(media.Segment{})
		mt.Must(t, l.write(media.Untimed(0), videoHeader))
		for i := range 2 {
			chunk := mt.Moof([]mt.Sample{{Duration: 40, Offset: 80, Flags: 0x01010000, Data: []byte("key")}}, uint64(40*i))
			dts := c.dts + time.Duration(i)*40*ms
			mt.Must(t, l.write(media.Untimed(0), chunk[:len(chunk)-3]))
			mt.Must(t, l.write(media.Meta{PTS: dts + 80*ms, DTS: dts, Duration: 40 * ms}, []byte("key")))
		}
		l.want(c.want)
	}
}

func TestTheEndSaysWhatWasCutShort(t *testing.T) {
	l := newChunkLog(t)
	mt.Must(t, l.End())
	mt.Must(t, l.write(media.Untimed(0), videoHeader[:40]))
	mt.WantError(t, l.End(), "before a whole CMAF header")
	mt.Must(t, l.write(media.Untimed(0), videoHeader[40:], mt.Frame(0, 40, true, "a")[:50]))
	if err := l.End(); !errors.Is(err, media.ErrTruncated) {
		t.Errorf("got %v", err)
	}
}

func TestAnErrorStopsTheBuffer(t *testing.T) {
	l := newChunkLog(t)
	l.refusal = errors.New("not linked")
	mt.WantError(t, l.write(media.Untimed(0), videoHeader, mt.Frame(0, 40, true, "a"), mt.Frame(40, 40, true, "b")), "not linked")
	l.want("vide segment !^a@0")

	l = newChunkLog(t)
	mt.WantError(t, l.write(media.Untimed(0), videoHeader, mt.Frame(0, 40, true, strings.Repeat("a", 101))), "limit")
	l.want("vide")
}
