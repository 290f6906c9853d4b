//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"math"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func limitsConf(workers int, zone string) string {
	return fmt.Sprintf("worker_processes %d; http { admin_listen {{admin}}; shared_dict limits %s; cache main { shm limits; } server { listen {{addr}}; } }", workers, zone)
}

type limitsApp struct {
	*harness.Server
	t       *testing.T
	workers []int
}

func startLimitsApp(t *testing.T, bin string, workers int, zone string) *limitsApp {
	a := &limitsApp{Server: harness.New(t, bin, limitsConf(workers, zone)), t: t}
	install(t, a.Server, bin)
	a.Start()
	a.workers = a.AwaitWorkers(workers)
	return a
}

func (a *limitsApp) numbers(path string) (first, second int64) {
	a.t.Helper()
	got := a.Get(path)
	if n, _ := fmt.Sscan(got.Body, &first, &second); n == 0 {
		a.t.Fatalf("%s gave %+v", path, got)
	}
	return first, second
}

func (a *limitsApp) number(path string) int64 {
	a.t.Helper()
	n, _ := a.numbers(path)
	return n
}

func (a *limitsApp) awaitCount(name string, least int64) {
	a.t.Helper()
	must.Eventually(a.t, fmt.Sprint(least, " ", name), func() bool { return a.number("/count/"+name) >= least })
}

func (a *limitsApp) change(verb control.Verb) {
	must.OK(a.t, a.Tell(verb))
	a.workers = a.AwaitWorkers(len(a.workers), a.workers...)
}

func (a *limitsApp) kill(pid int) {
	a.SignalWorker(pid, syscall.SIGKILL)
	a.workers = a.AwaitWorkers(len(a.workers), pid)
}

func (a *limitsApp) showsRefusals(n int) {
	a.t.Helper()
	const series = `prong_app_limit_refusals_total\{limiter="api"\}`
	must.Match(a.t, a.GetAdmin("/metrics").Body, fmt.Sprintf("^%s %d$", series, n))
	must.Match(a.t, a.MustRun("status"), fmt.Sprintf(`\b%d +%s`, n, series))
}

func TestSixteenWorkersOnOneKeyLetExactlyTheBurstThroughAndThenTheRate(t *testing.T) {
	t.Parallel()
	a := startLimitsApp(t, harness.App(t, "limits"), 16, "1m")
	a.Get("/all/slow")
	a.awaitCount("began", 16)
	a.WriteFile("slow.open", nil, 0o644)
	a.awaitCount("ended", 16)
	must.Equal(t, a.number("/count/slow"), 3000)
	must.Match(t, a.GetAdmin("/metrics").Body, `limit_refusals_total\{limiter="api"\} 13000$`)

	const perSecond = 2000
	a.Get("/all/steady")
	a.awaitCount("began", 32)
	firstFrom, firstTo := a.numbers("/steady/burst")
	a.WriteFile("steady.open", nil, 0o644)
	a.awaitCount("steady", perSecond)
	a.WriteFile("steady.over", nil, 0o644)
	a.awaitCount("ended", 32)
	lastFrom, lastTo := a.numbers("/steady/rest")

	// The count must be right to one call for some times within the first call and the last, however long those took.
	earned := func(from, to int64) int64 { return int64(math.Floor(time.Duration(to-from).Seconds() * perSecond)) }
	got, least, most := a.number("/count/steady"), earned(firstTo, lastFrom), earned(firstFrom, lastTo)
	t.Logf("%d calls passed after the burst, and the rate gives from %d to %d", got, least, most)
	must.Equal(t, got >= least-1 && got <= most+1, true)
}

