package pipelines

import (
	"testing"

	"gstlocmaf/tests/launch"
)

func TestAPublisherThatIsTurnedAwayTellsWhy(t *testing.T) {
	t.Parallel()
	studio := launch.Drive(t, "moqsrc mode=listener uri=moqt://127.0.0.1:0 ! fakesink name=v"+video(0)+"! fakesink")
	address, hash := studio.Listening()
	sink := " ! moqsink uri=moqt://" + address + " cert-hash=" + hash
	launch.Launch(t, notLive(video(1))+pFrames+sink+" wait-for-subscriber=true sync=false").Succeeds()

	const reason = "the broadcast here has ended"
	launch.Contains(t, launch.Launch(t, video(3)+pFrames+sink).Succeeds(), "WARNING", "nobody has had it", reason)
	launch.Launch(t, video(0)+pFrames+sink+" timeout=3000").Fails(reason)
}
