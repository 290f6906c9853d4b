//go:build linux && !prong_portable

package integration

import (
	"encoding/json"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestLogFieldsThroughAReloadAnUpgradeAndAKill(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"fasthttp", "nethttp"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := harness.Start(t, harness.App(t, "fields"), `worker_processes 4;
				http { set kind `+kind+`; access_log access.log json; server { listen {{addr}} reuseport; } }`)
			pidOf := map[string]string{} // by path
			askEach := func(gone ...int) []int {
				workers, answered := s.AwaitWorkers(4, gone...), map[string]bool{}
				for _, pid := range workers {
					must.Eventually(t, "an answer from each worker", func() bool {
						client := harness.NewPlainClient(t, s.Addr)
						defer client.HangUp()
						path := fmt.Sprint("/", len(pidOf))
						got, err := client.Do("GET", path)
						must.OK(t, err)
						pidOf[path], answered[got.Body] = got.Body, true
						return answered[fmt.Sprint(pid)]
					})
				}
				return workers
			}
			workers := askEach()
			for _, verb := range []string{"reload", "upgrade"} {
				s.MustRun(verb)
				workers = askEach(workers...)
			}
			s.SignalWorker(workers[0], syscall.SIGKILL) // the master writes the lines that it held
			askEach(workers[0])
			s.Stop()

			logged := map[string]bool{}
			for line := range strings.Lines(s.ReadFile("access.log")) {
				var got struct{ URI, Path, PID string }
				if err := json.Unmarshal([]byte(line), &got); err != nil || got.Path != got.URI || got.PID != pidOf[got.URI] {
					t.Errorf("%s: %v", line, err)
				}
				logged[got.Path] = true
			}
			must.Equal(t, len(logged), len(pidOf))
		})
	}
}
