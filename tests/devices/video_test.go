package devices

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/Eyevinn/mp4ff/avc"

	"gstlocmaf/codec"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

var (
	seeds     = flag.Int("seeds", 150, "how many devices to draw")
	firstSeed = flag.Int("first-seed", 0, "the seed of the first")
)

// ntpTime is a running time in 2026, on a clock that counts from 1900.
const ntpTime = 4_000_000_000 * time.Second

// device draws what is odd about one, and tells the story.
type device struct {
	*testing.T
	*rand.Rand
	feed
	story    []string
	version  codec.Version // or "" for LOC
	dropped  uint64
	warnings int
}

// has draws a trait, once in so many times.
func (d *device) has(oneIn int, trait string) bool {
	has := d.IntN(oneIn) == 0
	if has {
		d.story = append(d.story, trait)
	}
	return has
}

func pick[T any](d *device, choices ...T) T { return choices[d.IntN(len(choices))] }

func TestDevices(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			d := &device{T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 0))}
			d.version = pick(d, codec.V02, codec.V03, "")
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("LOCMAF %q, %s", d.version, strings.Join(d.story, "; "))
				}
			})
			if d.IntN(4) == 0 {
				testMicrophone(d)
			} else {
				testCamera(d)
			}
		})
	}
}

// publish checks that odd buffers are counted, and warned of once.
func (d *device) publish() *broadcast {
	b := send(d.T, &d.feed, d.version)
	if got := b.stats.Dropped.Load(); got != d.dropped || len(b.warnings) != d.warnings {
		d.Fatalf("%d buffers are dropped, want %d; the warnings are %v", got, d.dropped, b.warnings)
	}
	return b
}

// camera is a device for video.
type camera struct {
	*device
	*clip
	times     []time.Duration // the running time of each picture
	tolerance time.Duration
	first     int           // the first frame that can be decoded
	end       time.Duration // of its segment, in running time
	isSteady  bool
}

func testCamera(d *device) {
	c := &camera{device: d, clip: clipOf(d.T, pick(d, videoEncoders...)), tolerance: 2500 * time.Microsecond, end: 1<<63 - 1}
	d.story = append(d.story, c.options)
	c.drawFrames(c.drawTimes())
	b := d.publish()

	views := []*pad{b.watch(d.T, 0, false), b.watch(d.T, b.lastGroup(), false)}
	var files [][]byte
	for _, view := range views {
		files = append(files, rawFile(d.T, view.caps[0], view.frames))
	}
	if d.version != "" {
		files = append(files, b.watch(d.T, 0, true).file(), b.watch(d.T, b.lastGroup(), true).file())
		c.judgeAsBrowser(mt.Read(d.T, files[2]))
		c.judgeHeads(b)
	}
	firsts := []int{c.first, c.first + b.lastGroup()}
	for i, pictures := range decode(d.T, files...) {
		if i < len(views) {
			c.judgeFrames(views[i], pictures, firsts[i])
		} else {
			c.judgeCMAF(pictures, firsts[i-len(views)])
		}
	}
}

// drawTimes returns each frame's timestamps.
func (c *camera) drawTimes() (metas []media.Meta) {
	rate := pick(c.device, media.Fraction{Num: 25, Den: 1}, media.Fraction{Num: 30000, Den: 1001}, media.Fraction{Num: 60, Den: 1}, media.Fraction{Num: 5, Den: 1})
	claimed, step := rate, media.Duration(int64(rate.Den), uint32(rate.Num))
	if c.has(3, "a wrong frame rate") {
		claimed = media.Fraction{Num: pick(c.device, 0, 1, 10, 30, 500, 90000), Den: 1}
	}
	c.caps = media.NewCaps(c.mediaType, "framerate", claimed, "width", pick(c.device, width, 1920), "height", height)
	odd, at := len(c.story), pick(c.device, 0, 0, 7*time.Second, ntpTime)
	night, pause, burst := clipFrames, clipFrames, clipFrames
	if c.has(4, "the rate falls at night") {
		night = c.IntN(clipFrames)
	}
	if c.has(4, "a pause") {
		pause = c.IntN(clipFrames)
	}
	if c.reorder == 0 && c.has(4, "timestamps repeat") {
		burst, c.tolerance = 1+c.IntN(clipFrames), 6*ms
	}
	jitter := pick(c.device, 1, 1, ms, step/3)
	for i := range clipFrames {
		c.times = append(c.times, at.Truncate(min(jitter, ms))+time.Duration(c.Int64N(int64(jitter)))/ms*ms)
		at += step
		if i >= night {
			at += 2 * step
		}
		if i == pause {
			at += time.Duration(c.Int64N(int64(5 * time.Second)))
		}
	}
	for i := burst; i < min(burst+3, clipFrames); i++ {
		c.times[i] = c.times[min(burst+3, clipFrames-1)]
	}
	c.isSteady = len(c.story) == odd && claimed == rate && jitter <= ms
	c.drawSegment()

	hasDTS, duration := c.IntN(3) > 0, pick(c.device, step, step, media.None, time.Second)
	c.isSteady = c.isSteady && duration != time.Second
	c.story = append(c.story, fmt.Sprintf("%v as %v, jitter %v, DTS %v, duration %v, from %v", rate, claimed, jitter, hasDTS, duration, c.times[0]))
	for i := range clipFrames {
		m := media.Meta{PTS: c.segment.Start + c.times[c.shownAs[i]], DTS: media.None, Duration: duration}
		if before := i - c.reorder; hasDTS {
			m.DTS = c.segment.Start + c.times[max(0, before)] + time.Duration(min(0, before))*step
		}
		metas = append(metas, m)
	}
	return metas
}

