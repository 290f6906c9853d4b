//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// workerApp drives testdata/app/jobs.go.
type workerApp struct {
	*harness.Server
	t *testing.T
}

func workerConf(top, http string) string {
	return fmt.Sprintf("%s\nhttp {\n%s\nserver { listen {{addr}}; }\n}", top, http)
}

func newWorkerApp(t *testing.T, conf string) workerApp {
	t.Helper()
	return workerApp{harness.New(t, harness.App(t, "jobs"), conf), t}
}

func startWorkerApp(t *testing.T, conf string) workerApp {
	t.Helper()
	a := newWorkerApp(t, conf)
	a.Start()
	return a
}

// journal returns the events that start with prefix, in order, and who noted each.
func (a workerApp) journal(prefix string) (events []string, pids []int) {
	for line := range strings.Lines(a.ReadFile("journal")) {
		if event, pid, _ := strings.Cut(strings.TrimSpace(line), " "); strings.HasPrefix(event, prefix) {
			n, _ := strconv.Atoi(pid)
			events, pids = append(events, event), append(pids, n)
		}
	}
	return events, pids
}

func (a workerApp) noted(event string) []int {
	_, pids := a.journal(event)
	return pids
}

func (a workerApp) awaitNoted(event string, times int) []int {
	a.t.Helper()
	must.Eventually(a.t, fmt.Sprintf("%s, %d times", event, times), func() bool { return len(a.noted(event)) >= times })
	return a.noted(event)
}

// hold keeps the app's jobs from ending until they are cancelled or release is called.
func (a workerApp) hold() (release func()) { return a.flag("hold") }

// linger keeps even cancelled jobs from ending until release is called.
func (a workerApp) linger() (release func()) { return a.flag("linger") }

func (a workerApp) flag(name string) (remove func()) {
	path := a.WriteFile(name, nil, 0o600)
	return func() { os.Remove(path) }
}

func TestOnceRunsOncePerGenerationWhileTheOthersWait(t *testing.T) {
	t.Parallel()
	good := workerConf("worker_processes 3;", "set once on;")
	a := startWorkerApp(t, good)
	if events, _ := a.journal(""); !slices.Equal(events, []string{"once-begin", "once-end", "ready", "ready", "ready"}) {
		t.Fatalf("the start went %v", events)
	}
	a.MustRun("reload")
	a.MustRun("upgrade")
	if runs := len(a.noted("once-begin")); runs != 3 {
		t.Fatalf("%d runs in three generations", runs)
	}

	a.WriteConf(workerConf("worker_processes 3;", "set once fail;"))
	harness.Refused(t, a.Run("reload"), `once "job": the migration broke`)
	// Neither the failure nor a death makes anyone run it again.
	a.SignalWorker(a.Workers()[0], syscall.SIGKILL)
	a.awaitNoted("ready", 10)
	if runs := len(a.noted("once-begin")); runs != 4 {
		t.Errorf("%d runs, want 4", runs)
	}
}

func TestAWorkerKilledInOnceHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	a := startWorkerApp(t, workerConf("worker_processes 2;", "set once on;"))
	release := a.hold()
	reloaded := make(chan harness.Result)
	go func() { reloaded <- a.Run("reload") }()
	runner := a.awaitNoted("once-begin", 2)[1]

	// A worker of the serving generation is replaced without waiting for this run.
	a.SignalWorker(a.Workers()[0], syscall.SIGKILL)
	a.awaitNoted("ready", 3)

	a.SignalWorker(runner, syscall.SIGKILL)
	harness.Refused(t, <-reloaded)
	release()
	before := len(a.noted("once-begin"))
	a.MustRun("reload")
	if runs := len(a.noted("once-begin")) - before; runs != 1 {
		t.Errorf("%d runs in the next reload", runs)
	}
}

func TestEveryRunsInEachWorkerUntilItExits(t *testing.T) {
	t.Parallel()
	a := startWorkerApp(t, workerConf("worker_processes 2;", "set every 20ms;"))
	var all []int
	for _, next := range []string{"reload", "stop"} {
		workers := a.Workers()
		must.Eventually(t, "a tick in each worker", func() bool {
			return slices.Contains(a.noted("every"), workers[0]) && slices.Contains(a.noted("every"), workers[1])
		})
		all = append(all, workers...)
		a.MustRun(next)
	}
	last := map[int]string{}
	events, pids := a.journal("")
	for i, event := range events {
		last[pids[i]] = event
	}
	for _, pid := range all {
		if last[pid] != "exit" {
			t.Errorf("the last thing that worker %d did is %q", pid, last[pid])
		}
	}
	if exits := len(a.noted("exit")); exits != 4 {
		t.Errorf("%d exit hooks ran in 4 workers", exits)
	}
}

