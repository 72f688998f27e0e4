package moqt_test

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	mt "gstlocmaf/internal/mediatest"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/nettest"
)

func TestSetupAndClose(t *testing.T) {
	eachKind(t, func(t *testing.T, c moqt.Config) {
		client, server := listen(t, c).connect(t)
		sub, _, _ := subscribe(t.Context(), t, client, hold(server))
		for _, info := range []moqt.Info{client.Info(), server.Info()} {
			same(t, fmt.Sprint("moqt-", info.Draft), c.ALPNs[0])
			same(t, info.Transport == "quic", c.OnlyQUIC)
		}
		same(t, server.Info().Implementation, moqt.Implementation)
		server.Close("the show is over")
		wantClosed(t, client, wire.NoError, "the show is over")
		mt.WantError(t, result(t, sub.Wait), "the show is over")
	})
}

func TestDraftNegotiation(t *testing.T) {
	eachKind(t, func(t *testing.T, c moqt.Config) {
		l := listen(t, c)
		mt.Must(t, l.caller.SetDrafts("18,16"))
		client, _ := l.connect(t)
		same(t, fmt.Sprint("moqt-", client.Info().Draft), c.ALPNs[0])

		mt.Must(t, l.caller.SetDrafts(fmt.Sprint(18+16-client.Info().Draft)))
		err := turnedAway(t, l.caller)
		mt.WantError(t, err, "check drafts")
		same(t, moqt.Refused(err), true)
	})
}

func TestAuthToken(t *testing.T) {
	eachKind(t, func(t *testing.T, c moqt.Config) {
		c.Token = "sesame"
		l := listen(t, c)
		for _, token := range []string{"", "sesam", "sesame!"} {
			wrong := l.caller
			wrong.Token = token
			if err := turnedAway(t, wrong); !moqt.Unauthorized(err) {
				t.Fatalf("the token %q gives %v", token, err)
			}
			mt.WantError(t, next(t, l.lost), "token is missing or wrong")
		}
		same(t, len(l.sessions), 0)
		client, server := l.connect(t)
		subscribe(t.Context(), t, client, hold(server))
	})
}

// failing makes an Endpoint's last error one for the test to read.
func failing(c moqt.Config) (moqt.Config, <-chan error) {
	failed := make(chan error, 1)
	c.Fail = func(err error) { failed <- err }
	return c, failed
}

func TestCallerGivesUpWithCauseAndRemedy(t *testing.T) {
	eachKind(t, func(t *testing.T, c moqt.Config) {
		c.Token = "sesame"
		l := listen(t, c)
		caller, failed := failing(l.caller)
		caller.Token = "wrong"
		run(t, caller)
		mt.WantError(t, next(t, failed), "denied access", "auth-token")

		caller.Token, caller.Reconnect = c.Token, false
		next(t, run(t, caller).sessions)
		next(t, l.sessions).Close("maintenance")
		mt.WantError(t, next(t, failed), "maintenance", "reconnect=true")

		caller.Port, caller.Timeout = int(netip.MustParseAddrPort(nettest.FreeAddress(t)).Port()), 200*time.Millisecond
		run(t, caller)
		mt.WantError(t, next(t, failed), "nobody is listening", "timeout")
	})
}

func TestCallerReconnectsAndFollowsGoAway(t *testing.T) {
	eachKind(t, func(t *testing.T, c moqt.Config) {
		first, second := listen(t, c), listen(t, c)
		c = first.caller
		c.Trust.CertHash, c.Trust.Insecure = "", true // each listener has a certificate of its own
		caller := run(t, c)
		next(t, caller.sessions)
		next(t, first.sessions).Close("restarting")
		mt.WantError(t, next(t, caller.warnings), "lost the connection", "restarting")
		next(t, caller.sessions)
		mt.Must(t, next(t, first.sessions).GoAway(""))
		next(t, caller.sessions)
		old := next(t, first.sessions)
		mt.Must(t, old.GoAway("moqt://"+second.caller.Address()+"/next"))
		subscribe(t.Context(), t, next(t, caller.sessions), hold(next(t, second.sessions)))
		wantClosed(t, old, wire.NoError)
		same(t, caller.Stats().Reconnects, 3)
		same(t, len(caller.warnings), 0)
	})
}

func TestGoAwayKeepsOldRequestsAndRefusesNewOnes(t *testing.T) {
	eachKind(t, func(t *testing.T, c moqt.Config) {
		client, server := listen(t, c).connect(t)
		_, pub, in := subscribe(t.Context(), t, client, hold(server))
		mt.Must(t, server.GoAway("moqt://127.0.0.1:1"))
		same(t, next(t, client.GoingAway()), "moqt://127.0.0.1:1")
		wantCode(t, client.PublishNamespace(t.Context(), video.Namespace, nil), wire.GoingAway)
		begin(t, pub, 1, "a")
		in.want(t, "1.0 a")

		mt.Must(t, server.GoAway(""))
		wantClosed(t, server, wire.ProtocolViolation, "second GOAWAY")
	})
}

func TestRequestsMayRaceWithClose(t *testing.T) {
	eachKind(t, func(t *testing.T, c moqt.Config) {
		l := listen(t, c)
		for range 5 {
			client, server := l.connect(t)
			server.Handle(moqt.Handler{})
			var callers sync.WaitGroup
			busy := make(chan bool, 4)
			for range cap(busy) {
				callers.Go(func() {
					for n := 0; client.Context().Err() == nil; n++ {
						_ = client.PublishNamespace(context.Background(), video.Namespace, nil)
						_, _ = client.Subscribe(context.Background(), video, wire.Params{}, newInbox())
						if n == 2 {
							busy <- true
						}
					}
				})
			}
			next(t, busy)
			mt.Must(t, result(t, func() error {
				client.Close("done")
				callers.Wait()
				return nil
			}))
			_ = next(t, l.lost)
		}
	})
}
