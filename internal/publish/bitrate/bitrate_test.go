package bitrate

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	mt "gstlocmaf/tests/mediatest"
)

var start = time.Unix(1000, 0)

// pipe is an encoder that does as it is told, beside audio, before a link.
type pipe struct {
	governor *Governor
	sample   Sample
	rate     int64
}

func newPipe() *pipe {
	const most = 6_000_000
	return &pipe{NewGovernor(start, most), Sample{Now: start, RTT: 50 * time.Millisecond, Reserved: 200_000, Least: Floor, Most: most}, most}
}

// run returns the mean rate, and the longest wait in the second half of the time.
func (p *pipe) run(link int64, d time.Duration) (mean int64, worst time.Duration) {
	steps := int64(d / Interval)
	bytesAt := func(rate int64) int64 { return int64(float64(rate) / 8 * Interval.Seconds()) }
	for i := range steps {
		s := &p.sample
		s.Now = s.Now.Add(Interval)
		s.Backlog += bytesAt(p.rate + s.Reserved)
		sent := min(s.Backlog, bytesAt(link))
		s.Backlog -= sent
		s.Delivered += uint64(sent)
		p.rate = p.governor.Update(*s)
		mean += p.rate / steps
		if i > steps/2 {
			worst = max(worst, s.wait(float64(link)))
		}
	}
	return mean, worst
}

func TestGovernorFillsTheLinkThatAudioLeaves(t *testing.T) {
	for _, link := range []int64{500_000, 2_000_000, 5_000_000} {
		p := newPipe()
		p.run(link, 20*time.Second)
		mean, worst := p.run(link, 30*time.Second)
		if used := float64(mean+p.sample.Reserved) / float64(link); used < 0.8 || used > 1 || worst > 300*time.Millisecond {
			t.Errorf("%.2f of %d is used, with waits of up to %v", used, link, worst)
		}
		p.run(20_000_000, 12*time.Second)
		if p.rate != p.sample.Most {
			t.Errorf("after %d, it comes back only to %d", link, p.rate)
		}
	}
}

func TestGovernorKeepsItsRateThroughAnOutage(t *testing.T) {
	p := newPipe()
	p.run(20_000_000, 2*time.Second)
	if mean, _ := p.run(0, 3*time.Second); mean != p.sample.Most {
		t.Errorf("the rate is %d", mean)
	}
}

func TestTargetChangesSeldomAndFallsAtOnce(t *testing.T) {
	target := Target{Min: 1000_000, Max: 4000_000}
	for _, c := range []struct{ ms, allowed, want int64 }{
		{0, 9000_000, 4000_000}, {100, 3900_000, 4000_000}, {200, 2000_000, 2000_000}, {300, 3000_000, 2000_000},
		{700, 3000_000, 3000_000}, {800, 1, 1000_000}, {1300, 3950_000, 3950_000}, {1800, 4000_000, 4000_000},
	} {
		before := target.rate
		changed := target.Set(start.Add(time.Duration(c.ms)*time.Millisecond), c.allowed)
		if target.Rate() != c.want || changed != (c.want != before) {
			t.Fatalf("%+v gives %d, and changed is %v", c, target.Rate(), changed)
		}
	}
}

func TestTargetWithNoMaximumStaysNearWhatIsProduced(t *testing.T) {
	var target Target
	if target.Set(start, 9000_000) {
		t.Error("there is a target before anything is produced")
	}
	for n := range int64(20) {
		target.Produced.Note(start.Add(time.Duration(n)*Interval), n*12_500)
	}
	target.Set(start, 9000_000)
	if got := target.Rate(); got < 1499_000 || got > 1501_000 {
		t.Errorf("the target is %d, for 1 Mbit/s", got)
	}
}

func TestShareGivesEachItsLeastFirst(t *testing.T) {
	targets := []*Target{{Min: 1000_000, Max: 2000_000}, {Min: 100_000, Max: 3100_000}}
	for rate, want := range map[int64][]int64{
		1100_000: {1000_000, 100_000}, 3100_000: {1500_000, 1600_000}, 5100_000: {2000_000, 3100_000},
	} {
		if got := Share(rate, targets); !slices.Equal(got, want) {
			t.Errorf("%d is shared as %v", rate, got)
		}
	}
}

// element records what is set on it.
type element struct {
	factory, mode, set string
	value              int64
	stubborn           bool
}

