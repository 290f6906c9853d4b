//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

const valuesConf = `http { shared_dict d 1m; cache main { shm d; } server { listen {{addr}}; } }`

// changeAndRead has one worker change a value and read it again.
func changeAndRead(t *testing.T, client *harness.PlainClient, key string) {
	t.Helper()
	must.OK(t, must.Err(client.Do("GET", "/change/"+key)))
	read, err := client.Do("GET", "/read/"+key)
	must.OK(t, err)
	must.Equal(t, read.Body, "privatf")
}

func TestEveryWorkerReportsAChangedValueThroughAReloadAnUpgradeAndAKill(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, harness.App(t, "values"), "worker_processes 4;"+valuesConf, workermsg.EnvCheckValues+"=1")
	changes := 0
	askEachWorker := func(gone ...int) []int {
		pids, seen := s.AwaitWorkers(4, gone...), map[string]bool{}
		for _, pid := range pids {
			must.Eventually(t, "an answer from each worker", func() bool {
				client := harness.NewPlainClient(t, s.Addr)
				defer client.HangUp()
				got, err := client.Do("GET", "/pid")
				must.OK(t, err)
				if !seen[got.Body] {
					seen[got.Body], changes = true, changes+1
					key := fmt.Sprint("k", changes)
					changeAndRead(t, client, key)
					s.WaitLog("cache=main key=" + key + " type=[]uint8")
				}
				return seen[fmt.Sprint(pid)]
			})
		}
		return pids
	}
	pids := askEachWorker()
	s.MustRun("reload")
	pids = askEachWorker(pids...)
	s.MustRun("upgrade")
	pids = askEachWorker(pids...)
	s.SignalWorker(pids[0], syscall.SIGKILL)
	askEachWorker(pids[0])

	s.Get("/change/session:0123456789") // which only the worker's exit finds
	s.Stop()
	must.Say(t, s.Log(), "key=session:0123 key_bytes=18 type=[]uint8")
	must.Equal(t, strings.Count(s.Log(), workermsg.ChangedValue), changes+1)
	must.Equal(t, strings.Contains(s.Log(), "privat"), false)
}

func TestOnlyADevelopersServerReportsAChangedValue(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		top     string
		args    []string
		env     string
		reports int
	}{
		"--single":           {"", []string{"run", "--single"}, "", 1},
		"master_process off": {"master_process off;", []string{"run"}, "", 0},
		"a master":           {"worker_processes 1;", []string{"run"}, "", 0},
		"turned off":         {"worker_processes 1;", []string{"run"}, "0", 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := harness.New(t, harness.App(t, "values"), c.top+valuesConf, workermsg.EnvCheckValues+"="+c.env)
			s.StartCommand(s.Command(c.args...))
			client := harness.NewPlainClient(t, s.Addr)
			changeAndRead(t, client, "k")
			client.HangUp()
			s.Stop()
			record := regexp.MustCompile(`ERROR.*` + regexp.QuoteMeta(workermsg.ChangedValue))
			must.Equal(t, len(record.FindAllString(s.Log(), -1)), c.reports)
		})
	}
}
