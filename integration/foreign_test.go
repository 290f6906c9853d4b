package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// These are protobuf, decimals, UUIDs and the like.
func TestOtherLibrariesTypesComeBackWhole(t *testing.T) { testModule(t, "values/foreign") }

func TestTheCachesSpansReachOpenTelemetrysSDK(t *testing.T) { testModule(t, "observed/foreign") }

// testModule runs the tests of a module under testdata. Tests with other people's libraries are
// modules of their own, so that those stay out of the module graph of prong's users.
func testModule(t *testing.T, dir string) {
	harness.Long(t, "downloads and compiles other libraries")
	t.Parallel()
	module, scratch := filepath.Join(harness.Root(t), "integration/testdata", dir), t.TempDir()
	// The go command may bring these copies up to date with the versions that prong now requires.
	for _, name := range []string{"go.mod", "go.sum"} {
		must.OK(t, os.WriteFile(filepath.Join(scratch, name), []byte(must.Read(t, module, name)), 0o644))
	}
	cmd := exec.Command("go", "test", "-vet=off", "-count=1", "-mod=mod", "-modfile="+filepath.Join(scratch, "go.mod"), ".")
	cmd.Dir = module
	// This is a build, which may take longer than harness.Run waits.
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}
