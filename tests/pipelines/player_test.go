package pipelines

import (
	"flag"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
)

var plays = flag.Int("plays", 5, "how many times in a row playbin3 is started")

// The languages differ in their sample rates, which shows after the decoder.
func publishLanguages(t *testing.T, muxer string) *launch.Process {
	return launch.Launch(t, listener+"sink_1::lang=en sink_1::alt-group=1 sink_1::label=Commentary sink_2::lang=de sink_2::alt-group=1"+
		video(0)+pFrames+throughMP4+"! sink.sink_0"+audio(0)+aac+muxer+"! sink.sink_1"+
		audio(0)+" ! audio/x-raw,rate=32000 ! avenc_aac "+muxer+"! sink.sink_2")
}

func playbin3(publisher *launch.Process) func(t *testing.T) *launch.Process {
	address, hash := publisher.Listening()
	return func(t *testing.T) *launch.Process {
		return launch.Drive(t, fmt.Sprintf("playbin3 uri=moqt://%s#live--catalog&cert-hash=%s&latency=500 video-sink=fakesink audio-sink=fakesink", address, hash))
	}
}

func TestStreamsAreListedAndSelected(t *testing.T) {
	t.Parallel()
	p := launch.Drive(t, caller(publishLanguages(t, throughMP4), "auto"))
	launch.Contains(t, p.Await(`^stream 0 video (.*)`)[1], "video-codec=(string)avc1.")
	launch.Contains(t, p.Await(`^stream 1 audio (.*)`)[1], "language-code=(string)en", "title=(string)Commentary", "mp4a.40.2", "bitrate=")
	launch.Contains(t, p.Await(`^stream 2 audio (.*)`)[1], "language-code=(string)de")
	p.Await("^selected 2")
	p.AwaitMore("audio_0", 5)
	p.Send("select 2")
	p.Await("^selected 1")
	p.AwaitMore("audio_1", 20)
	launch.Contains(t, p.Output(), "pad-removed audio_0", "pad-removed video_0")
}

func TestSelectionAfterASeekGoesOnFromThere(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, listener+"ending=vod sync=false cache-duration=600000000000 sink_0::lang=en sink_0::alt-group=1 sink_1::lang=de "+
		"sink_1::alt-group=1"+notLive(audio(60))+aac+"! sink.sink_0"+notLive(audio(60))+aac+"! sink.sink_1")
	source := caller(publisher, "auto")
	launch.Drive(t, source).Succeeds()
	p := launch.Drive(t, source+" auto.audio_0 ! avdec_aac ! fakesink name=v sync=true")
	p.AwaitMore("v", 5)
	seek(p, 20*time.Second)
	p.AwaitMore("v", 50)
	p.Send("select 1")
	p.Await("^pad-removed audio_0")
	// The new pad's sink does not wait for the clock, so its EOS may be the first to come.
	launch.Contains(t, p.Succeeds(), "event audio_1 eos")
	before, after := p.Buffers("v"), shown(p.Buffers("audio_1"))
	last := before[len(before)-1]
	if (after[0].PTS-last.PTS).Abs() > time.Second || (after[0].Running-after[0].PTS-(last.Running-last.PTS)).Abs() > frame {
		t.Errorf("one language ends with %+v, and the other begins with %+v", last, after[0])
	}
}

func TestPlaybin3SwitchesLanguages(t *testing.T) {
	for name, muxer := range packagings {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			switchLanguage(t, playbin3(publishLanguages(t, muxer))(t))
		})
	}
}

func switchLanguage(t *testing.T, p *launch.Process) {
	sound := p.Await(`^caps (\w+) audio/x-raw.*rate=\(int\)48000`)[1]
	p.AwaitMore(sound, 20)
	output := p.Output()
	index := func(pattern string) string {
		all := regexp.MustCompile(`(?m)^stream (\d) `+pattern).FindAllStringSubmatch(output, -1)
		if all == nil {
			t.Fatalf("no stream is %s", pattern)
		}
		return all[len(all)-1][1]
	}
	p.Send("select " + index("video") + "," + index(`audio .*language-code=\(string\)de`))
	p.Await(`^caps \w+ audio/x-raw.*rate=\(int\)32000`)
	p.AwaitMore("fakesink0", 20)
	p.AwaitMore("fakesink1", 20)
}