// drawSegment may cut the clip at pictures, as a seek does.
func (c *camera) drawSegment() {
	c.segment = media.NewSegment(1000*time.Hour, 0)
	if !c.isSteady || c.times[0] != 0 || !c.has(2, "a seek") {
		return
	}
	start := c.times[c.IntN(groupFrames)]
	for i := range c.times {
		c.times[i] -= start
	}
	c.end = c.times[groupFrames+2+c.IntN(clipFrames-groupFrames-2)]
	c.segment.Stop = c.segment.Start + c.end
}

func (c *camera) drawFrames(metas []media.Meta) {
	from, noise := 0, clipFrames
	if c.end > time.Hour && c.has(5, "it is joined within a group") {
		from = 1 + c.IntN(groupFrames-1)
		c.first, c.dropped = groupFrames, uint64(groupFrames-from)
		if slices.ContainsFunc(metas[from:groupFrames], func(m media.Meta) bool { return m.PTS-metas[from].PTS >= 5*time.Second }) {
			c.warnings++
		}
	}
	if c.has(4, "one buffer is noise") {
		noise = c.first + 1 + c.IntN(groupFrames)
		c.warnings++
		c.dropped++
	}
	saysNothing := c.mediaType != "video/x-av1" && c.has(5, "its buffers have no flags")
	shape := c.drawShape(from)
	for i := from; i < clipFrames; i++ {
		m := metas[i]
		if i == noise {
			c.buffers = append(c.buffers, media.NewBuffer(mt.Hex("0a7f 0102 0304"), m))
		}
		m.Flags = media.Delta.If(i%groupFrames != 0 && !saysNothing)
		for _, data := range shape(i) {
			c.buffers = append(c.buffers, media.NewBuffer(data, m))
		}
	}
}

// drawShape completes the caps, and returns a function that gives the buffers of a frame.
func (c *camera) drawShape(from int) func(i int) [][]byte {
	if !c.hasNALUnits() {
		if c.config != nil {
			c.caps = c.caps.With("codec_data", c.config[pick(c.device, 0, 4):]) // qtdemux 1.22 cuts it
		}
		return func(i int) [][]byte { return [][]byte{c.frames[i].Data} }
	}
	sets, isH264 := parameterSets(c.T, c.mediaType, c.config), c.mediaType == "video/x-h264"
	inAnnexB, config := c.has(2, "Annex B"), c.config
	if !inAnnexB && c.has(4, "its codec_data is of another stream") {
		config = clipOf(c.T, videoEncoders[map[bool]int{true: 0, false: 4}[isH264]]).config
	}
	setsOnce, setsAlone, seiAlone := c.has(2, "parameter sets come once"), c.has(3, "they come alone"), c.has(4, "an SEI comes alone")
	c.caps = c.caps.With("stream-format", "byte-stream")
	if !inAnnexB {
		c.caps = c.caps.With("stream-format", map[bool]string{true: "avc", false: "hvc1"}[isH264], "codec_data", config)
	}
	sei := mt.Hex(map[bool]string{true: "00000001 06", false: "00000001 4e01"}[isH264] + "0511 0102030405060708090a0b0c0d0e0f1011 80")
	return func(i int) (buffers [][]byte) {
		picture := avc.ConvertSampleToByteStream(slices.Clone(c.frames[i].Data))
		switch hasSets := i == from || i%groupFrames == 0 && !setsOnce; {
		case hasSets && setsAlone:
			buffers = [][]byte{sets}
		case hasSets:
			picture = slices.Concat(sets, picture)
		}
		if seiAlone {
			buffers = append(buffers, sei)
		}
		buffers = append(buffers, picture)
		for i := 0; !inAnnexB && i < len(buffers); i++ {
			buffers[i] = avc.ConvertByteStreamToNaluSample(slices.Clone(buffers[i]))
		}
		return buffers
	}
}

