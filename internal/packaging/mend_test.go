package packaging

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// everyWay runs a test for each kind of stream and each route.
func everyWay(t *testing.T, name string, test func(*line)) {
	for _, kind := range []string{sound, picture, bFrames} {
		for way, r := range routes {
			t.Run(fmt.Sprint(name, "/", kind, "/", way), func(t *testing.T) { test(newStudio(t).link(kind, r)) })
		}
	}
}

// wantTimes requires that a player gets the times of some shots, but for so many B-frames whose places had to be guessed.
func (l *line) wantTimes(want []shot, guessed int) {
	l.t.Helper()
	got := l.shown()
	if len(got) < len(want)-l.chunk {
		l.t.Fatalf("%d frames of %d are sent", len(got), len(want))
	}
	for i, at := range got {
		off := (at - want[i].pts).Abs()
		if off > ms && off <= 3*step && l.kind == bFrames && guessed > 0 {
			guessed--
		} else if off > ms {
			l.t.Fatalf("frame %d is shown at %v, want %v; around it are %v", i, at, want[i].pts, got[max(0, i-3):min(len(got), i+4)])
		}
	}
}

// wantUnbroken requires what a browser needs in order to drop nothing: each sample is decoded when the last ends.
func (l *line) wantUnbroken() {
	l.t.Helper()
	if l.route == (route{}) {
		return
	}
	samples := l.chunks().Samples()
	for i, s := range samples[1:] {
		if last := samples[i]; last.Duration == 0 || s.DecodeTime != last.DecodeTime+uint64(last.Duration) {
			l.t.Fatalf("sample %d is decoded at %d, after one at %d that lasts %d", i+1, s.DecodeTime, last.DecodeTime, last.Duration)
		}
	}
}

func (l *line) groups() (starts []time.Duration) {
	for _, u := range l.units {
		if u.StartsGroup {
			starts = append(starts, u.PTS.Round(ms))
		}
	}
	return starts
}

// asIfSound returns the line with the same stream, had that no fault.
func (l *line) asIfSound() *line {
	sound := newStudio(l.t).link(l.kind, l.route)
	sound.send(shoot(l.kind, never, never)...)
	return sound
}

var (
	faults = []time.Duration{300 * ms, -300 * ms, 5 * sec, -5 * sec, time.Hour, -time.Minute}
	// places are early in the feed, a key frame, a P-frame and two B-frames.
	places = []int{10, 75, 79, 80, 81}
)

func moved(shots []shot, by func(int) time.Duration) []shot {
	for i := range shots {
		shots[i].pts, shots[i].dts = shots[i].pts+by(i), shots[i].dts+by(i)
	}
	return shots
}

// eachFault leaves out what the muxer could not write.
func eachFault(t *testing.T, test func(l *line, n int, by time.Duration)) {
	for _, by := range faults {
		for _, n := range places {
			everyWay(t, fmt.Sprint(by, " at ", n), func(l *line) {
				if l.chunk == 0 || by > -origin && n >= 2*l.chunk {
					test(l, n, by)
				}
			})
		}
	}
}

func TestAStrayIsPutInItsPlace(t *testing.T) {
	eachFault(t, func(l *line, n int, by time.Duration) {
		l.send(moved(shoot(l.kind, never, never), only(n, by))...)
		l.wantTimes(shoot(l.kind, never, never), 1)
		l.wantUnbroken()
		mt.WantOneWarning(l.t, l.studio.warnings, "stray timestamp on "+l.kind, "frames-mended")
		if l.chunk > 0 {
			return // the frames whose times the muxer has held back are mended too
		}
		if mended := l.studio.faults.Mended.Load(); mended != 1 {
			l.t.Errorf("%d frames are counted", mended)
		}
		if got, want := l.groups(), l.asIfSound().groups(); !slices.Equal(got, want) {
			l.t.Errorf("groups begin at %v, want %v", got, want)
		}
	})
}

