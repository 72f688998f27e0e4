package faults

import (
	"testing"
	"time"

	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func TestAPipelineThatEndedWithNoFeedPlaysInItsNextRun(t *testing.T) {
	address := nettest.FreeAddress(t)
	run := func() {
		p := build(t, "moqsrc name=moq mode=listener uri=moqt://%s "+
			"locmafdepay name=depay ! decodebin caps=video/quicktime ! fakesink", address)
		p.keepLinking()
		defer promptly(t, "stopping", p.close)
		// The stops fall before, during and after the ending.
		for wait := time.Duration(0); wait < 100*time.Millisecond; wait += 10 * time.Millisecond {
			p.set(playing)
			p.sendEOS()
			time.Sleep(wait)
			promptly(t, "stopping", func() { p.set(null) })
		}
		p.set(playing)
		p.sendEOS()
		await(t, p, "^EOS")
		p.set(null)
		p.set(playing)
		publisher := play(t, "filesrc location=%s ! locmafpay ! moqsink wait-for-subscriber=true tls-verify=false uri=moqt://%s",
			mt.Save(t, clip("a", steady(0, 10)...)), address)
		defer publisher.close()
		await(t, p, "^EOS")
		if got := stat(t, p, "depay", "objects"); got != 10 {
			t.Errorf("%d of 10 objects came", got)
		}
	}
	run() // what the libraries set up once is no leak
	before := inUse()
	run()
	requireNoMoreThan(t, before)
}
