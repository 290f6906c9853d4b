//go:build linux && !prong_portable

package integration

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

// The release has no hook between taking an owner id and locking it. So the test takes the id in the
// zone's header, invalidates, and gives the id back for a real process of the release to take and lock.
func TestAReleaseThatWasStoppedWhileOpeningTheZoneIsNotTakenForGone(t *testing.T) {
	t.Parallel()
	peer := harness.BuildRelease(t, "integration/testdata/cachepeer")
	for _, meanwhile := range []string{"an invalidation", "an opening"} {
		t.Run(meanwhile, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "zone")
			z, err := shm.Open(path, 1<<20)
			must.OK(t, err)
			defer z.Close()
			c, err := mlcache.New[string]("c", z, mlcache.TTL(0))
			must.OK(t, err)
			invalidate := func() { must.OK(t, c.Invalidate(t.Context(), "t")) }
			level := func() mlcache.Level {
				_, level, _ := c.Get(t.Context(), "k", nil)
				return level
			}

			setLastOwnerID(t, path, 2)
			invalidate()
			setLastOwnerID(t, path, 1)
			tell, kill := startLateRelease(t, peer, path)
			tell("get k", " MISS")
			if meanwhile == "an invalidation" {
				invalidate()
			} else {
				must.OK(t, must.Err(mlcache.New[string]("c", z)))
			}
			tell("load k", "loading")
			tell("old", "old L3")
			kill()

			must.Equal(t, level(), mlcache.L2)
			invalidate()
			must.Equal(t, level(), mlcache.Miss)

			// From then on invalidations are exact.
			must.OK(t, c.Set(t.Context(), "k", "v"))
			invalidate()
			must.Equal(t, level(), mlcache.L1)
		})
	}
}

func setLastOwnerID(t *testing.T, zonePath string, id uint32) {
	const offsetInHeader = 128
	f, err := os.OpenFile(zonePath, os.O_WRONLY, 0)
	must.OK(t, err)
	defer f.Close()
	must.OK(t, must.Err(f.WriteAt(binary.LittleEndian.AppendUint32(nil, id), offsetInHeader)))
}

// startLateRelease runs cachepeer on a zone that exists. tell sends it a line and checks its answer.
func startLateRelease(t *testing.T, peer, zonePath string) (tell func(line, want string), kill func()) {
	cmd := exec.Command(peer, zonePath)
	in, err := cmd.StdinPipe()
	must.OK(t, err)
	out, err := cmd.StdoutPipe()
	must.OK(t, err)
	must.OK(t, cmd.Start())
	kill = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	t.Cleanup(kill)
	answers := bufio.NewScanner(out)
	return func(line, want string) {
		t.Helper()
		must.OK(t, must.Err(fmt.Fprintln(in, line)))
		answers.Scan()
		must.Equal(t, answers.Text(), want)
	}, kill
}
