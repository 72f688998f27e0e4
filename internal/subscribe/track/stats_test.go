package track

import (
	"testing"
	"time"
)

func TestOneLongFrameDoesNotHideLagForGood(t *testing.T) {
	const usual = 40 * time.Millisecond
	var st receptionStats
	f := &Frame{}
	f.Duration = 10 * time.Second
	st.note(f, time.Now())
	if st.length != f.Duration {
		t.Errorf("the next frame is due after %v", st.length)
	}
	f.Duration = usual
	for range 100 {
		st.note(f, time.Now())
	}
	if st.length != usual {
		t.Errorf("4 s later, the next frame is due after %v", st.length)
	}
}
