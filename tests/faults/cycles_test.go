package faults

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

var seed = flag.Uint64("seed", 1, "seed of the disturbances")

// cycler takes a publisher and a player from NULL to PLAYING and back, and
// disturbs them on the way.
type cycler struct {
	*testing.T
	random *rand.Rand
	source string

	publisher, player pipeline
	branches          []branch
	sinkListens       bool
}

// pause lands the next action anywhere from the handshake to steady streaming.
func (c *cycler) pause() { time.Sleep(time.Duration(c.random.Int64N(1 << (17 + c.random.IntN(9))))) }

func (c *cycler) disturb() {
	p := []pipeline{c.publisher, c.player}[c.random.IntN(2)]
	switch c.random.IntN(6) {
	case 0, 1:
		p.set([]state{null, ready, paused, paused}[c.random.IntN(4)])
		c.pause()
		p.set(playing)
	case 2:
		p.flush()
	case 3:
		c.branches = append(c.branches, c.publisher.addBranch(c.source))
	case 4:
		if len(c.branches) > 0 {
			c.publisher.removeBranch(c.branches[0])
			c.branches = c.branches[1:]
		}
	case 5:
		p.get("moq::stats")
	}
}

func (c *cycler) cycle() {
	both := []pipeline{c.publisher, c.player}
	first := c.random.IntN(2)
	streaming := c.random.IntN(3) == 0
	if streaming {
		first = map[bool]int{true: 0, false: 1}[c.sinkListens] // so that the first call is answered
	}
	both[first].set(playing)
	both[1-first].set(playing)
	if streaming && !eventually(func() bool { return stat(c.T, c.player, "depay", "objects") > 0 }) {
		c.Errorf("no media flows after the cycles so far: %s", c.player.get("moq::stats"))
	}
	for range c.random.IntN(6) {
		c.pause()
		c.disturb()
	}
	c.pause()
	first = c.random.IntN(2)
	both[first].set(null)
	both[1-first].set(null)
	for _, b := range c.branches {
		c.publisher.removeBranch(b)
	}
	c.branches = nil
	for _, p := range both {
		// Losing the peer may be an error, but never an internal one.
		for message := p.next(0); message != ""; message = p.next(0) {
			if strings.Contains(message, "internal error") {
				c.Error(message)
			}
		}
	}
}

// run does that many cycles on one pair of pipelines.
func (c *cycler) run(cycles int, sinkListens bool, scheme, draft string) {
	address := nettest.FreeAddress(c)
	sink := " mode=listener uri=moqt://" + address + "#live--catalog drafts=" + draft
	src := " tls-verify=false uri=" + scheme + "://" + address + "#live--catalog drafts=" + draft
	c.sinkListens = sinkListens
	if !sinkListens {
		sink, src = src, sink
	}
	c.publisher = build(c.T, "%s ! moqsink name=moq %s", c.source, sink)
	c.player = build(c.T, "moqsrc name=moq latency=10 %s locmafdepay name=depay ! fakesink sync=true", src)
	c.player.keepLinking()
	c.player.keepMessages()
	c.publisher.keepMessages()
	for i := range cycles {
		promptly(c.T, fmt.Sprintf("cycle %d of moqsink%s", i, sink), c.cycle)
	}
	c.publisher.close()
	c.player.close()
}

func TestFiveHundredDisturbedCyclesNeitherHangNorLeak(t *testing.T) {
	c := &cycler{
		T: t, random: rand.New(rand.NewPCG(*seed, 0)),
		source: "filesrc location=" + mt.Save(t, clip("a", steady(0, 500)...)) + " ! locmafpay group-duration=40000000",
	}
	c.run(2, true, "moqt", "18") // what the libraries set up once is no leak
	before := inUse()
	for i := range 20 {
		c.run(25, i%2 == 0, []string{"moqt", "moqt+wt"}[i/2%2], []string{"18", "16"}[i/4%2])
	}
	requireNoMoreThan(t, before)
}
