package pipelines

// Properties that are set while the pipeline runs.

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
)

// tooLate gives commands, and returns the properties that they were warned of.
func tooLate(p *launch.Process, commands ...string) (names []string) {
	before := len(p.Output())
	for _, command := range commands {
		p.Send(command)
	}
	// A warning goes by way of the bus, so this waits for one that is known to follow.
	p.Send("set last snap-ticks 1")
	p.Await("^WARNING: snap-ticks was set too late")
	for _, match := range regexp.MustCompile(`WARNING: (\S+) was set too late`).FindAllStringSubmatch(p.Output()[before:], -1) {
		names = append(names, match[1])
	}
	return names[:len(names)-1]
}

const lastToWarn = " locmafpay name=last "

func TestAPropertyThatIsSetTooLateGivesAWarning(t *testing.T) {
	t.Parallel()
	const secret = "000102030405060708090a0b0c0d0e0f"
	publisher := launch.Drive(t, listener+lastToWarn+audio(0)+aac+"! locmafpay name=pay ! sink.sink_0"+audio(0)+opus+"! sink.sink_1")
	viewer := launch.Drive(t, caller(publisher, "src")+lastToWarn+"src.audio_0 ! locmafdepay name=depay ! fakesink name=a")
	viewer.AwaitMore("a", 1)

	got := tooLate(publisher, "set pay strict true", "set sink cache-duration 1", "set sink sink_1::key "+secret, "set sink sink_0::lang de")
	if want := []string{"strict", "cache-duration", "sink_1::key", "sink_0::lang"}; !slices.Equal(got, want) {
		t.Errorf("the publisher warns of %v, want %v", got, want)
	}
	got = tooLate(viewer, "set depay canonical true", "set src start group", "set src key "+secret)
	if want := []string{"canonical", "start", "key"}; !slices.Equal(got, want) {
		t.Errorf("the viewer warns of %v, want %v", got, want)
	}
	launch.Contains(t, publisher.Output(), "before the element starts", "before the pad gets its caps", "READY")
	if strings.Contains(publisher.Output()+viewer.Output(), secret) {
		t.Error("a warning has the key")
	}
}

func TestAPropertyThatIsSetInTimeGivesNoWarning(t *testing.T) {
	t.Parallel()
	p := launch.Drive(t, listener+"sink_0::lang=en"+lastToWarn+audio(0)+aac+"! locmafpay name=pay ! tee name=t ! queue ! sink.sink_0"+
		" t. ! queue ! fakesink name=a async=false"+audio(0)+" ! valve drop=true"+opus+"! sink.sink_1")
	p.AwaitMore("a", 20)
	p.Get("sink", "sink_1::lang")
	for _, c := range []struct {
		name     string
		commands []string
	}{
		{"the value in use", []string{"set pay strict false", "set sink sink_0::lang en"}},
		{"mutable while playing", []string{"set sink sync false", "set sink sink_0::min-bitrate 60000"}},
		{"a pad with no caps yet", []string{"set sink sink_1::lang de"}},
		{"in READY", []string{"stop", "set pay strict true", "set sink sink_0::lang fr", "set last snap-ticks 0", "play"}},
		{"the new value in use", []string{"set pay strict true", "set sink sink_0::lang fr"}},
	} {
		if got := tooLate(p, c.commands...); len(got) > 0 {
			t.Errorf("%s: there are warnings of %v", c.name, got)
		}
	}
}

func TestPadsThatAreLinkedLateTakeTheirPropertiesWithNoWarning(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, listener+"sink_0::lang=de"+audio(0)+aac+"! mp4mux fragment-duration=1 ! qtdemux ! sink.sink_0")
	launch.Contains(t, catalogOf(launch.Drive(t, caller(publisher, "auto"))), `"lang":"de"`)
	if strings.Contains(publisher.Output(), "too late") {
		t.Error("there was a warning")
	}
}