func TestAJumpIsUndone(t *testing.T) {
	eachFault(t, func(l *line, n int, by time.Duration) {
		l.send(moved(shoot(l.kind, never, never), from(n, by))...)
		l.wantTimes(shoot(l.kind, never, never), 0)
		l.wantUnbroken()
		if isStuckAtZero := l.pay && l.kind == sound && by < -origin; !isStuckAtZero {
			mt.WantOneWarning(l.t, l.studio.warnings, "timestamps on "+l.kind+" jump")
		}
	})
}

// With B-frames, such a fault is in the PTS of one frame and the DTS of another.
func TestAFaultBeforeTheEncoderIsMended(t *testing.T) {
	for name, fault := range map[string]func(int, time.Duration) func(int) time.Duration{"stray": only, "jump": from} {
		t.Run(name, func(t *testing.T) {
			eachFault(t, func(l *line, n int, by time.Duration) {
				if l.kind == bFrames && by != 300*ms { // which is no more than reordering can be
					l.send(shoot(l.kind, fault(n, by), never)...)
					l.wantTimes(shoot(l.kind, never, never), 2)
					l.wantUnbroken()
				}
			})
		})
	}
}

func TestAStrayInThePTSAloneIsPutInItsPlace(t *testing.T) {
	eachFault(t, func(l *line, n int, by time.Duration) {
		if l.kind == bFrames && by == 300*ms {
			return
		}
		shots := shoot(l.kind, never, never)
		shots[n].pts += by
		l.send(shots...)
		l.wantTimes(shoot(l.kind, never, never), 1)
		l.wantUnbroken()
		mt.WantOneWarning(l.t, l.studio.warnings, "stray")
	})
}

func TestWhatIsNoFaultIsSentAsFromAFile(t *testing.T) {
	jitter := func(n int) time.Duration { return time.Duration(n*n%7) * 3 * ms }
	slowing := func(n int) time.Duration { return time.Duration(max(0, min(n, 90)-80)) * 300 * ms }
	for name, late := range map[string]func(int) time.Duration{
		"even": never, "jitter": jitter, "a lower rate for a while": slowing,
		"a short pause": from(80, 200*ms), "an early pause": from(5, sec), "a long pause": from(80, time.Hour),
	} {
		for _, isRushed := range []bool{false, true} {
			everyWay(t, fmt.Sprint(name, ", rushed=", isRushed), func(l *line) {
				shots := shoot(l.kind, never, late)
				for i := range shots {
					if isRushed {
						shots[i].arrival = time.Duration(i) * ms
					}
				}
				file := newStudio(l.t).link(l.kind, l.route)
				file.studio.notLive = true
				file.send(shots...)
				l.send(shots...)
				if !slices.Equal(l.events, file.events) {
					l.t.Fatalf("\n got %v\nwant %v", l.events, file.events)
				}
				l.wantPayloads(varint.VI64, file.payloads(varint.VI64)...)
				if l.studio.warnings != nil || l.studio.faults.Mended.Load() > 0 {
					l.t.Errorf("frames are mended, with the warnings %v", l.studio.warnings)
				}
			})
		}
	}
}

func TestAFileKeepsItsJump(t *testing.T) {
	everyWay(t, "file", func(l *line) {
		l.studio.notLive = true
		shots := moved(shoot(l.kind, never, never), from(75, 5*sec))
		l.send(shots...)
		l.wantTimes(shots, 0)
	})
}

func TestTracksThatMakeTheSameJumpStayExactlyInSync(t *testing.T) {
	for _, by := range []time.Duration{5003 * ms, -5003 * ms, -2503 * ms, 410 * ms} {
		everyWay(t, by.String(), func(l *line) {
			if l.holdsPTS() && by < -5*sec {
				return // the stream ends before the muxer has shown the jump's size
			}
			other := l.studio.link(sound, routes["locmafpay"])
			// The other source is a little late as it jumps, so it alone would make the jump out to be longer.
			own, others := moved(shoot(l.kind, never, never), from(75, by)), moved(shoot(sound, never, from(75, 30*ms)), from(75, by))
			for i := range own {
				l.send(own[i])
				other.send(others[i])
			}
			last := len(l.shown()) - 1
			if apart := l.shown()[last] - own[last].pts - (other.shown()[last] - others[last].pts); apart.Abs() > ms {
				l.t.Errorf("they are %v apart", apart)
			}
		})
	}
}

