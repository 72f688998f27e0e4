package pipelines

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// studioRecipe returns the manual's three pipelines with a screen of the test's, and what the alarm looks for.
func studioRecipe(t *testing.T, screen string) (pipelines []string, alarm string) {
	_, section, _ := strings.Cut(string(mt.File(t, mt.Root(), "docs", "recipes.md")), "## A studio with two cameras")
	local := strings.NewReplacer("\\\n", "", "'", "", "127.0.0.1:4443", nettest.FreeAddress(t), "autovideosink", screen)
	commands := command.FindAllStringSubmatch(section, 3)
	for _, c := range commands {
		pipelines = append(pipelines, local.Replace(c[1]))
	}
	return pipelines, commands[0][2]
}

func TestTheStudioShowsASlateWhileACameraIsAway(t *testing.T) {
	t.Parallel()
	recipe, _ := studioRecipe(t, "video/x-raw,format=I420,width=640,height=240 ! tee name=t t. ! queue ! videocrop right=320 ! fakesink name=left sync=true"+
		" t. ! queue ! videocrop left=320 ! fakesink name=right sync=true")
	studio := launch.Drive(t, recipe[0])
	slate := map[string]string{"left": studio.AwaitMore("left", 5).MD5, "right": studio.AwaitMore("right", 5).MD5}
	// A picture that moves is neither the slate nor the one before.
	awaitMoving := func(half string) {
		t.Helper()
		moving, last := 0, ""
		studio.AwaitBuffer(half, func(b launch.Buffer) bool {
			if moving++; b.MD5 == slate[half] || b.MD5 == last {
				moving = 0
			}
			last = b.MD5
			return moving == 15
		})
	}
	first := launch.Drive(t, recipe[1])
	launch.Drive(t, recipe[2])
	awaitMoving("left")
	awaitMoving("right")
	for _, stop := range []func(){func() { first.Send("eos"); first.Succeeds() }, func() { first.Kill() }} {
		stop()
		studio.AwaitBuffer("left", func(b launch.Buffer) bool { return b.MD5 == slate["left"] })
		awaitMoving("right")
		first = launch.Drive(t, recipe[1])
		awaitMoving("left")
	}
}

func TestTheStudiosAlarmNamesTheCamera(t *testing.T) {
	t.Parallel()
	recipe, alarm := studioRecipe(t, "fakesink")
	studio := launch.Launch(t, "-m "+recipe[0])
	studio.Await("moq-listening")
	camera := launch.Drive(t, strings.Replace(recipe[2], "pattern=ball", "pattern=ball num-buffers=60", 1))
	camera.Succeeds()
	studio.Await(`element "cam2" .*` + alarm + `stalled, pad=\(string\)video_0, track=\(string\)video0`)
	launch.Drive(t, recipe[2])
	studio.Await(`element "cam2" .*` + alarm + "resumed")
}

func TestWatchdogSeesADeadLinkWithNoGaps(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, listener+video(0)+pFrames+"! locmafpay ! sink.")
	address, hash := publisher.Listening()
	proxy := nettest.NewProxy(t, address, nettest.Conditions{})
	viewer := launch.Drive(t, callerAt(proxy.Address, hash, "src")+"send-gaps=false ! locmafdepay ! avdec_h264 ! watchdog name=dog timeout=0 ! fakesink name=v sync=true")
	viewer.AwaitMore("v", 10)
	viewer.Send("set dog timeout 2000")
	viewer.AwaitMore("v", 10)
	proxy.Set(nettest.Conditions{Loss: 1})
	viewer.Fails("Watchdog triggered")
}