// inSegment returns the pictures that are to be shown, from a key frame on.
func (c *camera) inSegment(first int) (want []decoded) {
	for i := first; i < clipFrames; i++ {
		if 0 <= c.times[i] && c.times[i] < c.end {
			want = append(want, decoded{c.times[i], c.pictures[i]})
		}
	}
	return want
}

func (c *camera) same(what string, got, want []decoded) {
	c.Helper()
	isSame := func(a, b decoded) bool { return a.digest == b.digest && (a.at-b.at).Abs() <= c.tolerance }
	if len(want) == 0 || !slices.EqualFunc(got, want, isSame) {
		c.Fatalf("%s shows\n%.14v, want\n%.14v", what, told(got), told(want))
	}
}

func told(all []decoded) (lines []string) {
	for _, p := range all {
		lines = append(lines, fmt.Sprintf("%.3s@%d", p.digest, p.at%ntpTime/ms))
	}
	return lines
}

// judgeFrames gives each picture its frame's time, and clips it as a decoder does.
func (c *camera) judgeFrames(view *pad, pictures []decoded, first int) {
	if caps := view.caps[0]; caps.Int("width") != width || caps.Int("height") != height || len(pictures) != len(view.frames) {
		c.Fatalf("%d frames of %v give %d pictures", len(view.frames), caps, len(pictures))
	}
	var times []time.Duration
	for i, f := range view.frames {
		if isLOCMAF := c.version != ""; isLOCMAF && (f.DTS > f.PTS || i > 0 && f.DTS <= view.frames[i-1].DTS) {
			c.Fatalf("frame %d has %+v, after %+v", i, f.Meta, view.frames[max(0, i-1)].Meta)
		}
		times = append(times, f.PTS)
	}
	slices.Sort(times)
	var got []decoded
	for i, at := range times {
		if s := view.segment; at >= s.Start && (s.Stop == media.None || at < s.Stop) {
			got = append(got, decoded{s.Running(at), pictures[i].digest})
		}
	}
	c.same("a decoder", got, c.inSegment(first))
}

// judgeCMAF lets there be pictures outside the segment, which ffmpeg does not hide.
func (c *camera) judgeCMAF(pictures []decoded, first int) {
	outside := func(p decoded) bool { return p.at < -c.tolerance || p.at > c.end-c.tolerance }
	c.same("ffmpeg", slices.DeleteFunc(pictures, outside), c.inSegment(first))
}

// judgeAsBrowser applies the rule by which Media Source Extensions drop frames.
func (c *camera) judgeAsBrowser(track *mt.Track) {
	samples := track.Samples()
	for i, s := range samples[1:] {
		last, isKey := samples[i], s.Flags&0x10000 == 0
		step := int64(s.DecodeTime - last.DecodeTime)
		beginsGroup := (i+1)%groupFrames == 0 && c.times[c.first+i+1] < c.end
		if isKey != beginsGroup || step <= 0 || !isKey && step >= 2*int64(last.Duration) {
			c.Fatalf("sample %d, with the flags %#x, comes %d ticks after one that lasts %d", i+1, s.Flags, step, last.Duration)
		}
	}
}

// judgeHeads requires that a steady source pays nothing for all this.
func (c *camera) judgeHeads(b *broadcast) {
	if !c.isSteady || c.reorder > 0 {
		return
	}
	samples := mt.Read(c.T, b.watch(c.T, 0, true).file()).Samples()
	for i, f := range b.frames {
		if head := len(f.Data) - len(samples[i].Data); i%groupFrames > 1 && head != 2 {
			c.Fatalf("object %d has a head of %d bytes", i, head)
		}
	}
}