func TestDataFollowsAJumpOnlyIfItMakesIt(t *testing.T) {
	for _, jumps := range []time.Duration{0, 5 * sec} {
		s := newStudio(t)
		video := s.link(picture, routes["LOC"])
		text := newSink(t, "loc", Settings{Mend: s.feed.NewTrack("text", s)})
		events := newSink(t, "eventtimeline", Settings{Mend: s.feed.NewTrack("events", s), EventType: "scores"})
		subtitles := newSink(t, "cmaf", Settings{Mend: s.feed.NewTrack("subtitles", s)})
		mt.Must(t, text.SetCaps(media.NewCaps("text/x-raw", "format", "utf8")))
		mt.Must(t, events.SetCaps(media.Caps{}))
		subtitles.write(media.Untimed(0), mt.Init{Handler: "text", Timescale: 1000}.Bytes())
		for n, frame := range moved(shoot(picture, never, never), from(60, 5*sec)) {
			video.send(frame)
			if n%50 != 0 {
				continue
			}
			want := origin + time.Duration(n)*step
			at := want + from(60, jumps)(n)
			for data, payload := range map[*sink][]byte{text: []byte("1"), events: []byte("1"), subtitles: keyChunk(uint64(at / ms))} {
				data.SetSegment(media.NewSegment(0, 0))
				data.write(stamped(at, 0), payload)
				if got := data.units[len(data.units)-1].PTS; got != want {
					t.Errorf("%s data that is stamped %v is at %v, want %v", data.described.Packaging, at, got, want)
				}
			}
		}
	}
}

func TestTimesInBoxesAreMendedWithTheirChunks(t *testing.T) {
	for _, fault := range []func(int) time.Duration{only(80, -5*sec), from(80, 5*sec)} {
		l := newStudio(t).link(sound, routes["muxer"])
		l.boxes = func(pts time.Duration) []byte {
			return mt.Pack(mt.Box("prft", 1<<24, 1, uint64(1)<<63, uint64(pts/ms)), mt.Box("emsg", 1<<24, 1000, uint64(pts/ms), 5, 7, "s\x00v\x00"))
		}
		l.send(moved(shoot(sound, never, never), fault)...)
		for i, c := range l.chunks().Chunks {
			prft, emsg := binary.BigEndian.Uint64(c.Boxes[0][24:]), binary.BigEndian.Uint64(c.Boxes[1][16:])
			if want := c.Samples[0].DecodeTime; prft != want || emsg != want {
				t.Fatalf("chunk %d at %d has a prft of %d and an emsg of %d", i, want, prft, emsg)
			}
		}
	}
}

func TestADTSThatIsOnlyAnArrivalMovesNoPTS(t *testing.T) {
	l := newStudio(t).link(bFrames, routes["LOC"])
	shots := shoot(bFrames, never, never)
	for i := range shots {
		if i > 80 { // the path stalls
			shots[i].arrival = max(shots[i].arrival, origin+100*step)
		}
		shots[i].dts = shots[i].arrival
	}
	l.send(shots...)
	l.wantTimes(shots, 0)
}

func TestHeadersAreShortAgainAfterAJump(t *testing.T) {
	l := newStudio(t).link(sound, routes["locmafpay"])
	l.send(moved(shoot(sound, never, never), from(60, 5001*ms+7))...)
	for i, u := range l.units[63:] {
		if head := u.Forms[varint.VI64].Head; !u.StartsGroup && len(head) != 2 {
			t.Fatalf("object %d has the head %x", 63+i, head)
		}
	}
}

