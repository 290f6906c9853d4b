//go:build linux && !prong_portable

package single

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestTheVerbsReachOneProcess(t *testing.T) {
	t.Parallel()
	s := start(t, confWith("error_log error.log;", ""))
	must.Equal(t, fmt.Sprint(s.Workers()), fmt.Sprint([]int{s.PID}))
	must.Say(t, s.FailToStart(), fmt.Sprint(s.PID))

	must.Equal(t, s.Get("/cache/a").Body, "a from load 1")
	s.MustRun("cache", "delete", "main", "a")
	must.Equal(t, s.Get("/cache/a").Body, "a from load 2")
	s.MustRun("zone", "set", "data", "greeting", "hello")
	must.Equal(t, s.Get("/zone/data/greeting").Body, "hello")
	must.Say(t, s.MustRun("profile", "goroutine", "--text"), "single.Run")

	must.OK(t, os.Rename(filepath.Join(s.Dir, "error.log"), filepath.Join(s.Dir, "error.log.1")))
	s.MustRun("reopen")
	s.Do("POST", "/log", "after the rotation")
	must.Say(t, s.ReadFile("error.log"), "after the rotation")

	s.Stop()
	must.Equal(t, s.Exists("prong.pid"), false)
}

func TestAReloadIsRefusedAndHarmsNothing(t *testing.T) {
	t.Parallel()
	s := start(t, plainConf)
	s.Get("/cache/a")
	for _, verb := range []string{"reload", "upgrade"} {
		harness.Refused(t, s.Run(verb), verb+" needs a master")
	}
	s.Signal(syscall.SIGHUP)
	s.WaitLog("reload or upgrade needs a master")
	must.Equal(t, s.Get("/cache/a").Body, "a from load 1")
}

func TestAMasterRefusesToReloadIntoOneProcess(t *testing.T) {
	t.Parallel()
	s := start(t, strings.Replace(plainConf, "master_process off;", "", 1))
	s.WriteConf(plainConf)
	harness.Refused(t, s.Run("reload"), "master_process off takes a restart")
	must.Equal(t, len(s.Workers()), 3)
}

func TestStopNowEndsADrain(t *testing.T) {
	t.Parallel()
	s := start(t, confWith("worker_shutdown_timeout 1h;", ""))
	holdRequest(t, s)
	s.Signal(syscall.SIGTERM)
	s.WaitLog("drain=true")
	s.MustRun("stop", "--now")
	must.Equal(t, s.Wait(), 0)
}