func (e *element) Factory() string { return e.factory }

func (e *element) Get(property string) string {
	if strings.HasSuffix(property, "bitrate") {
		return fmt.Sprint(e.value)
	}
	return e.mode
}

func (e *element) SetField(property, field string, value int64) bool {
	return e.Set(property+"."+field, value)
}

func (e *element) SetBetweenFrames(property string, value int64) { e.Set(property, value) }

func (e *element) Set(property string, value int64) bool {
	e.set = fmt.Sprint(property, "=", value)
	if !e.stubborn {
		e.value = value
	}
	return true
}

// The units are those in each element's documentation.
func TestEachEncoderGetsItsOwnPropertyAndUnit(t *testing.T) {
	for want, factories := range map[string][]string{
		"bitrate=2000": {
			"x264enc", "x265enc", "vah264enc", "vah264lpenc", "vah265enc", "vaav1enc", "vavp9enc", "varenderD129h264enc", "vaapih264enc",
			"nvh264enc", "nvh265enc", "nvav1enc", "nvcudah264enc", "nvh264device1enc", "nvautogpuh265enc", "qsvh264enc",
			"msdkh264enc", "amfh265enc", "amfh264device1enc", "d3d12h264enc", "mfh264enc", "vtenc_h264", "vtenc_h265_hw", "vpuenc_h264",
		},
		"bitrate=2000000":                      {"openh264enc", "nvv4l2h264enc"},
		"target-bitrate=2000":                  {"av1enc"},
		"target-bitrate=2000000":               {"vp8enc", "vp9enc", "qtic2venc"},
		"extra-controls.video_bitrate=2000000": {"v4l2h264enc", "v4l2video11h264enc"},
	} {
		for _, factory := range factories {
			e := &element{factory: factory}
			mt.Must(t, Steer(e, 2_000_000, 2_000_000))
			if e.set != want {
				t.Errorf("%s gets %s", factory, e.set)
			}
		}
	}
	mt.WantError(t, Steer(&element{factory: "avenc_mpeg2video"}, 1, 1), "avenc_mpeg2video")
	mt.WantError(t, Steer(&element{factory: "vah264enc", mode: "cqp"}, 1, 1), "rate-control=cqp")
	mt.WantError(t, Steer(&element{factory: "x265enc", mode: "30"}, 1, 1), "qp=30")
	mt.WantError(t, Steer(&element{factory: "vp9enc", stubborn: true}, Floor, Floor), "does not let target-bitrate change")
	for _, factory := range []string{"svtav1enc", "rav1enc"} {
		mt.WantError(t, Steer(&element{factory: factory}, Floor, Floor), "refuses a new bitrate")
	}
}

func TestEncoderThatRestartsIsSparedSmallRises(t *testing.T) {
	for _, factory := range []string{"x265enc", "vah264enc", "nvh264enc"} {
		e := &element{factory: factory, mode: "-1", value: 1000}
		for _, c := range [][2]int64{{1100, 1000}, {950, 950}, {1800, 1800}, {1900, 1800}, {2000, 2000}} {
			mt.Must(t, Steer(e, c[0]*kbit, 2000*kbit))
			if e.value != c[1] {
				t.Errorf("%s: %d kbit/s gives %d", factory, c[0], e.value)
			}
		}
	}
}

func TestAuditFindsOnlyAnEncoderThatStaysFarOverItsTarget(t *testing.T) {
	for name, c := range map[string]struct {
		asked, made []int64 // in each second, in kbit/s
		want        int64
	}{
		"it ignores its target": {[]int64{300, 300, 300, 300}, []int64{2000, 2000, 2000, 2000}, 2000},
		"a hard scene":          {[]int64{300, 300, 300, 300}, []int64{300, 1200, 300, 300}, 0},
		"the target has fallen": {[]int64{3000, 300, 300, 300}, []int64{3000, 3000, 2000, 300}, 0},
	} {
		var a Audit
		var bytes, got int64
		a.Note(c.asked[0]*kbit, time.Hour, 0)
		for i, made := range c.made {
			bytes += made * kbit / 8
			got += a.Note(c.asked[i]*kbit, time.Hour+time.Duration(i+1)*time.Second, bytes)
		}
		if got != c.want*kbit {
			t.Errorf("%s: got %d, want %d", name, got, c.want*kbit)
		}
	}
}
