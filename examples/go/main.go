// This program publishes two seconds of video and plays them back, over QUIC on
// loopback, with the elements linked in.
//
//	go run -modfile="$(scripts/modfile)" ./examples/go
//
// Without -modfile it has quic-go's own congestion controller, which fails on a lossy path.
// Keep libgstlocmaf.so off its plugin path: that would bring a second Go runtime.
package main

import (
	"fmt"
	"log"
	"runtime"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/elements"
)

func main() {
	gst.Init(nil)
	check(elements.Register())

	publisher := play("videotestsrc num-buffers=60 ! video/x-raw,format=I420,width=320,height=180 ! " +
		"x264enc tune=zerolatency key-int-max=30 ! locmafpay ! " +
		"moqsink mode=listener uri=moqt://127.0.0.1:0#example--catalog wait-for-subscriber=true")
	defer stop(publisher)

	// The listener says which port it got, and which certificate it made.
	listening := await(publisher, gst.MessageElement)
	details := listening.GetStructure().Values()
	runtime.KeepAlive(listening)
	player := play(fmt.Sprintf("moqsrc uri=moqt://127.0.0.1:%v#example--catalog cert-hash=%v latency=2000 ! "+
		"locmafdepay ! qtdemux ! avdec_h264 ! fakesink name=display", details["port"], details["cert-hash"]))
	defer stop(player)

	await(player, gst.MessageEOS)
	await(publisher, gst.MessageEOS)
	display, err := player.GetElementByName("display")
	check(err)
	stats, err := display.GetProperty("stats")
	check(err)
	fmt.Printf("decoded %v frames\n", stats.(*gst.Structure).Values()["rendered"])
}

func play(description string) *gst.Pipeline {
	pipeline, err := gst.NewPipelineFromString(description)
	check(err)
	if err := pipeline.SetState(gst.StatePlaying); err != nil {
		await(pipeline, gst.MessageError) // it has the cause
	}
	return pipeline
}

func stop(pipeline *gst.Pipeline) {
	check(pipeline.SetState(gst.StateNull))
	runtime.KeepAlive(pipeline) // go-gst could otherwise free it during the call
}

// await returns the next message of a type, and exits on an error.
func await(pipeline *gst.Pipeline, kind gst.MessageType) *gst.Message {
	message := pipeline.GetPipelineBus().TimedPopFiltered(gst.ClockTimeNone, kind|gst.MessageError)
	if message.Type() == gst.MessageError {
		log.Fatal(message.ParseError())
	}
	return message
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
