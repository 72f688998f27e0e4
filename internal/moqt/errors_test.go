package moqt_test

import (
	"context"
	"errors"
	"fmt"
	"net"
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
		same(t, r.DueFor("camera 1"), true)
		time.Sleep(29 * time.Second)
		same(t, r.DueFor("camera 1"), false)
		same(t, r.DueFor("camera 2"), true)
		time.Sleep(2 * time.Second)
		same(t, r.DueFor("camera 1"), true)
		for keys := 2; keys <= 17; keys++ {
			same(t, r.DueFor(strings.Repeat("x", keys)), keys <= 16)
		}
	})
}

func TestErrorsWithOneCauseAreOneTrouble(t *testing.T) {
	var r endpoint.Reminder
	for _, cause := range []func(attempt int) error{
		func(int) error { return errors.New("no catalog came") },
		func(int) error { return errors.New("another publisher is being played") },
		func(int) error { return context.DeadlineExceeded },
		func(n int) error { return moqt.Reject(wire.DoesNotExist, "request %d", n) },
		func(n int) error { return moqt.Reject(wire.ExcessiveLoad, "request %d", n) },
		func(n int) error { return wire.Errorf(wire.InternalError, "session %d", n) },
		func(n int) error { return wire.Errorf(wire.Unauthorized, "session %d", n) },
		func(n int) error { return &net.DNSError{Err: fmt.Sprint("read udp 127.0.0.1:", n)} },
	} {
		for attempt := range 2 {
			if err := fmt.Errorf("port %d: %w", attempt, cause(attempt)); r.Due(err) != (attempt == 0) {
				t.Errorf("%v is taken for the wrong trouble", err)
			}
		}
	}
}
