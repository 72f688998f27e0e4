package pipelines

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// audioCodecs are judged by their samples. ffmpeg is told the format of the encoder's own output.
var audioCodecs = map[string]struct {
	encoder, format, decoder string
	inLOC                    bool
}{
	"MP2":                {tone("rate=48000,channels=2") + " ! avenc_mp2", "-c:a mp3float -f mp3", "mpg123audiodec", false},
	"MP2 at 24 kHz":      {tone("rate=24000,channels=1") + " ! avenc_mp2 bitrate=64000", "-c:a mp3float -f mp3", "avdec_mp2float", false},
	"MP3":                {tone("rate=44100,channels=2") + " ! lamemp3enc", "-c:a mp3float -f mp3", "mpg123audiodec", true},
	"MP3 at 22 kHz":      {tone("rate=22050,channels=1") + " ! lamemp3enc", "-c:a mp3float -f mp3", "avdec_mp3", true},
	"MP3 at 8 kHz":       {tone("rate=8000,channels=1") + " ! lamemp3enc", "-c:a mp3float -f mp3", "mpg123audiodec", true},
	"FLAC":               {tone("rate=44100,channels=2,format=S16LE") + " ! flacenc", "-f flac", "flacdec", true},
	"FLAC 5.1 at 96 kHz": {tone("rate=96000,channels=6,format=S24LE") + " ! flacenc blocksize=1000 streamable-subset=false ! flacparse", "-f flac", "flacdec", true},
	"A-law":              {tone("rate=8000,channels=1") + " ! alawenc", "-f alaw -ar 8000 -ac 1", "alawdec", true},
	"mu-law":             {tone("rate=16000,channels=2") + " ! mulawenc", "-f mulaw -ar 16000 -ac 2", "mulawdec", true},
	"PCM":                {tone("rate=48000,channels=2,format=S16LE"), "-f s16le -ar 48000 -ac 2", "identity", true},
	"PCM of 16 channels": {tone("rate=96000,channels=16,format=S24LE"), "-f s24le -ar 96000 -ac 16", "identity", true},
	"PCM as from AES67":  {tone("rate=48000,channels=8,format=S24BE"), "-f s24be -ar 48000 -ac 8", "identity", false},
	"PCM in floats":      {tone("rate=48000,channels=6,format=F32LE"), "-f f32le -ar 48000 -ac 6", "identity", true},
}

// samples returns what ffmpeg decodes of a file's audio.
func (f files) samples(name, format string) []byte {
	f.Helper()
	out, err := exec.Command("ffmpeg", append(strings.Fields("-v error "+format), "-i", f.path(name), "-vn", "-f", "s32le", "-")...).Output()
	mt.Must(f, err)
	return out
}

func (f files) payloads(name string) (all []byte) {
	for _, s := range f.track(name).Samples() {
		all = append(all, s.Data...)
	}
	return all
}

func sameBytes(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if len(want) < 1000 || !bytes.Equal(got, want) {
		t.Errorf("%s has %d bytes, which are not the source's %d", what, len(got), len(want))
	}
}

const branch = " t. ! queue max-size-time=0 max-size-buffers=0 max-size-bytes=0"

func TestFFmpegDecodesEachAudioCodecsCMAFToTheSourcesSamples(t *testing.T) {
	for name, c := range audioCodecs {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			p := launch.Launch(t, c.encoder+f.sink("own")+c.encoder+" ! tee name=t"+
				branch+" ! locmafpay ! locmafdepay"+f.sink("0.2")+branch+" ! locmafpay locmaf-version=0.3 ! locmafdepay"+f.sink("0.3"))
			p.Succeeds()
			noWarnings(t, p)
			for _, version := range []string{"0.2", "0.3"} {
				if strings.Contains(c.format, "f32le") { // ffmpeg reads fpcm only from version 6.1
					launch.Contains(t, string(f.track(version).Header), "fpcm", string(mt.Box("pcmC", 0, uint8(1), uint8(32))))
					sameBytes(t, version, f.payloads(version), mt.File(t, f.path("own")))
					continue
				}
				sameBytes(t, version, f.samples(version, ""), f.samples("own", c.format))
			}
			if _, usual := headBytes(t, c.encoder+" ! locmafpay"); usual != 2 {
				t.Errorf("its heads have %d bytes", usual)
			}
		})
	}
}