func TestEveryOnOneKeepsItsScheduleAcrossReloads(t *testing.T) {
	t.Parallel()
	const interval = 400 * time.Millisecond
	start := time.Now()
	a := startWorkerApp(t, workerConf("worker_processes 3;", "set one 400ms;"))
	// A timer that began anew with each generation would hardly ever fire.
	must.Eventually(t, "three runs among reloads", func() bool {
		a.MustRun("reload")
		time.Sleep(interval / 8)
		return len(a.noted("one-end")) >= 3
	})
	runs := len(a.awaitNoted("one-begin", 5))
	if most := int(time.Since(start) / interval); runs > most {
		t.Errorf("%d runs in the time of %d", runs, most)
	}
}

func TestEveryOnOneNeverOverlapsAndOutlivesItsWorker(t *testing.T) {
	t.Parallel()
	a := newWorkerApp(t, workerConf("worker_processes 3;", "set one 10ms; set every 10ms;"))
	release := a.hold()
	defer release()
	a.Start()
	othersHadTheirChance := func(runs int) (runner int) {
		t.Helper()
		a.awaitNoted("one-begin", runs)
		a.awaitNoted("every", len(a.noted("every"))+30)
		begun := a.noted("one-begin")
		if len(begun) != runs {
			t.Fatalf("%d runs have begun, want %d", len(begun), runs)
		}
		return begun[runs-1]
	}
	a.SignalWorker(othersHadTheirChance(1), syscall.SIGKILL)
	othersHadTheirChance(2)
	a.MustRun("reload")
	a.flag(fmt.Sprint("release-", othersHadTheirChance(2)))
	if runner := othersHadTheirChance(3); !slices.Contains(a.Workers(), runner) {
		t.Errorf("it runs in %d, which is not a new worker", runner)
	}
	if events, _ := a.journal("one-"); !slices.Equal(events, []string{"one-begin", "one-begin", "one-end", "one-begin"}) {
		t.Errorf("the runs went %v", events)
	}
}

func TestAnOrphanFinishesItsRequestsAndThenItsHooks(t *testing.T) {
	t.Parallel()
	a := startWorkerApp(t, workerConf("worker_processes 1;", ""))
	pid, release := a.Workers()[0], a.hold()
	answered := make(chan string)
	go func() {
		got, err := harness.Fetch(nil, "GET", a.URL+"/work", "")
		answered <- fmt.Sprint(got.Body, err)
	}()
	a.awaitNoted("request-begin", 1)
	a.Signal(syscall.SIGKILL)
	must.Eventually(t, "the listener to close", func() bool { return !harness.Listening(a.Addr) })
	release()
	if got := <-answered; got != "<nil><nil>" {
		t.Errorf("the worker's context and the request gave %s", got)
	}
	harness.AwaitExit(t, pid)
	if events, _ := a.journal(""); !slices.Equal(events, []string{"ready", "request-begin", "request-end", "exit"}) {
		t.Errorf("it went %v", events)
	}
}

func TestALongPollLearnsOfAReloadAndIsItsConnectionsLast(t *testing.T) {
	t.Parallel()
	a := startWorkerApp(t, workerConf("worker_processes 1; worker_shutdown_timeout 1h;", "keepalive_min_timeout 1h; keepalive_timeout 1h;"))
	c := a.say("GET /poll HTTP/1.1\r\nHost: test\r\n\r\n")
	old := a.awaitNoted("poll", 1)[0]
	a.MustRun("reload")
	answer, err := io.ReadAll(c)
	must.OK(t, err)
	must.Say(t, string(answer), "200 OK", "Connection: close", "<nil>")
	c.Close()
	harness.AwaitExit(t, old)
}

func TestAHookThatHangsCannotKeepAnOrphanAlive(t *testing.T) {
	t.Parallel()
	a := startWorkerApp(t, workerConf("worker_processes 1; worker_shutdown_timeout 100ms;", "set exit hang;"))
	pid := a.Workers()[0]
	a.Signal(syscall.SIGKILL)
	harness.AwaitExit(t, pid)
	must.Say(t, a.Log(), "exit hook")
}

func TestProgramsThatAHandlerStartsInheritNothing(t *testing.T) {
	t.Parallel()
	a := startWorkerApp(t, workerConf("worker_processes 2; error_log error.log;", "access_log access.log; shared_dict data 1m;"))
	a.MustRun("upgrade")
	a.MustRun("reopen")
	// Whatever started the tests may have left descriptors open, which every child gets.
	ambient := harness.Run(t, exec.Command("sh", "-c", "ls /proc/$$/fd; echo worker=")).Stdout
	if got := a.Get("/child").Body; got != ambient+"<nil>" {
		t.Errorf("the program has %q, and one started from here has %q", got, ambient)
	}
}