func TestNoMoreThanMaxSlotsAreHeldWhileWorkersAreKilledAndReplaced(t *testing.T) {
	t.Parallel()
	a := startLimitsApp(t, harness.App(t, "limits"), 4, "1m")
	var over atomic.Bool
	var refused atomic.Int64
	var load sync.WaitGroup
	endLoad := func() { over.Store(true); load.Wait() }
	defer endLoad()
	for range 12 {
		client := harness.NewClient(t)
		load.Go(func() {
			for !over.Load() {
				if got, _ := harness.Fetch(client, http.MethodGet, a.URL+"/work", ""); got.Status != http.StatusOK { // a kill fails some
					if got.Status == http.StatusTooManyRequests {
						refused.Add(1)
					}
					time.Sleep(2 * time.Millisecond)
				}
			}
		})
	}
	reachesMax := func() { a.awaitCount("full", a.number("/count/full")+5) } // so no slot has been lost
	for i, verb := range []control.Verb{control.Reload, control.Upgrade} {
		reachesMax()
		a.kill(a.workers[i])
		reachesMax()
		a.change(verb)
		reachesMax()
		a.kill(a.workers[3-i])
	}
	endLoad()
	must.Equal(t, a.number("/count/over"), 0)
	must.Equal(t, refused.Load() > 0, true)
	time.Sleep(100 * time.Millisecond) // the time that is promised

	t.Log("a paused holder keeps its slots, and a dead one's are free with the master paused")
	held, holder := a.numbers("/hold")
	must.Equal(t, held, 5)
	a.Signal(syscall.SIGSTOP)
	defer a.Signal(syscall.SIGCONT)
	a.PauseWorker(int(holder))
	for end := time.Now().Add(200 * time.Millisecond); time.Now().Before(end); {
		must.Equal(t, a.number("/free"), 0)
	}
	a.SignalWorker(int(holder), syscall.SIGKILL)
	harness.AwaitExit(t, int(holder))
	time.Sleep(100 * time.Millisecond)
	must.Equal(t, a.number("/free"), 5)
}

func TestRatesOutlastReloadsKillsAndARestartAndSlotsEndWithTheirWorker(t *testing.T) {
	t.Parallel()
	a := startLimitsApp(t, harness.App(t, "limits"), 4, "1m state=limits.state")
	must.Equal(t, a.Get("/allow/2997").Body, "true 3")
	for i, event := range []func(){func() { a.change(control.Reload) }, func() { a.kill(a.workers[0]) }, func() { a.change(control.Upgrade) }} {
		must.Equal(t, a.Get("/allow/4").Body, fmt.Sprint("false ", 3-i))
		event()
		must.Equal(t, a.Get("/allow/1").Body, fmt.Sprint("true ", 2-i))
	}
	a.showsRefusals(3)
	a.MustRun("zone", "check", "limits")

	t.Log("it takes a restart to resize the zone")
	a.WriteConf(limitsConf(4, "2m state=limits.state"))
	harness.Refused(t, a.Run("reload"), "limits, entries or locks in it would be lost", "restart instead")
	must.Equal(t, a.number("/hold"), 5)
	a.Stop()
	a.Start()
	must.Equal(t, a.Get("/allow/1").Body, "false 0")
	must.Equal(t, a.number("/free"), 5)
}

func TestLimitsBeginUnderTheReleasesMasterAndOutlastIt(t *testing.T) {
	t.Parallel()
	a := startLimitsApp(t, harness.BuildRelease(t, "cmd/examples/hello"), 4, "1m state=limits.state")
	install(t, a.Server, harness.App(t, "limits"))
	a.change(control.Reload)
	must.Equal(t, a.Get("/allow/3000").Body+", "+a.Get("/allow/1").Body, "true 0, false 0")
	_, holder := a.numbers("/hold")
	a.showsRefusals(2)
	a.kill(int(holder))
	must.Eventually(t, "the slots", func() bool { return a.number("/free") == 5 })
	must.Equal(t, strings.Contains(a.MustRun("zone", "check", "limits"), "limits"), true)

	a.change(control.Upgrade)
	must.Equal(t, a.Get("/allow/1").Body, "false 0")
	a.Stop()
	a.Start()
	must.Equal(t, a.Get("/allow/1").Body, "false 0")
}
