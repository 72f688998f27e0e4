package faults

import (
	"path/filepath"
	"testing"

	mt "gstlocmaf/tests/mediatest"
)

func TestProgramThatLinksTheElementsInRecognisesAFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "download")
	for _, description := range []string{
		"filesrc location=" + mt.Save(t, clip("a", steady(0, 10)...)) + " ! locmafpay locmaf-version=0.3 framing=length-prefixed ! filesink location=" + file,
		"filesrc location=" + file + " ! typefind ! application/x-locmaf-stream ! fakesink",
	} {
		p := play(t, "%s", description)
		await(t, p, "^EOS")
		p.close()
	}
}
