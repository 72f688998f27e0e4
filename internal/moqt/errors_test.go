package moqt_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

func TestErrorsSayWhetherToTryAgain(t *testing.T) {
	type verdict struct{ retryable, refused, fatal, unauthorized bool }
	denied := verdict{refused: true, fatal: true, unauthorized: true}
	for name, c := range map[string]struct {
		err  error
		want verdict
	}{
		"no such track":                  {&moqt.RequestError{Code: wire.DoesNotExist}, verdict{}},
		"no such track yet":              {&moqt.RequestError{Code: wire.DoesNotExist, Retry: true}, verdict{retryable: true}},
		"the peer is going away":         {&moqt.RequestError{Code: wire.GoingAway}, verdict{retryable: true}},
		"the request timed out":          {&moqt.RequestError{Code: wire.RequestTimeout}, verdict{retryable: true}},
		"an expired token, with a retry": {&moqt.RequestError{Code: wire.RequestExpiredToken, Retry: true}, denied},
		"an HTTP status as a code":       {&moqt.RequestError{Code: 403}, denied},
		"access ended while subscribed":  {&moqt.DoneError{Status: wire.DoneUnauthorized}, denied},
		"an update failed":               {&moqt.DoneError{Status: wire.UpdateFailed}, verdict{}},
		"the peer denies the session":    {&wire.SessionError{Code: wire.Unauthorized, Remote: true}, denied},
		"moq-relay denies the session":   {&wire.SessionError{Code: 6, Reason: "unauthorized", Remote: true}, denied},
		"we deny the session":            {&wire.SessionError{Code: wire.Unauthorized}, verdict{}},
		"a wrong path":                   {&wire.SessionError{Code: wire.InvalidPath, Remote: true}, verdict{refused: true}},
		"a fault of the peer":            {&wire.SessionError{Code: wire.InternalError, Remote: true}, verdict{}},
		"status 401":                     {&transport.StatusError{Status: 401}, denied},
		"status 503":                     {&transport.StatusError{Status: 503}, verdict{}},
		"a refusal":                      {transport.Refuse(errors.New("no")), verdict{refused: true}},
		"a fatal refusal":                {transport.Fatal(errors.New("no")), verdict{refused: true, fatal: true}},
	} {
		err := fmt.Errorf("wrapped: %w", c.err)
		if got := (verdict{moqt.Retryable(err), moqt.Refused(err), moqt.Fatal(err), moqt.Unauthorized(err)}); got != c.want {
			t.Errorf("%s gives %+v, want %+v", name, got, c.want)
		}
	}
}

func TestRedirectWithNoNameKeepsTheOriginal(t *testing.T) {
	other := wire.Track{Namespace: wire.Namespace{"spare"}}
	same(t, (*moqt.Redirect)(nil).Name(video), video)
	same(t, (&moqt.Redirect{URI: "moqt://127.0.0.1"}).Name(video), video)
	same(t, (&moqt.Redirect{Track: other}).Name(video), other)
}

func TestLastingTroubleIsReportedEveryHalfMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r endpoint.Reminder
		same(t, r.Due(errors.New("port 1000 is silent")), true)
		time.Sleep(29 * time.Second)
		same(t, r.Due(errors.New("port 23 is silent")), false)
		same(t, r.Due(errors.New("port 23 refuses")), true)
		time.Sleep(2 * time.Second)
		same(t, r.Due(errors.New("port 23 is silent")), true)
		for kinds := 2; kinds <= 17; kinds++ {
			same(t, r.Due(errors.New(strings.Repeat("x", kinds))), kinds <= 16)
		}
	})
}
