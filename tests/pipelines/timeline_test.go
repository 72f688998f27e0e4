package pipelines

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestMediaTimelines(t *testing.T) {
	for _, mode := range []string{"explicit", "gzip", "template"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Launch(t, listener+"group-duration=1000000000 cache-duration=600000000000 media-timeline="+mode+
				video(0)+pFrames+"! mp4mux fragment-duration=1 ! locmafpay ! sink.")
			address, hash := publisher.Listening()
			source := callerAt(address, hash, "auto")
			var entry [3]json.RawMessage // media time, location and wall clock
			if mode == "template" {
				var catalog struct {
					Tracks []struct{ Template [6]json.RawMessage }
				}
				p := launch.Drive(t, source)
				mt.Must(t, json.Unmarshal([]byte(catalogOf(p)), &catalog))
				template := catalog.Tracks[0].Template
				entry = [3]json.RawMessage{template[0], template[2], template[4]}
				if string(template[1]) != "1000" {
					t.Fatalf("the template is %s", template)
				}
			} else {
				var entries [][3]json.RawMessage
				p := launch.Drive(t, source+"tracks=mediatimeline")
				mt.Must(t, json.Unmarshal([]byte(p.AwaitMore("data_0", 1).Text), &entries))
				entry = entries[0]
				payload := spyOn(t, address, hash).record("video0.timeline")(1)[0].Payload
				if bytes.HasPrefix(payload, []byte{0x1f, 0x8b}) != (mode == "gzip") {
					t.Fatalf("the timeline is %q", payload)
				}
			}
			var ms, group, wallclock int64
			_, err := fmt.Sscanf(fmt.Sprintf("%s %s %s", entry[0], entry[1], entry[2]), "%d [%d,0] %d", &ms, &group, &wallclock)
			mt.Must(t, err)
			launch.Drive(t, source+"! locmafdepay ! video/x-h264 ! fakesink name=v").AwaitBuffer("v", func(b launch.Buffer) bool {
				return b.PTS > time.Duration(ms+3100)*time.Millisecond
			})

			// The three kinds of range name the same second.
			for _, part := range []string{
				fmt.Sprintf("location-range=%d-%d", group+1, group+1),
				fmt.Sprintf("mediatime-range=%d-%d", ms+1010, ms+1990),
				fmt.Sprintf("wallclock-range=%d-%d", wallclock+1300, wallclock+1990),
			} {
				p := launch.Drive(t, strings.Replace(source, "--catalog", "--catalog&"+part, 1)+"! locmafdepay ! video/x-h264 ! fakesink name=v")
				p.Succeeds()
				got := p.Buffers("v")
				// An entry's wall clock is when its group was sent, which load can delay.
				if len(got) == 0 || part[0] != 'w' && (len(got) != 30 || got[0].PTS.Round(time.Millisecond).Milliseconds() != ms+1000) {
					t.Fatalf("%s gives %v", part, presentationTimes(got))
				}
				if first := got[0].PTS.Milliseconds(); first < ms-1 || got[len(got)-1].PTS.Milliseconds() > ms+3000 {
					t.Fatalf("%s starts at %d", part, first)
				}
			}
		})
	}
}

func TestRangeThatIsGone(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, listener+"cache-duration=0"+video(0)+pFrames+"! sink.")
	source := caller(publisher, "src")
	launch.Drive(t, source+"! fakesink name=v").AwaitBuffer("v", func(b launch.Buffer) bool { return b.PTS > 2500*time.Millisecond })
	for part, words := range map[string][]string{
		"mediatime-range=0-500": {"no longer cached", "cache-duration"},
		"location-range=1-2":    {"no longer cached", "cache-duration"},
		"wallclock-range=1-2":   {"needs a media timeline"},
	} {
		launch.Drive(t, strings.Replace(source, "--catalog", "--catalog&"+part, 1)+"! fakesink").Fails(words...)
	}
}

func TestEventTimeline(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, listener+"sink_1::event-type=com.example.scores"+audio(0)+opus+"! sink.sink_0"+
		" appsrc name=events is-live=true format=time do-timestamp=true caps=application/json ! sink.sink_1")
	source := caller(publisher, "auto")
	publisher.Send(`push events [{"t":1,"data":{"home":1}}]`)
	subscriber := launch.Drive(t, source)
	launch.Contains(t, catalogOf(subscriber), `"packaging":"eventtimeline"`, `"eventType":"com.example.scores"`, `"depends":["audio0"]`)
	subscriber.Await(`^buffer data_0 .*\[\{"t":1,"data":\{"home":1\}\}\]`)
	publisher.Send(`push events {"home":2}`)
	subscriber.Await(`^buffer data_0 .*\[\{"m":\d+,"data":\{"home":2\}\}\]`)
}

func TestBroadcastBecomesVOD(t *testing.T) {
	f := parallel(t)
	publisher := launch.Launch(t, listener+"ending=vod"+video(2)+pFrames+cmafmux+f.tap("in")+"! locmafpay ! sink.")
	source := caller(publisher, "src")
	launch.Drive(t, source+"! fakesink").Succeeds()
	later := launch.Drive(t, source+"! locmafdepay"+f.sink("out"))
	launch.Contains(t, catalogOf(later), `"isLive":false`, `"trackDuration":2000`)
	later.Succeeds()
	f.same("out", "in", 60)
}
