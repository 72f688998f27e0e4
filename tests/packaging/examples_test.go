package packaging

import (
	"path/filepath"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestExampleInC(t *testing.T) {
	t.Parallel()
	program := filepath.Join(t.TempDir(), "loopback")
	run(t, filepath.Join(mt.Root(), "examples", "c"), "sh", "-c",
		`cc -Wall -Werror loopback.c -o "$0" $(pkg-config --cflags --libs gstreamer-1.0)`, program)
	launch.Contains(t, launch.Command(t, nil, program).Succeeds(), "decoded 60 frames")
}

func TestExampleInGoNeedsNoSharedLibrary(t *testing.T) {
	t.Parallel()
	work := t.TempDir()
	program := filepath.Join(work, "loopback")
	run(t, mt.Root(), "go", "build", "-buildvcs=false", "-o", program, "./examples/go")
	env := []string{"GST_PLUGIN_PATH=", "GST_REGISTRY=" + filepath.Join(work, "registry.bin"), "GST_DEBUG=moqsink:2"}
	output := launch.Command(t, env, program).Succeeds()
	launch.Contains(t, output, "decoded 60 frames")
	// A plain go build lacks the patch.
	if n := strings.Count(output, "lacks the quic-go patch"); n != 1 {
		t.Errorf("it warns of Reno %d times", n)
	}
}

func TestExampleInPython(t *testing.T) {
	t.Parallel()
	program := filepath.Join(mt.Root(), "examples", "python", "loopback.py")
	launch.Contains(t, launch.Command(t, nil, program).Succeeds(), "decoded 60 frames")
}
