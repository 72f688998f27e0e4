package simulation

// The rules of docs/elements.md, "Time", as checks on what a story's viewer got.

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe"
)

const (
	recovery       = 3 * second
	delayTolerance = 100 * ms
	// syncTolerance is the slew that a track may have yet to take on, and that of half a second.
	syncTolerance = 14 * ms
)

// outcome is what came of a story.
type outcome struct {
	*story
	cameras      []*camera
	viewer       *viewer
	pushes, gaps [][]push
	bus          *bus
	stats        subscribe.Stats
	padEvents    []string
	upsets       []span
}

type span struct{ from, to time.Duration }

func (s span) has(at time.Duration) bool { return at >= s.from && at < s.to }

func (o *outcome) log(t *testing.T) {
	for i, pushes := range o.pushes {
		for _, p := range pushes {
			s := o.shot(i, p)
			t.Logf("track %d, frame %d: captured %v, sent %v, pushed %v, delay %v, hidden %v, %+v", i, p.shot, s.captured, s.sent, p.at, o.delay(i, p), p.hidden, p.Meta)
		}
	}
}

func (o *outcome) judge() error {
	if o.bus.count("ERROR") > 0 {
		return errors.New("moqsrc has failed")
	}
	if err := o.findUpsets(); err != nil {
		return err
	}
	for _, rule := range []func(part int) error{
		o.oneTimelineAtTheSink, o.liveInputIsNeverBlocked, o.calmFramesAreShownInTime, o.oneOffsetAtTheSource,
		o.onlyFreshMediaSetsTheDelay, o.delayComesBack, o.hiddenFramesCostOnlyDecoding, o.timesRise, o.idleTracksHaveGaps,
		o.framesInTimePlayUnbroken, o.timestampsAreMendedAtTheSource, o.aTrackOutlivesItsHeader,
	} {
		for i := range o.parts {
			if err := rule(i); err != nil {
				return fmt.Errorf("track %d: %w", i, err)
			}
		}
	}
	return o.lossIsReportedIfItHappened()
}

func (o *outcome) shot(part int, p push) shot { return o.cameras[part].shots[p.shot] }

// delay is from a frame's capture until it is shown.
func (o *outcome) delay(part int, p push) time.Duration {
	return o.timeOf(p.running+o.latency) - o.shot(part, p).captured
}

// transit is the longest that a frame of a part takes from capture to moqsrc, in decode order.
func (o *outcome) transit(part int) time.Duration {
	early, lookahead := o.parts[part].reordering()
	return o.parts[part].lag + early + lookahead + o.path.Delay
}

// slowest returns the longest transit of the parts that send within a span.
func (o *outcome) slowest(within span) (transit time.Duration) {
	for i, c := range o.cameras {
		first, _ := slices.BinarySearchFunc(c.shots, within.from, func(s shot, at time.Duration) int { return cmp.Compare(s.sent, at) })
		if first < len(c.shots) && within.has(c.shots[first].sent) {
			transit = max(transit, o.transit(i))
		}
	}
	return transit
}

// detour returns how much delay a longer route may have added by the time of a frame. A change that leaves
// the frames in time is only slewed to, and slewed back from.
func (o *outcome) detour(s shot) (most time.Duration) {
	for _, e := range o.events {
		if e.kind == reroute && s.sent >= e.at-o.longestTransit()-second && (e.by <= o.slack() || s.captured < e.at+e.lasts+recovery) {
			most = max(most, e.by)
		}
	}
	return most
}

func (o *outcome) longestTransit() time.Duration { return o.slowest(span{0, o.length}) }

// joined returns by when a viewer has what it needs to begin: the handshake, the catalog and a group.
func (o *outcome) joined() time.Duration {
	const catalogWait = 2 * second // moqsink's for a pad that has no media yet
	var lastStart time.Duration
	for i, p := range o.parts {
		lastStart = max(lastStart, p.start+o.transit(i))
	}
	trips := 8 * 2 * (o.path.Delay + o.path.Jitter)
	if o.path.Loss > 0 {
		trips += second
	}
	return max(o.join, min(lastStart, o.longestTransit()+catalogWait)) + trips + o.cachedTime()
}

// cachedTime is about how long the path needs for the longest cached group.
func (o *outcome) cachedTime() (total time.Duration) {
	const bitsPerFrame = 8000
	for _, p := range o.parts {
		frames := min(p.gop, int(o.join/p.step))
		total += 3 * time.Duration(frames*bitsPerFrame) * second / time.Duration(o.path.Rate)
	}
	return total
}

