//go:build linux && !prong_portable

package integration

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/gofrs/flock"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestASetupThatTimesOutSaysWhereItWaits(t *testing.T) {
	t.Parallel()
	for set, want := range map[string]string{
		"set flock held;": `\.Flock .* < main\.jobs\.lockFile \(jobs\.go:\d+\) < main\.setupJobs \(jobs\.go:\d+\)$`,
		"set once on;":    `main\.jobs\.work \(jobs\.go:\d+\) < main\.setupJobs\.func\d+ \(jobs\.go:\d+\)$`, // not those that wait for it
	} {
		t.Run(set, func(t *testing.T) {
			t.Parallel()
			a := startWorkerApp(t, workerConf("worker_processes 1;", ""))
			defer a.hold()()
			lock := flock.New(filepath.Join(a.Dir, "held"))
			must.OK(t, lock.Lock())
			defer lock.Close()
			a.WriteConf(workerConf("worker_processes 3; worker_timeout 1s; worker_shutdown_timeout 10ms;", set))
			must.Eventually(t, "a worker that the machine has let get that far", func() bool {
				got := a.Run("reload")
				harness.Refused(t, got, "did not finish setup within worker_timeout (1s)")
				return regexp.MustCompile("(?m)it is in .*" + want).MatchString(got.Stderr)
			})
		})
	}
}