func TestMendingAllocatesNothingForAFrame(t *testing.T) {
	for way, r := range routes {
		perFrame := func(isLive bool, by time.Duration) (allocations float64) {
			const feeds, frames = 16, 70 // under the race detector a sync.Pool drops at random, which one feed does not even out
			for range feeds {
				l := newStudio(t).link(bFrames, r)
				l.studio.notLive = !isLive
				shots := moved(shoot(bFrames, never, never), from(50, by))
				l.send(shots[:60]...)
				rest := shots[60:]
				allocations += testing.AllocsPerRun(1, func() {
					l.send(rest[:frames]...)
					rest = rest[frames:]
				})
			}
			return allocations / (feeds * frames)
		}
		if file, live := perFrame(false, 0), perFrame(true, 5*sec); live > file+0.5 {
			t.Errorf("%s: a frame takes %.1f allocations after a jump, and %.1f from a file", way, live, file)
		}
	}
}

// Without a DTS, a fault of a few frames passes for reordering, and the size of a jump is known only roughly.
func TestBFramesWithNoDTSEndUpNearTheirTimes(t *testing.T) {
	for name, fault := range map[string]func(int, time.Duration) func(int) time.Duration{"stray": only, "jump": from} {
		t.Run(name, func(t *testing.T) {
			eachFault(t, func(l *line, n int, by time.Duration) {
				if l.kind != bFrames || l.chunk > 0 || by.Abs() == 300*ms || n < gop {
					return
				}
				shots, want := shoot(l.kind, fault(n, by), never), shoot(l.kind, never, never)
				for i := range shots {
					shots[i].dts = media.None - segmentStart
				}
				l.send(shots...)
				for i, at := range l.shown() {
					if off := (at - want[i].pts).Abs(); off > 4*step || name == "stray" && i > n+gop && off > ms {
						l.t.Fatalf("frame %d is %v from its time", i, at-want[i].pts)
					}
				}
			})
		})
	}
}

func TestAJumpIsUndoneAtTheTrueFrameRate(t *testing.T) {
	l := newStudio(t).link(picture, routes["LOC"])
	halved := func(n int) time.Duration { return time.Duration(n) * step }
	l.send(moved(shoot(picture, never, halved), from(80, 5*sec))...)
	l.wantTimes(shoot(picture, never, halved), 0)
}

func TestAnEncoderThatFallsBehindAtAJumpStaysInSync(t *testing.T) {
	s := newStudio(t)
	video, audio := s.link(picture, routes["LOC"]), s.link(sound, routes["LOC"])
	pictures, sounds := moved(shoot(picture, never, never), from(75, 5*sec)), moved(shoot(sound, never, never), from(75, 5*sec))
	for i := range pictures {
		pictures[i].arrival += from(80, sec)(i)
		audio.send(sounds[i])
		video.send(pictures[i])
	}
	video.wantTimes(shoot(picture, never, never), 0)
}

func TestAJumpThatCmafmuxWaitsOutIsUndone(t *testing.T) {
	l := newStudio(t).link(sound, routes["muxer"])
	l.boxes = func(time.Duration) []byte { return mt.Box("styp", "cmfl", 0, "cmfl") }
	shots := moved(shoot(sound, never, never), from(75, 400*ms))
	for i := range shots {
		shots[i].arrival += from(76, 400*ms)(i) // from the chunk of the first frame that has jumped
	}
	l.send(shots...)
	l.wantTimes(shoot(sound, never, never), 0)
}

func TestAStrayIsFoundInAFeedThatIsCatchingUp(t *testing.T) {
	everyWay(t, "late", func(l *line) {
		shots := moved(shoot(l.kind, never, never), only(60, time.Hour))
		for i := range shots[40:] {
			shots[40+i].arrival = max(shots[40+i].arrival, origin+4*sec)
		}
		for i := range shots[:40] {
			shots[i].arrival += time.Duration(i) * 20 * ms // so that it never shows a steady delay
		}
		l.send(shots...)
		l.wantTimes(shoot(l.kind, never, never), 1)
	})
}
