package publish

import (
	"testing"
	"time"
)

func TestPacerRunsFromTheFirstObject(t *testing.T) {
	var p Pacer
	expect := func(running, now, want time.Duration) {
		t.Helper()
		if got := p.Due(running, now); got != want {
			t.Fatalf("%d is due at %d, want %d", running, got, want)
		}
	}
	expect(0, 5000, 5000)
	expect(40, 9000, 5040)
	p.Reset()
	expect(40, 0, 40)
}
