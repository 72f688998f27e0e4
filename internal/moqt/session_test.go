package moqt_test

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/draft16"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func TestSetupAndClose(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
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
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		l := listen(t, c)
		mt.Must(t, l.caller.SetDrafts("22,18,16"))
		client, _ := l.connect(t)
		same(t, fmt.Sprint("moqt-", client.Info().Draft), c.ALPNs[0])

		other := map[int]string{22: "18", 18: "16", 16: "22"}[client.Info().Draft]
		mt.Must(t, l.caller.SetDrafts(other))
		err := turnedAway(t, l.caller)
		mt.WantError(t, err, "check drafts", "this end has "+other, fmt.Sprint(l.caller.Address(), " has ", client.Info().Draft, ";"))
		same(t, moqt.Refused(err), true)
	})
}

func TestNoDraftInCommonNamesThoseOfEachEnd(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"quic", "webtransport", "either"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			l := listen(t, config(t, "22,18"))
			l.caller.OnlyQUIC, l.caller.OnlyWebTransport = transport == "quic", transport == "webtransport"
			mt.Must(t, l.caller.SetDrafts("16,11"))
			err := turnedAway(t, l.caller)
			mt.WantError(t, err, "no MOQT draft is in common", "this end has 16, 11,", l.caller.Address()+" has 22, 18;")
			same(t, moqt.Refused(err), true)
			if transport != "quic" { // TLS turns that caller away before the listener hears of it
				mt.WantError(t, next(t, l.warnings), "this end has 22, 18,", "a caller from 127.0.0.1", "has 16, one before 15;")
			}
			same(t, len(l.sessions), 0)
		})
	}
}

func TestAuthToken(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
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
func failing(c endpoint.Config) (endpoint.Config, <-chan error) {
	failed := make(chan error, 1)
	c.Fail = func(err error) { failed <- err }
	return c, failed
}

func TestCallerGivesUpWithCauseAndRemedy(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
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
	eachKind(t, func(t *testing.T, c endpoint.Config) {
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
	eachKind(t, func(t *testing.T, c endpoint.Config) {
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
	eachKind(t, func(t *testing.T, c endpoint.Config) {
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

func TestApplicationSeesAddressPathAndToken(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		asked := make(chan string, 8)
		c.Admit = func(address, path string, token []byte) bool {
			host, _, _ := strings.Cut(address, ":")
			asked <- fmt.Sprint(host, " ", path, " ", string(token))
			return string(token) == "friend"
		}
		l := listen(t, c)
		l.caller.Path, l.caller.Token = "/studio?jwt=secret", "foe"
		if err := turnedAway(t, l.caller); !moqt.Unauthorized(err) {
			t.Fatalf("got %v", err)
		}
		same(t, next(t, asked), "127.0.0.1 /studio?jwt=secret foe")
		l.caller.Token = "friend"
		_, server := l.connect(t)
		same(t, server.Info().Path, "/studio")
	})
}

func TestHTTPStatusDecidesWhetherACallerTriesAgain(t *testing.T) {
	t.Parallel()
	for status, words := range map[int]string{408: "", 429: "", 503: "", 401: "denied access", 403: "denied access", 404: "check the URI"} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			calls := make(chan time.Time, 64)
			address := nettest.ServeHTTP3(t, func(w http.ResponseWriter, _ *http.Request) {
				calls <- time.Now()
				w.Header().Set("Retry-After", "1")
				w.WriteHeader(status)
			})
			c, failed := failing(config(t, "18"))
			c.Port, c.OnlyWebTransport, c.Trust.Insecure = address.Port, true, true
			run(t, c)
			first := next(t, calls)
			if words != "" {
				mt.WantError(t, next(t, failed), fmt.Sprint(status), words)
			} else if wait := next(t, calls).Sub(first); wait < time.Second {
				t.Errorf("it called again after %v", wait)
			}
		})
	}
}

func TestCallerOutlastsAnExpiredCertificate(t *testing.T) {
	t.Parallel()
	var expired, renewed [2]string
	var err error
	expired[0], expired[1], err = nettest.WriteCertificate(t.TempDir(), time.Now().Add(-72*time.Hour))
	mt.Must(t, err)
	renewed[0], renewed[1] = nettest.Certificate(t)
	c := config(t, "18")
	c.Trust.CertFile, c.Trust.KeyFile = nettest.Certificate(t)
	roots := mt.Save(t, mt.Pack(mt.File(t, c.Trust.CertFile), mt.File(t, expired[0]), mt.File(t, renewed[0])))
	l := listen(t, c)
	caller := l.caller
	caller.Trust = transport.Trust{CAFile: roots}
	e := run(t, caller)
	next(t, e.sessions)
	serve := func(files [2]string) {
		mt.Must(t, errors.Join(os.Rename(files[0], c.Trust.CertFile), os.Rename(files[1], c.Trust.KeyFile)))
		next(t, l.renewed)
	}
	serve(expired)
	next(t, l.sessions).Close("restarting")
	mt.WantError(t, next(t, e.warnings), "restarting")
	mt.WantError(t, next(t, e.warnings), "expired")
	serve(renewed)
	next(t, e.sessions)
}

func TestTrackMayBeSubscribedAgainAtOnce(t *testing.T) {
	t.Parallel()
	l := listen(t, config(t, "16"))
	p, server := setUpRaw(t, l, "16")
	asked := hold(server)
	for id := uint64(0); id < 100; id += 2 {
		b, err := draft16.Dialect.AppendMessage(nil, &wire.Message{Kind: wire.Subscribe, RequestID: id, Track: video})
		mt.Must(t, err)
		b, err = draft16.Dialect.AppendMessage(b, &wire.Message{Kind: wire.Unsubscribe, RequestID: id})
		mt.Must(t, err)
		p.send(p.control, hex.EncodeToString(b))
		same(t, next(t, asked).ID(), id)
	}
}