// findUpsets notes when frames were captured that an event may have touched.
func (o *outcome) findUpsets() error {
	inFlight := o.longestTransit() + o.latency + 500*ms
	o.upsets = []span{{-second, o.joined() + recovery}, {o.length - inFlight - second, 2 * o.length}}
	for i, p := range o.parts {
		o.upsets[0].to = max(o.upsets[0].to, p.start+o.transit(i)+recovery)
	}
	for _, e := range o.events {
		over := e.at + e.lasts
		switch e.kind {
		case stray:
			continue
		case reroute:
			if e.by > o.slack() {
				o.upsets = append(o.upsets, span{e.at - inFlight, e.at + e.by + recovery}, span{over - inFlight - e.by, over + recovery})
			}
			continue
		case rehead:
			// The new track has to be listed and subscribed to.
			shots := o.cameras[e.part].shots
			first := shots[slices.IndexFunc(shots, func(s shot) bool { return s.key && s.captured >= e.at })]
			o.upsets = append(o.upsets, span{first.captured - inFlight, first.sent + recovery})
			continue
		case outage, restart:
			over += e.late
			resumed := o.firstPushSince(over)
			if resumed > over+e.lasts+recovery+o.longestTransit()+recovery {
				return fmt.Errorf("fresh media does not flow again after %v", over)
			}
			over = resumed
		case jump, idle, end:
			over += o.longestTransit()
		}
		o.upsets = append(o.upsets, span{e.at - inFlight, over + recovery})
	}
	return nil
}

// firstPushSince returns when every part that goes on has had a frame that was sent since a time.
func (o *outcome) firstPushSince(since time.Duration) (latest time.Duration) {
	for i, pushes := range o.pushes {
		first := slices.IndexFunc(pushes, func(p push) bool { return o.shot(i, p).sent >= since })
		switch shots := o.cameras[i].shots; {
		case first >= 0:
			latest = max(latest, pushes[first].at)
		case shots[len(shots)-1].sent >= since:
			return o.length + time.Hour
		}
	}
	return latest
}

func (o *outcome) isCalm(s shot) bool {
	return !s.stray && !slices.ContainsFunc(o.upsets, func(u span) bool { return u.has(s.captured) })
}

func (o *outcome) calm(part int) []push {
	return slices.DeleteFunc(slices.Clone(o.pushes[part]), func(p push) bool { return !o.isCalm(o.shot(part, p)) })
}

// firstOf returns when the first event of some kinds is, or the story's length.
func (o *outcome) firstOf(kinds ...mishap) time.Duration {
	if i := slices.IndexFunc(o.events, func(e event) bool { return slices.Contains(kinds, e.kind) }); i >= 0 {
		return o.events[i].at
	}
	return o.length
}

// moqsrc moves a still picture up to where a recording starts, and restamps the rest of its group.
func (o *outcome) movesStillPicture(part int) bool {
	return o.records && slices.ContainsFunc(o.events, func(e event) bool { return e.kind == idle && e.touches(part) && e.at < o.join })
}

// Rule 1.
func (o *outcome) oneTimelineAtTheSink(part int) error {
	// A muxer's times are left alone while they are within 20 ms, which drift takes a while to undo.
	tolerance := 2 * ms
	if o.drift != 0 {
		tolerance = 22 * ms
	}
	if o.movesStillPicture(part) {
		return nil
	}
	for _, p := range o.calm(part) {
		if s := o.shot(part, p); s.captured < o.firstOf(jump, restart) && (p.PTS-s.running).Abs() > tolerance {
			return fmt.Errorf("frame %d has the media time %v, and had the running time %v", p.shot, p.PTS, s.running)
		}
	}
	return nil
}

// Rule 2.
func (o *outcome) liveInputIsNeverBlocked(part int) error {
	for i, s := range o.cameras[part].shots {
		if s.blocked > 0 {
			return fmt.Errorf("moqsink blocks frame %d for %v", i, s.blocked)
		}
	}
	return nil
}

// This gives the other rules something to judge.
func (o *outcome) calmFramesAreShownInTime(part int) error {
	pushed := map[int]push{}
	for _, p := range o.pushes[part] {
		pushed[p.shot] = p
	}
	for i, s := range o.cameras[part].shots {
		switch p, ok := pushed[i]; {
		case !o.isCalm(s):
		case !ok || p.hidden:
			return fmt.Errorf("frame %d, captured at %v, is not shown (pushed: %v)", i, s.captured, ok)
		// With loss, a repair can itself be lost.
		case !o.records && o.path.Loss == 0 && p.at > o.timeOf(p.running+o.latency):
			return fmt.Errorf("frame %d, captured at %v, is late by %v", i, s.captured, p.at-o.timeOf(p.running+o.latency))
		}
	}
	return nil
}

