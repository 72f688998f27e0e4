package pipelines

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestATwinIsItsTrackAsPlainCMAF(t *testing.T) {
	for _, c := range []struct{ version, scheme string }{{"0.2", ""}, {"0.3", ""}, {"0.2", "cenc"}, {"0.3", "cbcs"}} {
		t.Run(c.version+c.scheme, func(t *testing.T) {
			f := parallel(t)
			clip := mt.FFmpeg(t, "-f lavfi -i testsrc2=r=30:d=3:s=160x96 -pix_fmt yuv420p -c:v libx264 -bf 2 -g 30 "+everyFrame)
			if c.scheme != "" {
				clip = mt.Encrypt(t, clip, c.scheme)
			}
			publisher := launch.Launch(t, f.source("in", clip)+"! locmafpay locmaf-version="+c.version+" !"+listener+"cmaf-twins=true wait-for-subscriber=true")
			subscriber := launch.Drive(t, caller(publisher, "src")+patient+"tracks=video0-cmaf"+f.sink("out"))
			launch.Contains(t, catalogOf(subscriber), `"twinOf":"video0"`)
			subscriber.Succeeds()
			f.same("out", "in", 90)
			const entries = "pts,dts,flags,data_hash"
			if c.scheme == "" && !slices.Equal(f.probe("out", entries), f.probe("in", entries)) {
				t.Error("ffprobe finds other packets in the twin")
			}
		})
	}
}

func TestATwinHasAPadOnlyIfItIsNamed(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, listener+"cmaf-twins=true"+video(0)+pFrames+"! locmafpay ! sink.")
	address, hash := publisher.Listening()
	for tracks, want := range map[string][]string{
		"":                          {"locmaf"},
		"tracks=video":              {"locmaf"},
		"tracks=video0-cmaf":        {"quicktime"},
		"tracks=video0,video0-cmaf": {"locmaf", "quicktime"},
	} {
		p := launch.Drive(t, callerAt(address, hash, "auto")+patient+tracks)
		p.AwaitMore("video_0", 35)
		if n := strings.Count(p.Output(), "pad-added"); n != len(want) {
			t.Fatalf("%q gives %d pads", tracks, n)
		}
		for i, format := range want {
			launch.Contains(t, capsOf(p, fmt.Sprint("video_", i)), format)
		}
	}
}

// capsOf returns the first caps that reached a fakesink.
func capsOf(p *launch.Process, sink string) string {
	_, rest, _ := strings.Cut(p.Output(), "\ncaps "+sink+" ")
	caps, _, _ := strings.Cut(rest, "\n")
	return caps
}

func TestALateJoinerDecodesATwinThatNobodyHadWanted(t *testing.T) {
	for _, draft := range []string{"16", "18", "22"} {
		t.Run(draft, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, listener+"cmaf-twins=true drafts="+draft+video(0)+bFrames+
				"! tee name=t t. ! queue ! fakesink name=sent async=false t. ! queue ! locmafpay ! sink.")
			source := caller(publisher, "src")
			publisher.AwaitMore("sent", 45)
			p := launch.Drive(t, source+patient+"start=group tracks=video0-cmaf drafts="+draft+" ! qtdemux ! avdec_h264 ! fakesink name=v async=false")
			p.AwaitMore("v", 50)
			continuous(t, p.Buffers("v"), frame)
			noWarnings(t, p, publisher)
		})
	}
}

type hangSection struct {
	Renditions map[string]struct {
		Codec      string
		CodedWidth int
		SampleRate int
		Container  struct{ Kind, Init string }
	}
}

func TestTheHangCatalogListsWhatItsPlayersCanRead(t *testing.T) {
	for name, twins := range map[string]string{"twins": "cmaf-twins=true", "no twins": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, listener+twins+video(0)+pFrames+"! locmafpay ! sink."+audio(0)+aac+"! sink.")
			address, hash := publisher.Listening()
			var catalog struct{ Video, Audio hangSection }
			objects := spyOn(t, address, hash).record("catalog.json")
			mt.Must(t, json.Unmarshal(objects(1)[0].Payload, &catalog))
			if a := catalog.Audio.Renditions["audio1-hang"]; a.Codec != "mp4a.40.2" || a.SampleRate != 48000 || a.Container.Kind != "legacy" {
				t.Errorf("the audio is %+v", catalog.Audio)
			}
			if twins == "" {
				publisher.Await(`WARNING.*leaves out track "video0".*cmaf-twins=true`)
				if len(catalog.Video.Renditions) != 0 {
					t.Errorf("the video is %+v", catalog.Video)
				}
				return
			}
			v := catalog.Video.Renditions["video0-cmaf"]
			header, err := base64.StdEncoding.DecodeString(v.Container.Init)
			mt.Must(t, err)
			if len(catalog.Video.Renditions) != 1 || v.Container.Kind != "cmaf" || v.CodedWidth != 160 || mt.Read(t, header).Timescale == 0 {
				t.Errorf("the video is %+v", catalog.Video)
			}
		})
	}
}
