//go:build linux && !prong_portable

package integration

import (
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// leaveLoad returns when a load of the key waits in the background for the file KEY.open.
func leaveLoad(t *testing.T, s *harness.Server, key string) {
	t.Helper()
	must.Eventually(t, "a load in the background", func() bool {
		must.Equal(t, s.Get("/refresh/"+key).Status, 200)
		return s.Exists(key + ".reached")
	})
}

func TestALoadInTheBackgroundOutlastsAReloadAndAnUpgrade(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, harness.App(t, "values"), "worker_processes 4;"+valuesConf)
	pids := s.AwaitWorkers(4)
	s.SignalWorker(pids[0], syscall.SIGKILL)
	pids = s.AwaitWorkers(4, pids[0])
	for _, verb := range []string{"reload", "upgrade"} {
		leaveLoad(t, s, verb)
		s.MustRun(verb)
		must.Eventually(t, "only the worker with the load is left", func() bool {
			alive := 0
			for _, pid := range pids {
				if harness.Alive(pid) {
					alive++
				}
			}
			return alive <= 1
		})
		s.WriteFile(verb+".open", nil, 0o644)
		for _, pid := range pids {
			harness.AwaitExit(t, pid)
		}
		must.Equal(t, s.Get("/read/"+verb).Body, "refreshed")
		pids = s.AwaitWorkers(4, pids...)
	}
	must.Equal(t, strings.Contains(s.Log(), "in the background short"), false)
}

func TestAStopLogsTheLoadInTheBackgroundThatItCutsShort(t *testing.T) {
	t.Parallel()
	for mode, top := range processModels {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			s := harness.Start(t, harness.App(t, "values"), top+"worker_shutdown_timeout 50ms;"+valuesConf)
			leaveLoad(t, s, "k")
			s.Stop()
			must.Match(t, s.Log(), `worker_shutdown_timeout cut a load in the background short.* cache=main loads=1`)
		})
	}
}