func TestPlaybin3AlwaysPlaysSoundAndPicture(t *testing.T) {
	for name, muxer := range packagings {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			play := playbin3(launch.Launch(t, listener+video(0)+bFrames+muxer+"! sink."+audio(0)+aac+muxer+"! sink."))
			for i := range *plays {
				t.Run(fmt.Sprint(i), func(t *testing.T) {
					p := play(t)
					p.AwaitMore("fakesink0", 5)
					p.AwaitMore("fakesink1", 5)
					launch.Contains(t, p.Output(), " video/x-raw", " audio/x-raw")
				})
			}
		})
	}
}

func TestURLSetsCertHashAndLatency(t *testing.T) {
	t.Parallel()
	address, hash := launch.Launch(t, listener+video(0)+pFrames+"! sink.").Listening()
	source := "moqsrc uri=moqt://" + address + "#live--catalog&latency=750&cert-hash="
	p := launch.Drive(t, source+hash+" ! avdec_h264 max-threads=1 ! fakesink name=v sync=true") // each thread would add a frame to the latency
	p.AwaitMore("v", 2)                                                                         // a sink answers only once it has prerolled on the first
	p.Send("latency v")
	if latency, _ := time.ParseDuration(p.Await(`^value 1 (\d+)`)[1] + "ns"); latency < 750*time.Millisecond || latency > 900*time.Millisecond {
		t.Errorf("the latency is %v", latency)
	}
	launch.Drive(t, source+strings.Repeat("0", len(hash))+" ! fakesink").Fails("cert-hash")
}

func TestPlayerThatStartsBeforeTheFeed(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, listener+video(0)+"! valve name=feed drop=true"+pFrames+"! sink.")
	source := caller(publisher, "src")
	waiting := launch.Drive(t, source+"timeout=0 ! avdec_h264 ! fakesink name=v")
	launch.Drive(t, source+"timeout=3000 ! fakesink").Fails("no catalog until it has media")
	publisher.Send("set feed drop false")
	waiting.AwaitMore("v", 10)
}

func TestLinksFindTheirTrackOrGetTrueAdvice(t *testing.T) {
	t.Parallel()
	source := caller(launch.Launch(t, listener+audio(0)+aac+throughMP4+"! sink.sink_0"+video(0)+pFrames+throughMP4+"! sink.sink_1"), "src")
	launch.Drive(t, source+"! locmafdepay ! avdec_h264 ! fakesink name=v").AwaitMore("v", 10)
	launch.Drive(t, source+"! avdec_h264 ! fakesink").Fails("no pad is linked", "video_0 has application/x-locmaf of video/x-h264", "locmafdepay")
	launch.Drive(t, source+"! identity").Fails("an element further on is not linked")
}

func TestDebugLogTellsTheStoryAndNoSecret(t *testing.T) {
	t.Parallel()
	const debug, token, key = "GST_DEBUG=moqsink:5,moqsrc:5", " auth-token=s3cret ", "key=000102030405060708090a0b0c0d0e0f "
	publisher := launch.Launch(t, listener+token+"sink_0::"+key+"wait-for-subscriber=true"+video(2)+pFrames+"! sink.", debug)
	subscriber := launch.Launch(t, caller(publisher, "src")+token+key+"! avdec_h264 ! fakesink sync=true", debug)
	launch.Contains(t, subscriber.Succeeds(), "connected", "subscribed", "group", "offset")
	launch.Contains(t, publisher.Succeeds(), "connected", "subscribed", "group")
	for _, secret := range []string{"s3cret", "0a0b0c0d"} {
		if strings.Contains(publisher.Output()+subscriber.Output(), secret) {
			t.Errorf("the log has %s", secret)
		}
	}
}
