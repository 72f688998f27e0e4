package task

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestLimitOfZeroNeverExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		expired := make(chan time.Duration, 2)
		for _, limit := range []time.Duration{0, time.Second} {
			defer Limit(limit, func() { expired <- limit }).Stop()
		}
		time.Sleep(365 * 24 * time.Hour)
		if len(expired) != 1 || <-expired != time.Second {
			t.Error("only the limit of a second should have expired")
		}
	})
}
