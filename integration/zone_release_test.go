//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

const releasesZonePeer = "integration/testdata/zonepeer"

func TestValuesThatTheReleaseSpreadAreReadReplacedAndDeleted(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "zone")
	must.OK(t, exec.Command(harness.BuildRelease(t, releasesZonePeer), "fill", path).Run())
	out, err := exec.Command(harness.App(t, "zonepeer"), "use", path).CombinedOutput()
	if read, _ := strconv.Atoi(strings.TrimSpace(string(out))); err != nil || read < 4<<20*85/100 {
		t.Errorf("this version says %s, %v", out, err)
	}
}

func TestLocksAndEventsPassBetweenTheReleaseAndThisVersion(t *testing.T) {
	t.Parallel()
	release, current := harness.BuildRelease(t, releasesZonePeer), harness.App(t, "zonepeer")
	for _, bins := range [][2]string{{release, current}, {current, release}} {
		path := filepath.Join(t.TempDir(), "zone")
		hold := exec.Command(bins[0], "hold", path)
		input, err := hold.StdinPipe()
		must.OK(t, err)
		holder := harness.Spawn(t, hold)
		holder.WaitLog("holding")
		waiter := harness.Spawn(t, exec.Command(bins[1], "wait", path))
		waiter.WaitLog("waiting")
		must.OK(t, must.Err(fmt.Fprintln(input)))
		must.Equal(t, waiter.Wait(), 0)
		must.OK(t, input.Close())
		must.Equal(t, holder.Wait(), 0)
	}
}
