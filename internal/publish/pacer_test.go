package publish

import (
	"testing"
	"time"
)

func TestPacer(t *testing.T) {
	const video, audio, file = 0, 1, 2
	var p Pacer
	expect := func(input int, running, now, want time.Duration) {
		t.Helper()
		if got := p.Due(input, running, now); got != want {
			t.Fatalf("input %d is due at %d, want %d", input, got, want)
		}
	}
	p.Join(video, true, 300)
	p.Join(audio, true, 20)
	expect(video, 1000, 0, 1000)
	expect(audio, 1000, 0, 1300)
	p.Leave(video)
	expect(audio, 1000, 0, 1000)

	expect(file, 0, 5000, 5000)
	expect(file, 40, 9000, 5040)
	p.Reset()
	expect(file, 40, 0, 40)
}
