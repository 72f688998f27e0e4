package interop

import (
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
)

// link is a draft over a transport.
type link struct {
	draft        int
	webTransport bool
}

var links = []link{{16, false}, {16, true}, {18, false}, {18, true}, {22, false}, {22, true}}

func (l link) String() string { return fmt.Sprintf("%d-%s", l.draft, l.transport()) }

func (l link) transport() string {
	if l.webTransport {
		return "webtransport"
	}
	return "quic"
}

// caller returns the properties with which an element calls a relay.
func (l link) caller(address, certFile string) string {
	scheme := "moqt+q"
	if l.webTransport {
		scheme = "moqt+wt"
	}
	return fmt.Sprintf(" uri=%s://%s/#live--catalog drafts=%d ca-file=%s ", scheme, address, l.draft, certFile)
}

// requireConnected looks for the message of an element that has used the link.
func (l link) requireConnected(t *testing.T, p *launch.Process) {
	t.Helper()
	message := regexp.MustCompile(`(?m)^message moq-connected.*`).FindString(p.Output())
	launch.Contains(t, strings.ToLower(message), fmt.Sprintf("draft=(int)%d", l.draft), "transport=(string)"+l.transport())
}

// requireOnlyLoopback fails if a UDP port is open on every interface.
func requireOnlyLoopback(t *testing.T, address string) {
	t.Helper()
	wildcard := regexp.MustCompile(fmt.Sprintf(`: 0+:%04X `, netip.MustParseAddrPort(address).Port()))
	for _, table := range []string{"/proc/net/udp", "/proc/net/udp6"} {
		if sockets, _ := os.ReadFile(table); wildcard.Match(sockets) {
			t.Fatalf("the relay at %s listens on every interface", address)
		}
	}
}
