package transport

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func TestCallerWithNoDraftInCommonIsToldThoseOfTheListener(t *testing.T) {
	for name, c := range map[string]struct{ onlyQUIC, onlyWeb bool }{
		"quic": {onlyQUIC: true}, "webtransport": {onlyWeb: true}, "either": {},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSite(t, "moqt-22", "moqt-18")
				s.caller.ALPNs = []string{"moqt-16", "moq-00"}
				s.caller.OnlyQUIC = c.onlyQUIC
				s.caller.OnlyWebTransport = c.onlyWeb
				_, err := Dial(t.Context(), s.caller, s.fail)
				mt.WantError(t, err, "this end has 16, 11, and 127.0.0.1:4443 has 22, 18; check drafts")
				same(t, errors.As(err, new(Refusal)), true)
				if !c.onlyQUIC { // TLS turns that caller away before the listener hears of it
					mt.WantError(t, <-s.mismatches, "this end has 22, 18, and a caller from 127.0.0.1:", "has 16, one before 15;")
				}
			})
		})
	}
}

func TestOnlyAStatusThatBlamesTheRequestIsARefusal(t *testing.T) {
	for status, refusal := range map[int]bool{401: true, 404: true, 408: false, 429: false, 503: false} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			address := nettest.ServeHTTP3(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", "120")
				w.WriteHeader(status)
			})
			_, err := dial(t, Endpoint{Port: address.Port, OnlyWebTransport: true, Trust: Trust{Insecure: true}})
			mt.WantError(t, err, fmt.Sprintf("%v refused the WebTransport session with status %d", address, status))
			e, ok := errors.AsType[*StatusError](err)
			same(t, ok, true)
			same(t, e.Status, status)
			same(t, e.RetryAfter, 2*time.Minute)
			same(t, errors.As(err, new(Refusal)), refusal)
		})
	}
}

func TestRetryAfterIsSecondsOrADate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // which begins at midnight on 1 January 2000
		for value, want := range map[string]time.Duration{
			"120":                           2 * time.Minute,
			"Sat, 01 Jan 2000 00:01:30 GMT": 90 * time.Second,
			"Fri, 31 Dec 1999 23:59:59 GMT": 0,
			"-5":                            0,
			"99999999999999999999":          0,
			"soon":                          0,
			"":                              0,
		} {
			if got := retryAfter(http.Header{"Retry-After": {value}}); got != want {
				t.Errorf("%q gives %v, want %v", value, got, want)
			}
		}
	})
}