// trackStat returns a field of a pad's entry in track-stats.
func trackStat(t *testing.T, p *launch.Process, pad, field string) string {
	t.Helper()
	stats := strings.ReplaceAll(p.Get("src", "stats"), `\`, "")
	for _, entry := range strings.Split(stats, "moq-track,")[1:] {
		if match := regexp.MustCompile(" " + field + `=\(\w+\)([\w-]+)`).FindStringSubmatch(entry); match != nil && strings.Contains(entry, pad) {
			return match[1]
		}
	}
	t.Fatalf("%s has no %s in %s", pad, field, stats)
	return ""
}

func TestASilentTrackShowsInTheStatsAndOnTheBus(t *testing.T) {
	s := openStudio(t, "")
	s.join()
	s.viewer.AwaitMore("a", 20)
	s.publisher.Send("set sound drop true")
	s.viewer.Await(`^message moq-track-stalled, pad=\(string\)audio_0, track=\(string\)audio1`)
	age, err := strconv.ParseInt(trackStat(t, s.viewer, "audio_0", "last-frame-age"), 10, 64)
	mt.Must(t, err)
	if time.Duration(age) < time.Second || trackStat(t, s.viewer, "audio_0", "stalled") != "true" {
		t.Errorf("the audio's last frame is %v old, or it does not count as stalled", time.Duration(age))
	}
	for _, field := range []string{"frames", "bitrate", "least-margin"} {
		if trackStat(t, s.viewer, "video_0", field) == "0" {
			t.Errorf("the video's %s is 0", field)
		}
	}
	s.publisher.Send("set sound drop false")
	s.viewer.Await(`^message moq-track-resumed, pad=\(string\)audio_0`)
}

func TestANewLatencyReachesTheSinks(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, listener+video(0)+pFrames+"! sink.")
	viewer := launch.Drive(t, caller(publisher, "src")+"! avdec_h264 max-threads=1 ! fakesink name=v sync=true")
	viewer.AwaitMore("v", 10)
	viewer.Send("set src latency 2000")
	// A frame reaches the sink once the one before it has been shown.
	isDelayed := func(b launch.Buffer) bool { return b.Arrival-(b.Running-frame) >= 2*time.Second }
	viewer.AwaitBuffer("v", isDelayed)
	if b := viewer.AwaitMore("v", 30); !isDelayed(b) {
		t.Errorf("a later frame reached the sink only %v after its running time", b.Arrival-b.Running)
	}
	if delay := time.Duration(viewer.Stat("src", "delay")); delay < 2*time.Second {
		t.Errorf("stats has a delay of %v", delay)
	}
	noWarnings(t, viewer)
}

func TestAPlayerFollowsANewURIAndToken(t *testing.T) {
	f := parallel(t)
	f.certificate()
	publish := func(token, width string) string {
		address, _ := launch.Drive(t, listener+f.identity()+"auth-token="+token+strings.Replace(video(0), "160", width, 1)+pFrames+"! locmafpay ! sink.").Listening()
		return "moqt://" + address + "#live--catalog"
	}
	first, next := publish("one", "160"), publish("two", "128")
	viewer := launch.Drive(t, "moqsrc name=src auth-token=one ca-file="+f.path("cert.pem")+" uri="+first+" ! locmafdepay ! avdec_h264 ! fakesink name=v sync=true")
	viewer.AwaitMore("v", 10)
	viewer.Send("set src auth-token two")
	viewer.Send("set src uri " + next)
	viewer.Await(`^caps v .* width=\(int\)128`)
	viewer.AwaitMore("v", 30)
}

func TestThePictureKeepsItsPadWhenTheEncodersTracksChangePlaces(t *testing.T) {
	t.Parallel()
	at := " uri=moqt://" + nettest.FreeAddress(t) + " tls-verify=false "
	publish := func(v, a string) *launch.Process {
		return launch.Drive(t, "moqsink name=sink"+at+video(0)+pFrames+"! locmafpay ! sink.sink_"+v+audio(0)+aac+"! locmafpay ! sink.sink_"+a)
	}
	viewer := launch.Drive(t, "moqsrc name=src mode=listener"+at+"src.video_0 ! locmafdepay ! avdec_h264 ! fakesink name=v sync=true"+
		" src.audio_0 ! locmafdepay ! avdec_aac ! fakesink name=a sync=true")
	viewer.Listening()
	first := publish("0", "1")
	viewer.AwaitMore("v", 10)
	first.Kill()
	publish("1", "0")
	viewer.Await("^message moq-catalog.*video1")
	viewer.AwaitMore("v", 60)
	viewer.AwaitMore("a", 60)
}