// Rule 3. It holds within a track too, so a stray moves no other frame.
func (o *outcome) oneOffsetAtTheSource(part int) error {
	tolerance := syncTolerance
	if o.drift != 0 {
		tolerance += 40 * ms
	}
	for other := range part + 1 {
		others := o.calm(other)
		for _, p := range o.calm(part) {
			captured := o.shot(part, p).captured
			// The first of the other track's frames within the last half second.
			for len(others) > 0 && o.shot(other, others[0]).captured < captured-500*ms {
				others = others[1:]
			}
			if len(others) == 0 || o.shot(other, others[0]).captured > captured {
				continue
			}
			if apart := o.delay(part, p) - o.delay(other, others[0]); apart.Abs() > tolerance {
				return fmt.Errorf("frame %d, captured at %v, is %v behind frame %d of track %d", p.shot, captured, apart, others[0].shot, other)
			}
		}
	}
	return nil
}

// Rule 4. Until something else goes wrong, no fresh frame ever has more delay than the slowest track needs.
func (o *outcome) onlyFreshMediaSetsTheDelay(part int) error {
	until := o.firstOf(jump, outage, restart, pause, slow) - o.longestTransit() - o.latency - second
	for _, p := range o.pushes[part] {
		s := o.shot(part, p)
		if o.records || o.path.Loss > 0 || p.hidden || s.stray || s.captured < o.joined() || s.captured > until {
			continue
		}
		most := o.longestTransit() + o.detour(s) + o.path.Jitter + o.latency + delayTolerance
		if s.captured < o.joined()+recovery {
			most += 8*(o.path.Delay+o.path.Jitter) + o.cachedTime() // the first fresh frames queue behind the cached, in slow start
		}
		if o.delay(part, p) > most {
			return fmt.Errorf("frame %d, captured at %v, has a delay of %v, and %v would do", p.shot, s.captured, o.delay(part, p), most)
		}
	}
	return nil
}

// Rule 5.
func (o *outcome) delayComesBack(part int) error {
	for _, p := range o.calm(part) {
		s := o.shot(part, p)
		wanted := o.slowest(span{s.sent - 200*ms, s.sent + 200*ms}) + o.latency
		if delay := o.delay(part, p); !o.records && (delay > wanted+o.detour(s)+o.path.Jitter+delayTolerance || delay < wanted-delayTolerance) {
			return fmt.Errorf("frame %d, captured at %v, has a delay of %v, and not %v", p.shot, s.captured, delay, wanted)
		}
	}
	return nil
}

// Rule 6.
func (o *outcome) hiddenFramesCostOnlyDecoding(part int) error {
	pushes := o.pushes[part]
	for i, p := range pushes {
		switch s := o.shot(part, p); {
		case s.key == (p.Flags&media.Delta != 0) && o.parts[part].video:
			return fmt.Errorf("frame %d has the flags %b", p.shot, p.Flags)
		case !s.key && (i == 0 || pushes[i-1].shot != p.shot-1):
			return fmt.Errorf("frame %d comes without the one before it", p.shot)
		case i > 0 && p.shot <= pushes[i-1].shot:
			return fmt.Errorf("frame %d follows frame %d", p.shot, pushes[i-1].shot)
		case o.records && p.hidden && o.parts[part].video:
			return fmt.Errorf("frame %d is hidden from a recorder", p.shot)
		}
	}
	// However long the group, its newest frame follows the join at once.
	ready := o.joined() + o.latency
	for i, s := range o.cameras[part].shots {
		if s.sent > min(ready-o.latency, o.length-2*second) {
			break
		}
		if s.sent > ready-o.latency-200*ms && !slices.ContainsFunc(pushes, func(p push) bool { return p.shot >= i && p.at < ready+o.longestTransit()+2*second }) {
			return fmt.Errorf("frame %d has not left by %v", i, ready)
		}
	}
	return nil
}

// timesRise requires what a muxer does.
func (o *outcome) timesRise(part int) error {
	var last push
	for i, p := range o.pushes[part] {
		decoded := func(p push) time.Duration { return p.running - p.PTS + p.DTS }
		switch {
		case p.DTS == media.None:
			return fmt.Errorf("frame %d has no DTS", p.shot)
		case i > 0 && o.records && decoded(p) < decoded(last):
			return fmt.Errorf("frame %d is decoded at %v, and the one before it at %v", p.shot, decoded(p), decoded(last))
		}
		last = p
	}
	return nil
}

