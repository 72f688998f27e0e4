//go:build platforms

package packaging

import (
	"debug/elf"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

const crossFile = `[binaries]
c = '%[1]s-gcc'
pkgconfig = 'pkg-config'
[properties]
sys_root = '%[2]s'
pkg_config_libdir = ['%[2]s/usr/lib/%[1]s/pkgconfig', '%[2]s/usr/share/pkgconfig']
[built-in options]
c_link_args = ['-Wl,-rpath-link,%[2]s/usr/lib/%[1]s:%[2]s/lib/%[1]s']
[host_machine]
system = 'linux'
cpu_family = '%[3]s'
cpu = '%[3]s'
endian = 'little'
`

func TestCrossBuildStreamsUnderQEMU(t *testing.T) {
	for _, c := range []struct {
		debian, triplet, family string
		machine                 elf.Machine
	}{
		{"arm64", "aarch64-linux-gnu", "aarch64", elf.EM_AARCH64},
		{"armhf", "arm-linux-gnueabihf", "arm", elf.EM_ARM},
	} {
		t.Run(c.debian, func(t *testing.T) {
			sysroot, build, work := launch.Cached(t, "sysroot-"+c.debian), t.TempDir(), t.TempDir()
			cross := filepath.Join(work, "cross.ini")
			mt.Must(t, os.WriteFile(cross, fmt.Appendf(nil, crossFile, c.triplet, sysroot, c.family), 0o600))
			run(t, mt.Root(), "meson", "setup", build, "--cross-file", cross)
			run(t, build, "meson", "compile")
			library, err := elf.Open(filepath.Join(build, "libgstlocmaf.so"))
			mt.Must(t, err)
			mt.Must(t, library.Close())
			if library.Machine != c.machine {
				t.Fatalf("the plugin is for %v", library.Machine)
			}
			libraries := filepath.Join(sysroot, "usr", "lib", c.triplet)
			env := []string{
				"GST_PLUGIN_PATH=" + build, "GST_PLUGIN_SYSTEM_PATH=" + filepath.Join(libraries, "gstreamer-1.0"),
				"GST_REGISTRY=" + filepath.Join(work, "registry.bin"), "GST_REGISTRY_FORK=no", // the scanner is foreign too
			}
			requireStreams(t, func(description string) *launch.Process {
				qemu := []string{"-L", sysroot, "-E", "LD_LIBRARY_PATH=" + libraries + ":" + filepath.Join(sysroot, "lib", c.triplet)}
				return launch.Command(t, env, "qemu-"+c.family,
					slices.Concat(qemu, []string{filepath.Join(sysroot, "usr", "bin", "gst-launch-1.0")}, strings.Fields(description))...)
			})
		})
	}
}

func TestBuildAgainstTheHeadersOf120(t *testing.T) {
	prefix, build := launch.Cached(t, "gstreamer-1.20"), t.TempDir()
	launch.Contains(t, run(t, mt.Root(), "meson", "setup", build, "-Dpkg_config_path="+filepath.Join(prefix, "lib", "pkgconfig")),
		"gstreamer-1.0 found: YES 1.20")
	run(t, build, "ninja", "libgstlocmaf.so", "libgstlocmaftypefind.so")
	env := []string{"GST_PLUGIN_PATH=" + build, "GST_REGISTRY=" + filepath.Join(t.TempDir(), "registry.bin")}
	requireStreams(t, func(description string) *launch.Process {
		return launch.Command(t, env, filepath.Join(prefix, "bin", "gst-launch-1.0"), strings.Fields(description)...)
	})
}

// requireStreams sends a .locmaf file from this machine's GStreamer to another, and back.
func requireStreams(t *testing.T, other func(description string) *launch.Process) {
	t.Helper()
	work := t.TempDir()
	path := func(name string) string { return " location=" + filepath.Join(work, name) + " " }
	const pay = "! locmafpay locmaf-version=0.3 "
	const listener = "! moqsink mode=listener uri=moqt://127.0.0.1:0 wait-for-subscriber=true sync=false"
	caller := func(publisher *launch.Process) string {
		address, hash := publisher.Listening()
		return "moqsrc uri=moqt://" + address + " cert-hash=" + hash + " ! locmafdepay "
	}
	clip := mt.FFmpeg(t, "-f lavfi -i testsrc2=s=320x180:r=30:d=3 -c:v libx264 -g 30 -movflags cmaf+frag_every_frame+skip_trailer")
	mt.Must(t, os.WriteFile(filepath.Join(work, "sent.mp4"), clip, 0o600))

	here := launch.Launch(t, "filesrc"+path("sent.mp4")+pay+listener)
	other(caller(here) + pay + "framing=length-prefixed ! filesink" + path("there.locmaf")).Succeeds()
	there := other("filesrc" + path("there.locmaf") + "! typefind ! locmafdepay " + pay + listener)
	launch.Launch(t, caller(there)+"! filesink"+path("back.mp4")).Succeeds()
	there.Succeeds()
	mt.SameSamples(t, mt.Read(t, mt.File(t, work, "back.mp4")).Samples(), mt.Read(t, clip).Samples())
}
