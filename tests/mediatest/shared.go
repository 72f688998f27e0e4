// Package mediatest helps tests: it finds the public test files, makes media,
// and reads MP4 with mp4ff, so that results are judged by other people's code.
package mediatest

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// Root returns the top folder of the source tree.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Unavailable skips a test for want of something, or fails it if CI=true.
func Unavailable(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is missing", what)
	}
	t.Skipf("%s is missing", what)
}

// Shared returns a path in the folder of public test files, which lies beside
// the source tree.
func Shared(t testing.TB, path ...string) string {
	t.Helper()
	root := filepath.Join(Root(), "..", "shared")
	if _, err := os.Stat(root); err != nil {
		Unavailable(t, "the folder of test vectors, ../shared,")
	}
	return filepath.Join(append([]string{root}, path...)...)
}

// File returns the contents of a file.
func File(t testing.TB, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	Must(t, err)
	return data
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantError requires an error that mentions all of words.
func WantError(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got error %v, want one that mentions %q", err, word)
		}
	}
}

// WantOneWarning requires just one, which mentions all of words.
func WantOneWarning(t testing.TB, warnings []error, words ...string) {
	t.Helper()
	if len(warnings) != 1 {
		t.Fatalf("got the warnings %v, want one", warnings)
	}
	WantError(t, warnings[0], words...)
}

// FFmpeg runs ffmpeg with the given arguments and returns the MP4 it wrote.
func FFmpeg(t testing.TB, args string) []byte {
	t.Helper()
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		Unavailable(t, "ffmpeg")
	}
	out := filepath.Join(t.TempDir(), "out.mp4")
	if log, err := exec.Command("ffmpeg", append(strings.Fields("-v error "+args), out)...).CombinedOutput(); err != nil {
		t.Fatalf("ffmpeg %s: %v\n%s", args, err, log)
	}
	return File(t, out)
}

// Save returns the path of a new file, which lasts as long as the test.
func Save(t testing.TB, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	Must(t, os.WriteFile(path, data, 0o600))
	return path
}
