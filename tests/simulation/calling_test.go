package simulation

import (
	"testing"
	"time"

	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func TestCertificateThatIsNotYetValidIsWaitedOut(t *testing.T) {
	const day = 24 * time.Hour
	for name, c := range map[string]struct {
		validFrom, timeout time.Duration
		failure            string
	}{
		"with no timeout":    {validFrom: 20 * second},
		"within the timeout": {validFrom: 4 * second, timeout: 10 * second},
		"but not beyond it":  {validFrom: day, timeout: 10 * second, failure: "gave up"},
		"unlike an old one":  {validFrom: -3 * day, failure: "renew it"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				cert, key, err := nettest.WriteCertificate(w.TempDir(), time.Now().Add(day+c.validFrom))
				mt.Must(w, err)
				src := w.source(accepting, func(c *subscribe.Config) { c.Trust.CertFile, c.Trust.KeyFile = cert, key })
				sink := w.sink(func(p *publish.Config) { p.Trust.Insecure, p.Trust.CAFile, p.Timeout = false, cert, c.timeout })
				sink.video(mbit).live()
				w.pass(30 * second)
				if c.failure != "" {
					sink.has("ERROR", c.failure, "check this machine's clock")
					return
				}
				sink.has("WARNING", "not valid until", "check this machine's clock")
				sink.lacks("ERROR")
				src.unbroken()
			})
		})
	}
}

func TestSilenceIsReportedAndNamesAFirewall(t *testing.T) {
	for timeout, want := range map[time.Duration]struct{ warnings, errors int }{0: {2, 0}, time.Hour: {2, 0}, 10 * second: {0, 1}} {
		t.Run(timeout.String(), func(t *testing.T) {
			simulate(t, link(0, 40*ms, 1), func(w world) {
				src := w.source(func(c *subscribe.Config) { c.Timeout = timeout })
				w.pass(50 * second)
				if src.count("WARNING", "firewall") != want.warnings || src.count("ERROR", "firewall") != want.errors {
					w.Errorf("want %+v", want)
				}
			})
		})
	}
}
