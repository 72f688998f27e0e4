//go:build 386 || arm

package moqt_test

import (
	"testing"

	"gstlocmaf/internal/moqt/endpoint"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
)

func TestDraft11ListenerIsRefusedIn32Bits(t *testing.T) {
	c := moqttest.Caller(t, nil, "18,11")
	c.Listen = true
	_, err := endpoint.Open(c, endpoint.Events{})
	mt.WantError(t, err, "32-bit", "take 11 out of drafts")
}
