//go:build relay

package interop

import (
	"path/filepath"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
)

// tails makes a frame's digest the same as Annex B and as AVC.
const tails = "DRIVE_TAIL=1"

// moqGst starts a pipeline on moq-gst, whose elements have the same names as ours.
func moqGst(t *testing.T, description string) *launch.Process {
	t.Helper()
	return launch.Drive(t, description, tails,
		"GST_PLUGIN_PATH="+launch.Cached(t, "moq-gst-0.4.20"), "GST_REGISTRY="+filepath.Join(t.TempDir(), "registry.bin"))
}

func (r *relay) moqGstURL() string {
	return " url=moqt://" + r.address + "/ broadcast=live tls-disable-verify=true "
}

var audioEncoders = map[string]string{"opus": "opusenc", "aac": "avenc_aac ! aacparse"}

// noise returns live encoders whose frames all differ. Fakesinks named sent-video and sent-audio
// note each frame on its way to an element named sink.
func noise(format, audioEncoder, pack string) string {
	return " videotestsrc is-live=true pattern=snow ! video/x-raw,format=I420,width=320,height=180,framerate=25/1" +
		" ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=25 sliced-threads=false threads=1" +
		" ! video/x-h264,stream-format=" + format + " ! tee name=v v. ! fakesink name=sent-video async=false v. ! queue " + pack + "! sink.sink_0" +
		" audiotestsrc is-live=true wave=white-noise ! audio/x-raw,rate=48000,channels=2 ! " + audioEncoder +
		" ! tee name=a a. ! fakesink name=sent-audio async=false a. ! queue " + pack + "! sink.sink_1"
}

// played notes the frames of an element named src, before and after they are decoded.
const played = " src.video_0 ! tee name=v v. ! fakesink name=got-video async=false" +
	" v. ! queue ! h264parse ! avdec_h264 max-threads=1 ! fakesink name=video async=false" +
	" src.audio_0 ! tee name=a a. ! fakesink name=got-audio async=false a. ! queue ! decodebin ! fakesink name=audio async=false"

// requireInSync requires decoded pictures and sound, and that each frame's running time has moved
// by the same amount between the two pipelines.
func requireInSync(t *testing.T, sender, receiver *launch.Process, tolerance time.Duration) {
	t.Helper()
	requireDecoded(t, receiver, time.Second/framerate)
	var shifts []time.Duration
	for _, kind := range []string{"video", "audio"} {
		got := receiver.Buffers("got-" + kind)
		sender.AwaitMore("sent-"+kind, 1)
		sent := map[string]time.Duration{}
		for _, b := range sender.Buffers("sent-" + kind) {
			sent[b.MD5] = b.Running
		}
		for i, b := range got {
			at, ok := sent[b.MD5]
			if !ok {
				t.Fatalf("%s frame %d was never sent", kind, i)
			}
			if b.Running < 0 || at < 0 { // it is for the decoder only
				continue
			}
			shifts = append(shifts, b.Running-at)
			if apart := b.Running - at - shifts[0]; apart.Abs() > tolerance {
				t.Fatalf("%s frame %d is %v out of step with the first picture", kind, i, apart)
			}
		}
	}
}

func TestMoqsrcPlaysMoqGst(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ audio, sink, src string }{
		"opus":            {audio: "opus"},
		"aac":             {audio: "aac"},
		"hang-catalog":    {audio: "opus", src: "catalog-track=catalog.json"},
		"hang-compressed": {audio: "aac", src: "catalog-track=catalog.json.z"},
		"loc":             {audio: "opus", sink: "sink_0::container=loc sink_1::container=loc"},
		"loc-in-hang":     {audio: "aac", sink: "sink_0::container=loc sink_1::container=loc", src: "catalog-track=catalog.json"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newMoqRelay(t, "**")
			sender := moqGst(t, "moqsink name=sink"+r.moqGstURL()+c.sink+noise("byte-stream", audioEncoders[c.audio], ""))
			sender.AwaitMore("sent-video", framerate*3/2) // to join in mid-group
			receiver := launch.Drive(t, "moqsrc name=src latency=1000 uri=moqt://"+r.address+" ca-file="+r.certFile+" "+c.src+played, tails)
			requireInSync(t, sender, receiver, time.Millisecond)
		})
	}
}

func TestMoqGstPlaysMoqsink(t *testing.T) {
	t.Parallel()
	for packaging, pack := range watched {
		for codec, encoder := range audioEncoders {
			t.Run(packaging+"-"+codec, func(t *testing.T) {
				t.Parallel()
				r := newMoqRelay(t, "**")
				sender := launch.Drive(t, "moqsink name=sink cmaf-twins=true uri=moqt://"+r.address+" ca-file="+r.certFile+noise("avc", encoder, pack), tails)
				sender.AwaitMore("sent-video", framerate*3/2)
				requireInSync(t, sender, moqGst(t, "moqsrc name=src"+r.moqGstURL()+played), 22*time.Millisecond)
			})
		}
	}
}
