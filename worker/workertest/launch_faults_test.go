//go:build linux && !prong_portable

package workertest_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/workertest"
)

// A userTest is a user's test that is meant to fail. It keeps its failures and its output.
type userTest struct {
	testing.TB
	cleanups []func()

	mu               sync.Mutex
	failures, output strings.Builder
}

func (u *userTest) Cleanup(f func())  { u.cleanups = append(u.cleanups, f) }
func (u *userTest) Output() io.Writer { return u }

func (u *userTest) Write(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.output.Write(p)
}

func (u *userTest) Error(args ...any) {
	u.mu.Lock()
	defer u.mu.Unlock()
	fmt.Fprintln(&u.failures, args...)
}

func (u *userTest) Errorf(format string, args ...any) { u.Error(fmt.Sprintf(format, args...)) }
func (u *userTest) Fatalf(format string, args ...any) { u.Fatal(fmt.Sprintf(format, args...)) }

func (u *userTest) Fatal(args ...any) {
	u.Error(args...)
	runtime.Goexit()
}

// runUserTest runs body and its clean-ups.
func runUserTest(t *testing.T, body func(t testing.TB)) (failures, output string) {
	u := &userTest{TB: t}
	var running sync.WaitGroup
	running.Go(func() { body(u) })
	running.Wait()
	for _, cleanUp := range slices.Backward(u.cleanups) {
		cleanUp()
	}
	return u.failures.String(), u.output.String()
}

func TestAFailedLaunchGivesItsCause(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		pkg, conf string
		args      []string
		want      string
	}{
		{"./testdata/broken", "", nil, "main.go:4:15: undefined: missing"},
		{"./testdata/absent", "", nil, "testdata/absent"},
		{".", "", nil, "is not one main package"},
		{appPackage, "\nnonsense;", nil, "conf:2: unknown directive"},
		{appPackage, appConf("", "set refuse_if .;"), nil, "setup: told to refuse"},
		{appPackage, appConf("", ""), []string{"-colour"}, "unknown flag: -colour"},
		{appPackage, appConf("", ""), []string{"--single"}, "Launch needs a master"},
		{appPackage, appConf("", ""), []string{"--watch"}, "--watch cannot be given"},
	} {
		failures, _ := runUserTest(t, func(t testing.TB) { workertest.Launch(t, c.pkg, c.conf, c.args...) })
		must.Say(t, failures, c.want)
	}
}

func TestFaultsFailTheTest(t *testing.T) {
	t.Parallel()
	kill := func(t testing.TB, pid string) {
		must.OK(t, syscall.Kill(number(t, pid), syscall.SIGKILL))
		harness.AwaitExit(t, number(t, pid))
	}
	crash := func(t testing.TB, app *workertest.Host) { kill(t, app.Get("/pid").Body) }
	refusal := filepath.Join(t.TempDir(), "refusal")
	for name, c := range map[string]struct {
		top, http string
		do        func(testing.TB, *workertest.Host)
		want      string
	}{
		"crash":           {do: crash, want: "a worker has crashed"},
		"crash, in JSON":  {top: "error_log stderr error json;", do: crash, want: "a worker has crashed"},
		"crash at a stop": {top: "error_log stderr error;", do: func(_ testing.TB, app *workertest.Host) { app.Get("/crash-at-drain") }, want: "exited with status 3"},
		"master's crash":  {do: func(t testing.TB, app *workertest.Host) { kill(t, app.Get("/master").Body) }, want: "the master did not stop cleanly"},
		"race":            {do: func(_ testing.TB, app *workertest.Host) { app.Get("/race") }, want: "the race detector found a race"},
		"changed value":   {do: func(_ testing.TB, app *workertest.Host) { app.Get("/change"); app.Get("/load") }, want: workermsg.ChangedValue},
		"unknown worker":  {do: func(_ testing.TB, app *workertest.Host) { app.Kill(1) }, want: "there is no worker 1: the IDs go from 0 to 0"},
		"unknown server":  {do: func(_ testing.TB, app *workertest.Host) { app.Server("shop") }, want: `unknown server "shop"`},
		"failed reload": {
			do: func(_ testing.TB, app *workertest.Host) {
				app.ReloadWith(appConf("worker_processes 1;", "set refuse_if .;"))
			},
			want: "reload: worker 0: setup: told to refuse",
		},
		"failed replacement": {
			http: "set refuse_if '" + refusal + "';",
			do: func(t testing.TB, app *workertest.Host) {
				must.OK(t, os.WriteFile(refusal, nil, 0o600))
				app.Kill(0)
			},
			want: "setup: told to refuse",
		},
	} {
		t.Run(name, func(t *testing.T) {
			if name == "race" && !harness.Race() {
				t.Skip("it needs -race")
			}
			t.Parallel()
			failures, _ := runUserTest(t, func(t testing.TB) {
				c.do(t, workertest.Launch(t, appPackage, appConf("worker_processes 1;"+c.top, c.http)))
			})
			must.Say(t, failures, c.want)
		})
	}
}

// processesOf returns the master, its workers, and a program that one of those has left running.
func processesOf(app *workertest.Host) []string {
	return append(bodies(app.GetEach("/pid")), app.Get("/master").Body, app.Get("/child").Body)
}

func TestAFailedTestShowsTheLogAndLeavesNothing(t *testing.T) {
	t.Parallel()
	var pids []string
	var binary string
	failures, output := runUserTest(t, func(t testing.TB) {
		app := workertest.Launch(t, appPackage, appConf("", ""))
		pids = processesOf(app)
		binary, _ = os.Readlink("/proc/" + pids[0] + "/exe")
		app.Upgrade()
		t.Fatal("the user's own failure")
	})
	must.Equal(t, failures, "the user's own failure\n")
	must.Say(t, output, "upgrade complete", "msg=stopped")
	must.Equal(t, len(pids), 6)
	for _, pid := range pids {
		harness.AwaitExit(t, number(t, pid))
	}
	must.Equal(t, filepath.Base(binary), "app")
	must.Is(t, must.Err(os.Stat(filepath.Dir(binary))), os.ErrNotExist)
}

func TestATestBinaryThatDiesLeavesNothing(t *testing.T) {
	const envDie = "WORKERTEST_DIE"
	if os.Getenv(envDie) != "" {
		fmt.Println(strings.Join(processesOf(workertest.Launch(t, appPackage, appConf("", ""))), " "))
		go panic("as at a timeout, which runs no clean-up")
		select {}
	}
	t.Parallel()
	temp := t.TempDir()
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), envDie+"=1", "TMPDIR="+temp)
	out, _ := child.CombinedOutput() // it fails
	must.Say(t, string(out), "panic: as at a timeout")
	pids, _, _ := strings.Cut(string(out), "\n")
	must.Equal(t, len(strings.Fields(pids)), 6)
	for pid := range strings.FieldsSeq(pids) {
		harness.AwaitExit(t, number(t, pid))
	}
	must.Eventually(t, "an empty temporary folder", func() bool {
		files, err := os.ReadDir(temp)
		return err == nil && len(files) == 0
	})
}
