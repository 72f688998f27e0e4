// Package packaging tests the ways in which the plugin reaches a user. Nothing
// is installed into the system.
package packaging

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// run runs a build command in a folder, for as long as it takes.
func run(t *testing.T, folder, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = folder
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), err, output)
	}
	return string(output)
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

// install builds a source tree as the README says, removes it, and returns the
// folder that it was installed into.
func install(t *testing.T, source string) string {
	t.Helper()
	root := t.TempDir()
	run(t, source, "meson", "setup", "release", "--prefix=/usr")
	run(t, source, "meson", "compile", "-C", "release")
	run(t, source, "meson", "install", "-C", "release", "--no-rebuild", "--destdir", root)
	mt.Must(t, os.RemoveAll(source))
	return root
}

// requireMainPipeline streams between two processes that run outside the
// checkout and know only the plugin under root. It returns the plugin's details.
func requireMainPipeline(t *testing.T, root string) string {
	t.Helper()
	// There GStreamer would find it with no GST_PLUGIN_PATH.
	system := strings.TrimSpace(run(t, "", "pkg-config", "--variable=pluginsdir", "gstreamer-1.0"))
	plugin, work := find(t, root, filepath.Join(root, system, "libgstlocmaf.so")), t.TempDir()
	env := []string{
		"GST_PLUGIN_PATH=" + filepath.Dir(plugin),
		"GST_REGISTRY=" + filepath.Join(work, "registry.bin"),
	}
	start := func(command string) *launch.Process {
		return launch.Command(t, env, "env", append([]string{"-C", work}, strings.Fields(command)...)...)
	}
	details := start("gst-inspect-1.0 locmaf").Succeeds()
	launch.Contains(t, details, plugin)

	publisher := start("gst-launch-1.0 videotestsrc num-buffers=30 ! video/x-raw,format=I420,width=320,height=180 ! " +
		"x264enc tune=zerolatency speed-preset=ultrafast ! locmafpay ! " +
		"moqsink mode=listener uri=moqt://127.0.0.1:0#live--catalog wait-for-subscriber=true")
	address, hash := publisher.Listening()
	start("gst-launch-1.0 moqsrc latency=5000 timeout=60000 uri=moqt://" + address + "#live--catalog cert-hash=" + hash +
		" ! locmafdepay ! qtdemux ! avdec_h264 ! filesink location=frames.yuv").Succeeds()
	publisher.Succeeds()
	if got, frame := len(mt.File(t, work, "frames.yuv")), 320*180*3/2; got != 30*frame {
		t.Fatalf("decoded %d bytes, want 30 frames of %d", got, frame)
	}
	return details
}

func needCheckout(t *testing.T) {
	t.Helper()
	if _, err := os.Stat(filepath.Join(mt.Root(), ".git")); err != nil {
		mt.Unavailable(t, "the git checkout")
	}
}

func TestMesonInstallFromAClone(t *testing.T) {
	t.Parallel()
	needCheckout(t)
	clone := filepath.Join(t.TempDir(), "clone")
	run(t, "", "git", "clone", "--quiet", "file://"+mt.Root(), clone)
	requireMainPipeline(t, install(t, clone))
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
		details := requireMainPipeline(t, root)
		launch.Contains(t, details, " "+run(t, "", "dpkg-deb", "-f", deb, "Version"))
		launch.Contains(t, run(t, "", "dpkg-deb", "-f", deb, "Depends"), "libgstreamer1.0-0")
		launch.Contains(t, string(mt.File(t, find(t, root, "/copyright"))), "MIT", "GNU LESSER GENERAL PUBLIC LICENSE", "quic-go")
	})
	t.Run("tarball", func(t *testing.T) {
		needCheckout(t)
		source := t.TempDir()
		run(t, source, "tar", "--strip-components=1", "-xf", find(t, dist, ".tar.xz"))
		requireMainPipeline(t, install(t, source))
	})
}
