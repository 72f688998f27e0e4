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

// moqGst returns the environment of a pipeline on moq-gst, whose elements have the same names as ours.
func moqGst(t *testing.T) []string {
	t.Helper()
	env := []string{tails, "GST_PLUGIN_PATH=" + launch.Cached(t, "moq-gst-0.4.20"), "GST_REGISTRY=" + filepath.Join(t.TempDir(), "registry.bin")}
	launch.Command(t, env, "gst-inspect-1.0", "moqsrc").Succeeds() // so that a pipeline starts at once
	return env
}

func (r *relay) moqGstURL() string {
	return " url=moqt://" + r.address + "/ broadcast=live tls-disable-verify=true "
}

var audioEncoders = map[string]string{"opus": "opusenc", "aac": "avenc_aac ! aacparse"}

// noise returns live encoders whose frames all differ. Fakesinks named sent-video and sent-audio
// note each frame on its way to an element named sink. The video starts late, as a camera's does, and
// videorate fills the time before, so that its key frames fall on multiples of 2 s.
func noise(format, audioEncoder, pack string) string {
	return " videotestsrc is-live=true pattern=snow timestamp-offset=70000000 ! videorate" +
		" ! video/x-raw,format=I420,width=320,height=180,framerate=25/1" +
		" ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=50 sliced-threads=false threads=1" +
		" ! video/x-h264,stream-format=" + format + " ! tee name=v v. ! fakesink name=sent-video async=false v. ! queue " + pack + "! sink.sink_0" +
		" audiotestsrc is-live=true wave=white-noise ! audio/x-raw,rate=48000,channels=2 ! " + audioEncoder +
		" ! tee name=a a. ! fakesink name=sent-audio async=false a. ! queue " + pack + "! sink.sink_1"
}

// awaitSecondGroup returns when a joiner would come into the middle of it, on both tracks.
func awaitSecondGroup(sender *launch.Process) {
	for _, sink := range []string{"sent-video", "sent-audio"} {
		sender.AwaitBuffer(sink, func(b launch.Buffer) bool { return b.Running > 2300*time.Millisecond })
	}
}

// played notes the frames of an element named src, before and after they are decoded.
func played(audioDecoder string) string {
	return " src.video_0 ! tee name=v v. ! fakesink name=got-video async=false" +
		" v. ! queue ! h264parse ! avdec_h264 max-threads=1 ! fakesink name=video async=false" +
		" src.audio_0 ! tee name=a a. ! fakesink name=got-audio async=false a. ! queue ! " + audioDecoder + " ! fakesink name=audio async=false"
}

// afterMoqGst has the decoders for its moqsrc. Whoever publishes, that gives Opus an unsigned rate
// and no channel mapping, which no decoder takes.
var afterMoqGst = map[string]string{
	"aac":  "decodebin",
	"opus": "capssetter replace=true caps=audio/x-opus,channel-mapping-family=0,rate=48000,channels=2 ! opusdec",
}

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
			sender := launch.Drive(t, "moqsink name=sink"+r.moqGstURL()+c.sink+noise("byte-stream", audioEncoders[c.audio], ""), moqGst(t)...)
			awaitSecondGroup(sender)
			receiver := launch.Drive(t, "moqsrc name=src latency=1000 uri=moqt://"+r.address+" ca-file="+r.certFile+" "+c.src+played("decodebin"), tails)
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
				r, env := newMoqRelay(t, "**"), moqGst(t)
				sender := launch.Drive(t, "moqsink name=sink cmaf-twins=true uri=moqt://"+r.address+" ca-file="+r.certFile+noise("avc", encoder, pack), tails)
				awaitSecondGroup(sender)
				receiver := launch.Drive(t, "moqsrc name=src"+r.moqGstURL()+played(afterMoqGst[codec]), env...)
				// It starts each track at 0, so they are as far apart as their groups' first frames.
				// Our key frames fall on the grid of the audio's groups for that reason.
				requireInSync(t, sender, receiver, 22*time.Millisecond)
			})
		}
	}
}
