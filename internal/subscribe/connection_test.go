package subscribe

import (
	"strings"
	"testing"
	"time"

	"gstlocmaf/internal/publish"
)

func calling(c *publish.Config) { c.Listen = false }

func TestAMissingNamespaceIsAnErrorThatListsTheOthers(t *testing.T) {
	run(t, func(n network) {
		n.publish(func(c *publish.Config) { c.Namespace = []string{"studio", "2"} }).feed(video, forever)
		h := n.play("")
		time.Sleep(10 * second)
		h.set(func() {
			if all := strings.Join(h.events, "\n"); !strings.Contains(all, "uri asks for #live--catalog, and the peer offers #studio-2--catalog") {
				n.Errorf("the events are %s", all)
			}
		})
	})
}

func listening(c *Config) {
	c.Listen = true
	c.Reconnect = true
}

func TestAListenerTurnsASecondPublisherAway(t *testing.T) {
	run(t, func(n network) {
		h := n.play("", listening)
		n.publish(calling).feed(video, forever)
		time.Sleep(second)
		h.want("video_0 added", "no more pads")
		n.publish(calling).feed(input{Name: "second"}, forever)
		time.Sleep(3050 * ms)
		h.want("warning: a caller from 127.0.0.1:10002 was turned away: another publisher is being played here")
		wantRun(n, h.pushed("video_0"), 0, 4*second)
	})
}

func TestAListenerPlaysTheNextPublisherOnTheSamePad(t *testing.T) {
	run(t, func(n network) {
		h := n.play("", listening)
		first := n.publish(calling)
		first.feed(video, 2*second)
		time.Sleep(2 * second)
		first.Close()
		time.Sleep(second)
		h.want("video_0 added", "no more pads", "warning: lost the publisher")
		h.forget()
		n.publish(calling).feed(video, forever)
		time.Sleep(1050 * ms)
		h.want(`warning: track "v" lost media while the connection or the publisher was down`)
		wantRun(n, h.pushed("video_0"), 0, second)
		if reconnects := h.Stats().Reconnects; reconnects != 1 {
			n.Errorf("stats counts %d reconnections", reconnects)
		}
	})
}
