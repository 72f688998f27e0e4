// Package packaging tests the ways in which the plugin reaches a user. Nothing
// is installed into the system.
package packaging

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// try runs a build command in a folder, for as long as it takes.
func try(t *testing.T, folder, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = folder
	output, err := cmd.CombinedOutput()
	return string(output), err
}

// run is try for a command that must succeed.
func run(t *testing.T, folder, program string, args ...string) string {
	t.Helper()
	output, err := try(t, folder, program, args...)
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), err, output)
	}
	return output
}

// find returns the one file under root whose name ends in suffix.
func find(t *testing.T, root, suffix string) string {
	t.Helper()
	var found []string
	mt.Must(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, suffix) {
			found = append(found, path)
		}
		return err
	}))
	if len(found) != 1 {
		t.Fatalf("want one %s, got %q", suffix, found)
	}
	return found[0]
}

// install builds a source tree as the README says, with env, removes it, and returns the
// folder that it was installed into.
func install(t *testing.T, source string, env ...string) string {
	t.Helper()
	root := t.TempDir()
	meson := func(args ...string) { run(t, source, "env", slices.Concat(env, []string{"meson"}, args)...) }
	meson("setup", "release", "--prefix=/usr")
	meson("compile", "-C", "release")
	meson("install", "-C", "release", "--no-rebuild", "--destdir", root)
	mt.Must(t, os.RemoveAll(source))
	return root
}

// installed runs programs outside the checkout, which know only the plugins under one root.
type installed struct {
	*testing.T
	plugins, work string
}

func installedIn(t *testing.T, root string) installed {
	t.Helper()
	// There GStreamer would find them with no GST_PLUGIN_PATH.
	system := strings.TrimSpace(run(t, "", "pkg-config", "--variable=pluginsdir", "gstreamer-1.0"))
	return installed{t, filepath.Join(root, system), t.TempDir()}
}

func (i installed) start(command ...string) *launch.Process {
	env := []string{"GST_PLUGIN_PATH=" + i.plugins, "GST_REGISTRY=" + filepath.Join(i.work, "registry.bin")}
	return launch.Command(i.T, env, "env", append([]string{"-C", i.work}, command...)...)
}

// requireWorks returns the plugin's details.
func (i installed) requireWorks() string {
	i.Helper()
	details := i.start("gst-inspect-1.0", "locmaf").Succeeds()
	launch.Contains(i, details, filepath.Join(i.plugins, "libgstlocmaf.so"))
	i.requireREADME()
	i.requirePlayer()
	i.requireNoBuildersPath()
	return details
}

// requireREADME runs its pipelines with only the port and the screen changed.
func (i installed) requireREADME() {
	i.Helper()
	local := strings.NewReplacer("\\\n", "", "127.0.0.1:4443", nettest.FreeAddress(i.T), "autovideosink", "fakesink sync=true silent=false -v")
	commands := regexp.MustCompile("(?s)```sh\n(gst-launch-1.0 .*?)```").FindAllStringSubmatch(string(mt.File(i, mt.Root(), "README.md")), -1)
	publisher := i.start(strings.Fields(local.Replace(commands[0][1]))...)
	publisher.Listening()
	viewer := i.start(strings.Fields(local.Replace(commands[1][1]))...)
	viewer.Await(`fakesink0.GstPad:sink: caps = video/x-raw`)
	for range 20 {
		viewer.Await(`last-message = chain`)
	}
	viewer.Kill()
	publisher.Kill()
}

func (i installed) requirePlayer() {
	i.Helper()
	i.start(strings.Fields("gst-launch-1.0 videotestsrc num-buffers=30 ! video/x-raw,format=I420,width=320,height=180 ! " +
		"x264enc tune=zerolatency ! locmafpay locmaf-version=0.3 framing=length-prefixed ! filesink location=clip.locmaf")...).Succeeds()
	i.start("gst-play-1.0", "--no-interactive", "--flags=video", "--videosink=filesink location=frames.yuv", "clip.locmaf").Succeeds()
	if got, frame := len(mt.File(i, i.work, "frames.yuv")), 320*180*3/2; got != 30*frame {
		i.Fatalf("gst-play-1.0 decoded %d bytes, want 30 frames of %d", got, frame)
	}
}

func (i installed) requireNoBuildersPath() {
	i.Helper()
	folders := strings.Fields(run(i.T, "", "go", "env", "GOMODCACHE", "GOCACHE", "GOROOT"))
	folders = append(folders, mt.Root(), launch.Cached(i), filepath.Join(os.TempDir(), "Test"), filepath.Join(os.TempDir(), "tmp."))
	for _, name := range []string{"libgstlocmaf.so", "libgstlocmaftypefind.so"} {
		library := mt.File(i, i.plugins, name)
		for _, folder := range folders {
			if bytes.Contains(library, []byte(folder)) {
				i.Errorf("%s has the path %s", name, folder)
			}
		}
	}
}

func needCheckout(t *testing.T) {
	t.Helper()
	if _, err := os.Stat(filepath.Join(mt.Root(), ".git")); err != nil {
		mt.Unavailable(t, "the git checkout")
	}
}

func clone(t *testing.T) string {
	t.Helper()
	needCheckout(t)
	folder := filepath.Join(t.TempDir(), "clone")
	run(t, "", "git", "clone", "--quiet", "file://"+mt.Root(), folder)
	return folder
}

func TestMesonInstallFromAClone(t *testing.T) {
	t.Parallel()
	installedIn(t, install(t, clone(t))).requireWorks()
}

func TestScriptsPackage(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("dpkg-deb"); err != nil {
		mt.Unavailable(t, "dpkg-deb")
	}
	dist := t.TempDir()
	run(t, dist, filepath.Join(mt.Root(), "scripts", "package"), ".")

	t.Run("Debian package", func(t *testing.T) {
		deb, root := find(t, dist, ".deb"), t.TempDir()
		run(t, "", "dpkg-deb", "-x", deb, root)
		details := installedIn(t, root).requireWorks()
		launch.Contains(t, details, " "+run(t, "", "dpkg-deb", "-f", deb, "Version"))
		launch.Contains(t, run(t, "", "dpkg-deb", "-f", deb, "Depends"), "libgstreamer1.0-0")
		launch.Contains(t, string(mt.File(t, find(t, root, "/copyright"))), "MIT", "quic-go",
			"LGPL 2.1", "Version 2.1, February 1999", "LGPL 3.0", "Version 3, 29 June 2007")
	})
	t.Run("tarball, offline", func(t *testing.T) {
		needCheckout(t)
		source := t.TempDir()
		run(t, source, "tar", "--strip-components=1", "-xf", find(t, dist, ".tar.xz"))
		installedIn(t, install(t, source, "GOPROXY=off", "GOMODCACHE="+t.TempDir())).requireWorks()
	})
}