func TestEachAudioCodecCrossesTheNetworkAsFrames(t *testing.T) {
	for name, c := range audioCodecs {
		for packaging, ends := range map[string][2]string{"LOCMAF": {" ! locmafpay", " ! locmafdepay"}, "LOC": {}} {
			if packaging == "LOC" && !c.inLOC {
				continue
			}
			t.Run(name+" in "+packaging, func(t *testing.T) {
				f := parallel(t)
				decoder := " ! " + c.decoder + " ! audioconvert dithering=none ! audio/x-raw,format=S32LE,layout=interleaved"
				parser := map[string]string{"-c:a mp3float -f mp3": " ! mpegaudioparse", "-f flac": " ! flacparse"}[c.format]
				publisher := launch.Launch(t, listener+"wait-for-subscriber=true sync=false"+c.encoder+" ! tee name=t"+
					branch+ends[0]+" ! sink."+branch+parser+decoder+f.sink("own")+"async=false")
				p := launch.Drive(t, caller(publisher, "src")+ends[1]+decoder+f.tap("got")+"! fakesink name=a")
				p.Succeeds()
				publisher.Succeeds()
				noWarnings(t, publisher, p)
				sameBytes(t, "the decoder's output", mt.File(t, f.path("got")), mt.File(t, f.path("own")))
				got := p.Buffers("a")
				continuous(t, got[1:len(got)-1], got[2].Running-got[1].Running)
			})
		}
	}
}

func TestAViewerJoinsEachAudioCodecLate(t *testing.T) {
	for name, c := range audioCodecs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			live := strings.Replace(c.encoder, notLive(audio(2)), audio(0), 1)
			publisher := launch.Drive(t, live+" ! tee name=t ! queue ! locmafpay group-duration=200000000 !"+listener+"t. ! fakesink name=made async=false")
			source := caller(publisher, "src")
			for publisher.AwaitMore("made", 1).PTS < 500*time.Millisecond {
				continue
			}
			p := launch.Drive(t, source+patient+"! decodebin ! fakesink name=a")
			if b := p.AwaitMore("a", 5); b.PTS < 400*time.Millisecond {
				t.Errorf("it starts at %v", b.PTS)
			}
			noWarnings(t, publisher, p)
		})
	}
}

func TestPlayersPlayPCM(t *testing.T) {
	for _, player := range []string{"playbin", "playbin3"} {
		t.Run(player, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Launch(t, audio(2)+" ! audio/x-raw,format=S16LE ! locmafpay !"+listener+"wait-for-subscriber=true")
			address, hash := publisher.Listening()
			viewer := launch.Drive(t, player+" audio-sink=fakesink uri=moqt://"+address+"#live--catalog&cert-hash="+hash)
			launch.Contains(t, viewer.Succeeds(), "caps fakesink0 audio/x-raw")
			if n := len(viewer.Buffers("fakesink0")); n < 60 {
				t.Errorf("%d buffers of 93 are played", n)
			}
		})
	}
}

func TestPCMKeepsThePositionsOfItsChannels(t *testing.T) {
	const mask = "channel-mask=(bitmask)0x0000000000000c0f" // 5.1 with side speakers
	source := tone("rate=48000,format=S16LE,channels=6," + mask)
	t.Parallel()
	launch.Contains(t, launch.Drive(t, source+" ! locmafpay ! locmafdepay ! audio/x-raw ! fakesink name=a").Succeeds(), mask)
	publisher := launch.Launch(t, source+" !"+listener+"wait-for-subscriber=true sync=false")
	launch.Contains(t, launch.Drive(t, caller(publisher, "src")+"! fakesink name=a").Succeeds(), mask)
}

func TestAudioOfTheCorpusIsCarried(t *testing.T) {
	f := parallel(t)
	f.source("mp2", mt.File(t, mt.Shared(t, "corpus", "mp2-audio.m2ts")))
	demuxed := "filesrc location=" + f.path("mp2") + " ! tsdemux ! audio/mpeg "
	for _, parser := range []string{"", "! mpegaudioparse "} {
		p := launch.Launch(t, demuxed+parser+"! locmafpay ! locmafdepay"+f.sink("out"))
		p.Succeeds()
		noWarnings(t, p)
		sameBytes(t, "MP2 "+parser, f.samples("out", ""), f.samples("mp2", "-c:a mp3float"))
	}
	launch.Drive(t, demuxed+"!"+listener).Fails("LOC cannot carry it", "locmafpay")

	launch.Launch(t, f.source("pcm", mt.File(t, corpus(t, "ff8_pcm_192k")))+"! locmafpay ! locmafdepay ! audioconvert ! audio/x-raw,format=S32LE,rate=192000"+f.sink("out")).Succeeds()
	sameBytes(t, "PCM", mt.File(t, f.path("out")), f.samples("pcm", ""))
}
