package packaging

// These tests put stand-ins before the real tools, and compile nothing.

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// tools is a folder of stand-ins.
type tools struct {
	*testing.T
	folder string
}

// newTools has a cp that will not copy the root, whatever a script asks.
func newTools(t *testing.T) tools {
	t.Parallel()
	s := tools{t, t.TempDir()}
	s.before("cp", `for word; do case $word in / | /.) echo "cp was given the root" >&2; exit 1 ;; esac; done`)
	return s
}

// before runs some shell ahead of each call of a program.
func (s tools) before(program, script string) {
	s.Helper()
	path, err := exec.LookPath(program)
	mt.Must(s, err)
	mt.Must(s, os.WriteFile(filepath.Join(s.folder, program), fmt.Appendf(nil, "#!/bin/sh\n%s\nexec %q \"$@\"\n", script, path), 0o700))
}

// env returns the arguments of env that run a command with the stand-ins, and a cache of its own.
func (s tools) env(command ...string) []string {
	return append([]string{"PATH=" + s.folder + ":" + os.Getenv("PATH"), "GST_LOCMAF_CACHE=" + filepath.Join(s.folder, "cache")}, command...)
}

const printPatched = `modfile=$(scripts/modfile) && cat "$(go list -modfile="$modfile" -f '{{.Dir}}' github.com/quic-go/quic-go)/hooks.go"`

func TestModfilePatchesAVendoredTreeOffline(t *testing.T) {
	s, source := newTools(t), clone(t)
	run(t, source, "go", "mod", "vendor")
	for range 2 { // the second finds it patched
		launch.Contains(t, run(t, source, "env", s.env("GOPROXY=off", "GOMODCACHE="+t.TempDir(), "sh", "-c", printPatched)...), "SetCongestionControl")
	}
}

func TestModfileNeedsNoGNUOption(t *testing.T) {
	s := newTools(t)
	for _, program := range []string{"cp", "mv", "rm", "ln", "mkdir", "mktemp", "patch", "sed", "chmod"} {
		s.before(program, `for word; do case $word in --?* | -T | -t | -i) echo "illegal option $word" >&2; exit 64 ;; esac; done`)
	}
	for _, program := range []string{"realpath", "readlink", "sha256sum"} {
		s.before(program, "exit 127")
	}
	launch.Contains(t, run(t, mt.Root(), "env", s.env("sh", "-c", printPatched)...), "SetCongestionControl")
}

func TestModfileStopsWhenAToolFailsOrSaysNothing(t *testing.T) {
	for name, c := range map[string][2]string{
		"no folder":      {"go", `case "$*" in *.Dir*) exit 0 ;; esac`},
		"go list fails":  {"go", `case "$*" in *.Dir*) exit 1 ;; esac`},
		"no go.mod":      {"go", `case "$*" in *GOMOD*) exit 0 ;; esac`},
		"mktemp fails":   {"mktemp", "exit 1"},
		"mktemp is mute": {"mktemp", "exit 0"},
		"patch fails":    {"patch", "exit 1"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newTools(t)
			s.before(c[0], c[1])
			output, err := try(t, mt.Root(), "env", s.env("scripts/modfile")...)
			left, _ := filepath.Glob(filepath.Join(s.folder, "cache", "*"))
			if err == nil || left != nil || strings.Contains(output, "the root") {
				t.Errorf("it ends with %v, leaves %q, and says: %s", err, left, output)
			}
		})
	}
}

func TestOldGoIsNamed(t *testing.T) {
	s := newTools(t)
	s.before("go", `[ "$1" = version ] && echo go version go1.19.8 linux/amd64 && exit`)
	for _, command := range [][]string{{"meson", "setup", t.TempDir()}, {"scripts/modfile"}} {
		output, err := try(t, mt.Root(), "env", s.env(command...)...)
		mt.WantError(t, err)
		launch.Contains(t, output, "or later is needed", "this is Go 1.19, which is too old")
	}
}

func TestMesonsSettingsReachGo(t *testing.T) {
	s, build := newTools(t), t.TempDir()
	s.before("go", `[ "$1" = build ] && env | grep -E "^(GO|CGO_|CC=|PKG_CONFIG)" | grep -v PROXY && exit`)
	s.before("cc", "")
	s.before("pkg-config", "")
	cross := filepath.Join(s.folder, "cross.ini")
	mt.Must(t, os.WriteFile(cross, fmt.Appendf(nil, `[binaries]
c = ['%[1]s/cc', '-pipe']
pkgconfig = '%[1]s/pkg-config'
[host_machine]
system = 'linux'
cpu_family = 'arm'
cpu = 'armv7hl'
endian = 'little'
`, s.folder), 0o600))
	run(t, mt.Root(), "env", s.env("meson", "setup", build, "--cross-file", cross,
		"-Dpkg_config_path=/one,/two", `-Dc_args=['-DWORD', '-DWORDS=a b']`, "-Dc_link_args=-Wl,-z,now")...)
	launch.Contains(t, run(t, build, "env", s.env("CGO_LDFLAGS=-s", "ninja", "libgstlocmaf.so")...),
		"GOOS=linux\n", "GOARCH=arm\n", "CGO_ENABLED=1\n", "CC="+s.folder+"/cc -pipe\n", "PKG_CONFIG="+s.folder+"/pkg-config\n",
		"PKG_CONFIG_PATH=/one:/two\n", "CGO_CFLAGS=-O2 -g -DWORD '-DWORDS=a b'\n", "CGO_LDFLAGS=-s -Wl,-z,now\n")
}
