package packaging

import (
	"os/exec"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestReferenceMatchesTheBuiltPlugin(t *testing.T) {
	t.Parallel()
	cmd := exec.Command(launch.Built(t, "reference"))
	cmd.Env, cmd.Stderr = launch.Env(t), t.Output()
	current, err := cmd.Output()
	mt.Must(t, err)
	if string(current) != string(mt.File(t, mt.Root(), "docs", "reference.md")) {
		t.Error("docs/reference.md is stale; run scripts/reference")
	}
}