// idleTracksHaveGaps requires that a track which is idle alone keeps up with the others.
func (o *outcome) idleTracksHaveGaps(part int) error {
	for _, e := range o.events {
		silent := span{max(e.at+o.transit(part), o.joined()), e.at + e.lasts}
		if e.kind != idle || e.part != part || len(o.parts) == 1 || silent.to-silent.from < recovery+o.longestTransit()+o.latency {
			continue
		}
		if !slices.ContainsFunc(o.gaps[part], func(gap push) bool { return silent.has(gap.at) }) {
			return fmt.Errorf("no GAP event comes from %v to %v", silent.from, silent.to)
		}
	}
	return nil
}

// Rule 8.
func (o *outcome) framesInTimePlayUnbroken(part int) error {
	most := ms // of a slew
	if o.drift != 0 {
		most = 3 * ms // moqsink's correction of a muxer's times can put a frame on the one before, which it is then moved past
	}
	if o.parts[part].video {
		most = 11 * ms // which adds up within a group
	}
	calm := o.calm(part)
	for i := 1; i < len(calm); i++ {
		a, b := calm[i-1], calm[i]
		// moqsink may move a frame's timestamp, and moqsrc may restamp it. A step of the offset shows either way.
		step := b.running - b.PTS - (a.running - a.PTS)
		hole := b.running - o.shot(part, b).running - (a.running - o.shot(part, a).running)
		if b.shot == a.shot+1 && min(step.Abs(), hole.Abs()) > most {
			return fmt.Errorf("the offset steps by %v at frame %d, captured at %v", step, b.shot, o.shot(part, b).captured)
		}
	}
	return nil
}

// Rule 9. What moqsrc makes of other publishers is judged by the other rules.
func (o *outcome) timestampsAreMendedAtTheSource(part int) error {
	for _, p := range o.pushes[part] {
		s := o.shot(part, p)
		if !o.mends || !o.isCalm(s) && !s.stray || s.captured >= o.firstOf(restart) || o.movesStillPicture(part) {
			continue
		}
		tolerance := 2 * ms
		if o.drift != 0 {
			tolerance = 44 * ms // what rule 1 allows, and as much that a jump has taken with it
		}
		if s.stray {
			tolerance = 4*o.parts[part].step + 2*slack
		}
		if even := s.running - s.jumped - s.by; (p.PTS - even).Abs() > tolerance {
			return fmt.Errorf("frame %d has the media time %v, and not %v", p.shot, p.PTS, even)
		}
	}
	return nil
}

// Rule 10. That the frames go on is judged by the other rules.
func (o *outcome) aTrackOutlivesItsHeader(part int) error {
	events := slices.DeleteFunc(slices.Clone(o.padEvents), func(e string) bool { return !strings.HasSuffix(e, fmt.Sprint(" ", part)) })
	want := []string{fmt.Sprint("added ", part)}
	if !o.listens && slices.ContainsFunc(o.events, func(e event) bool { return e.kind == end && e.part == part }) {
		want = append(want, fmt.Sprint("ended ", part))
		if o.bus.count("WARNING", "has ended while others go on") != 1 {
			return errors.New("no warning names its pad when it ends")
		}
	}
	if !slices.Equal(events, want) {
		return fmt.Errorf("its pad has the events %q", events)
	}
	shots := o.cameras[part].shots
	joined := slices.IndexFunc(shots, func(s shot) bool { return s.sent >= o.join-second })
	if first := o.shot(part, o.pushes[part][0]); joined >= 0 && first.header < shots[joined].header {
		return fmt.Errorf("the first frame, captured at %v, has a header that was not current at the join", first.captured)
	}
	return nil
}

// Rule 7. What a player skips after a pause is no loss, nor is what a publisher took down with it.
func (o *outcome) lossIsReportedIfItHappened() error {
	var lost, excused bool
	for i, pushes := range o.pushes {
		for n := 1; n < len(pushes); n++ {
			if pushes[n].shot == pushes[n-1].shot+1 {
				continue
			}
			if pushes[n].Flags&media.Discont == 0 {
				return fmt.Errorf("track %d: frame %d follows a hole, with no DISCONT", i, pushes[n].shot)
			}
			hole := span{o.shot(i, pushes[n-1]).captured - second, pushes[n].at + second}
			if slices.ContainsFunc(o.events, func(e event) bool { return (e.kind == pause || e.kind == restart) && hole.has(e.at+e.lasts/2) }) ||
				hole.has(o.joined()) || hole.to < o.joined() {
				excused = true
			} else {
				lost = true
			}
		}
	}
	reported := o.bus.count("lost media") > 0
	switch {
	case reported != (o.stats.DroppedGroups > 0):
		return fmt.Errorf("%d groups count as dropped, and a warning is %v", o.stats.DroppedGroups, reported)
	case lost && !reported:
		return errors.New("frames are lost in silence")
	case reported && !lost && !excused && o.firstOf(restart) == o.length:
		return errors.New("a loss is reported, and nothing is missing")
	}
	return nil
}
