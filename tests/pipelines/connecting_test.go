package pipelines

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestPartsOfAURLThatDoNothingAreNamed(t *testing.T) {
	t.Parallel()
	launch.Drive(t, video(0)+pFrames+"! moqsink mode=listener uri=moqt://me:s3cret@127.0.0.1:0").Fails("auth-token")

	publisher := launch.Drive(t, video(0)+pFrames+`! moqsink mode=listener uri=moqt://127.0.0.1:0/cam1#live--catalog&sync=false `+
		`catalog-fields={\"com.example-id\":\"%id%\"}`)
	publisher.Await(`^WARNING: \["sync"\] after # in uri has no effect on moqsink`)
	address, hash := publisher.Listening()
	viewer := launch.Drive(t, "moqsrc cert-hash="+hash+" uri=moqt://"+address+"/cam2?latency=900#live--catalog&latancy=900&latency=900&id=7 ! fakesink name=v")
	viewer.Await(`^WARNING: \?latency in uri sets no property`)
	viewer.Await(`^WARNING: \["latancy"\] after # in uri has no effect`)
	publisher.Await(`^WARNING: a caller has asked for the path "/cam2", .* "/cam1"`)
	viewer.AwaitMore("v", 5)
}

func TestTokensInAURLStayOutOfQlogsAndGraphs(t *testing.T) {
	f := parallel(t)
	publisher := launch.Drive(t, video(0)+pFrames+"!"+listener+`catalog-fields={\"com.example-key\":\"%key%\"}`, "QLOGDIR="+f.dir)
	address, hash := publisher.Listening()
	uri := "moqt+wt://" + address + "/s3cret?jwt=s3cret#live--catalog&cat=s3cret&key=s3cret"
	viewer := launch.Drive(t, "moqsrc name=src cert-hash="+hash+" uri="+uri+" ! fakesink name=v", "QLOGDIR="+f.dir)
	viewer.AwaitMore("v", 5)
	launch.Contains(t, viewer.Get("src", "uri"), uri)
	for p, shown := range map[*launch.Process]string{publisher: "moqt://127.0.0.1:0", viewer: "cert-hash="} {
		p.Send("graph")
		p.Await("^graph done")
		launch.Contains(t, p.Output(), shown)
	}
	if _, graph, _ := strings.Cut(viewer.Output(), "digraph"); strings.Contains(graph, "s3cret") {
		t.Error("the graph has the token")
	}
	viewer.Send("stop")
	viewer.Await("^stopped")
	publisher.Send("stop")
	publisher.Await("^stopped")
	logs, _ := filepath.Glob(f.path("*qlog"))
	if len(logs) < 2 {
		t.Fatalf("the logs are %q", logs)
	}
	var all string
	for _, name := range logs {
		text, err := os.ReadFile(name)
		mt.Must(t, err)
		all += string(text)
	}
	if strings.Count(all, `":path"`) < 2 || strings.Contains(all, "s3cret") {
		t.Error("want the request in both ends' logs, without its token")
	}
}

func TestElementThatHasListenedCanCall(t *testing.T) {
	t.Parallel()
	address, _ := launch.Drive(t, video(0)+pFrames+"!"+listener).Listening()
	viewer := launch.Drive(t, "moqsrc name=src mode=listener uri=moqt://127.0.0.1:0 tls-verify=false ! fakesink name=v async=false")
	_, own := viewer.Listening()
	launch.Contains(t, viewer.Get("src", "cert-hash"), own)
	for _, command := range []string{"stop", "set src mode caller", "set src uri moqt://" + address, "play"} {
		viewer.Send(command)
	}
	viewer.AwaitMore("v", 5)
}

func TestSignalHandlerMayStopThePipeline(t *testing.T) {
	for _, signal := range []string{"peer-connecting", "peer-added", "peer-removed", "deep-notify::target-bitrate"} {
		t.Run("moqsink "+signal, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, video(0)+pFrames+"!"+listener, "DRIVE_STOP_ON=sink "+signal)
			viewer := launch.Drive(t, caller(publisher, "src")+"! fakesink name=v")
			if signal == "peer-removed" {
				viewer.AwaitMore("v", 1)
				viewer.Send("stop")
			}
			publisher.Await("^stopped by a handler")
			publisher.Send("play")
			launch.Drive(t, caller(publisher, "src")+"! fakesink name=v").AwaitMore("v", 5)
		})
	}
	for _, signal := range []string{"peer-added", "notify::catalog", "pad-added", "no-more-pads"} {
		t.Run("moqsrc "+signal, func(t *testing.T) {
			t.Parallel()
			source := caller(launch.Drive(t, video(0)+pFrames+"!"+listener), "src")
			viewer := launch.Drive(t, source+"! fakesink name=v", "DRIVE_STOP_ON=src "+signal)
			viewer.Await("^stopped by a handler")
			viewer.Send("play")
			viewer.Await("^message moq-catalog")
		})
	}
	t.Run("moqsrc pad-removed", func(t *testing.T) {
		t.Parallel()
		publisher := launch.Drive(t, listener+audio(0)+aac+" ! sink.")
		viewer := launch.Drive(t, caller(publisher, "src")+"src.audio_0 ! fakesink name=a src.video_0 ! fakesink name=v async=false",
			"DRIVE_STOP_ON=src pad-removed")
		viewer.AwaitMore("a", 1)
		publisher.Send("add camera sink" + video(0) + pFrames)
		viewer.AwaitMore("v", 1)
		publisher.Send("remove camera")
		viewer.Await("^stopped by a handler")
		viewer.Send("play")
		viewer.Await("^message moq-catalog")
	})
	t.Run("while the application stops it", func(t *testing.T) {
		t.Parallel()
		publisher := launch.Drive(t, video(0)+pFrames+"!"+listener, "DRIVE_STOP_ON=sink peer-removed")
		launch.Drive(t, caller(publisher, "src")+"! fakesink name=v").AwaitMore("v", 1)
		publisher.Send("stop")
		publisher.Await("^stopped by a handler")
	})
}

func TestSocketSettingsWorkOrSaySo(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, video(0)+pFrames+"!"+listener+"qos-dscp=46 max-bandwidth=2000000")
	launch.Drive(t, caller(publisher, "src")+"bind-address=127.0.0.9 qos-dscp=10 ! fakesink name=v").AwaitMore("v", 5)
	launch.Contains(t, publisher.Get("sink", "stats"), "127.0.0.9:")
	noWarnings(t, publisher)

	launch.Drive(t, "moqsrc bind-address=eth0 ! fakesink").Fails("bind-address", "not an IP address")
	launch.Drive(t, video(0)+pFrames+"!"+listener+"max-bandwidth=2000").Fails("max-bandwidth", "bits per second")
	launch.Drive(t, video(0)+pFrames+"!"+listener+"max-bandwidth=2000000 congestion-control=reno").Await("^WARNING: max-bandwidth has no effect")
}
