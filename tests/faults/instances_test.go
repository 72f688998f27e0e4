package faults

import (
	"fmt"
	"path/filepath"
	"testing"

	mt "gstlocmaf/tests/mediatest"
)

const (
	wholeFile = "filesrc location=%s ! locmafpay %s ! moqsink name=moq wait-for-subscriber=true %s" + listener
	recorder  = "moqsrc name=moq tls-verify=false uri=moqt://%s#live--catalog ! locmafdepay ! filesink location=%s"
)

func TestTwentyOfEachElementKeepTheirStreamsApart(t *testing.T) {
	type pair struct {
		publisher, player pipeline
		sent              []byte
		received          string
	}
	pairs, addresses := make([]pair, 20), map[string]bool{}
	for i := range pairs {
		p := &pairs[i]
		p.sent, p.received = clip(fmt.Sprint("stream ", i), steady(0, 50)...), filepath.Join(t.TempDir(), "out.mp4")
		p.publisher = play(t, wholeFile, mt.Save(t, p.sent), []string{"", "locmaf-version=0.3"}[i%2], "")
		address := addressOf(t, p.publisher)
		p.player, addresses[address] = build(t, recorder, address, p.received), true
	}
	if len(addresses) != len(pairs) {
		t.Fatalf("%d listeners have %d ports", len(pairs), len(addresses))
	}
	for _, p := range pairs {
		p.player.set(playing)
	}
	for _, p := range pairs {
		await(t, p.player, "^EOS")
		await(t, p.publisher, "^EOS")
		p.player.close()
		p.publisher.close()
		mt.SameSamples(t, mt.Read(t, mt.File(t, p.received)).Samples(), mt.Read(t, p.sent).Samples())
	}
}
