//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// A watchedApp is one that "new" wrote, in the folder shop, and that runs with --watch.
type watchedApp struct {
	*harness.Server
	t *testing.T
}

// slowGo is the go command, but a build does not end while the file "hold" exists.
const slowGo = `#!/bin/sh
%[1]q "$@"; status=$?
while [ "$1" = build ] && [ -e %[2]q/hold ]; do touch %[2]q/held; sleep 0.02; done
exit $status
`

// startWatched makes the edits before the first build.
func startWatched(t *testing.T, newFlags, start string, edits ...func(watchedApp)) watchedApp {
	harness.Long(t, "builds an app again at every edit")
	s := harness.New(t, harness.Build(t, "cmd/prong"), "")
	_, port, _ := net.SplitHostPort(s.Addr)
	wrapper := s.WriteFile("bin/go", fmt.Appendf(nil, slowGo, harness.Tool(t, "go"), s.Dir), 0o755)
	must.OK(t, os.Mkdir(filepath.Join(s.Dir, "tmp"), 0o700))
	shell := func(line string) *exec.Cmd {
		cmd := exec.Command("sh", "-c", line)
		cmd.Dir = s.Dir
		cmd.Env = append(os.Environ(), "PORT="+port, "TMPDIR="+s.Dir+"/tmp", "NOTIFY_SOCKET=", "GOWORK=off", "GOPROXY=off",
			"GOFLAGS=-buildvcs=false -ldflags=-s", "PATH="+filepath.Dir(wrapper)+":"+os.Getenv("PATH"))
		return cmd
	}
	// Not harness.Run: a cold build may outlast its patience.
	mustRun := func(line string) {
		if out, err := shell(line).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
	}
	mustRun(s.Bin + " new shop " + newFlags)
	for _, edit := range edits {
		edit(watchedApp{s, t})
	}
	mustRun("cd shop && go build")
	s.StartCommand(shell("cd shop && exec " + start))
	return watchedApp{s, t}
}

// edit saves a file by renaming, as many editors do.
func (a watchedApp) edit(file, old, text string) {
	a.t.Helper()
	before := a.ReadFile("shop/" + file)
	must.Say(a.t, before, old)
	a.WriteFile("shop/"+file, []byte(strings.Replace(before, old, text, 1)), 0o644)
}

func (a watchedApp) hello() string { return a.Get("/hello/world").Body }

// awaitHello waits for an answer that begins with prefix. Requests may fail meanwhile.
func (a watchedApp) awaitHello(prefix string) (body string) {
	a.t.Helper()
	must.Eventually(a.t, "an answer with "+prefix, func() bool {
		resp, _ := harness.Fetch(nil, "GET", a.URL+"/hello/world", "")
		body = resp.Body
		return strings.HasPrefix(body, prefix)
	})
	return body
}

func (a watchedApp) mustLeaveNothing() {
	a.t.Helper()
	must.Equal(a.t, a.Wait(), 0)
	must.Equal(a.t, len(a.Group()), 0)
	// The folder of pid files stays, as it does without --watch.
	for _, pattern := range []string{"tmp/prong-watch*", "tmp/go-build*", "tmp/*/*"} {
		if left, _ := filepath.Glob(filepath.Join(a.Dir, pattern)); len(left) > 0 {
			a.t.Errorf("left behind: %q", left)
		}
	}
}

var loadTime = regexp.MustCompile(`loaded at \S+`)

func TestWatchReloadsWarmAndKeepsTheOldCodeWhenTheNewIsBroken(t *testing.T) {
	t.Parallel()
	app := startWatched(t, "", "./shop run --watch")
	loaded := loadTime.FindString(app.awaitHello("Hello, world! (loaded at "))

	app.edit("main.go", "Hello, ", "Welcome, ")
	must.Say(t, app.awaitHello("Welcome, "), loaded)

	app.edit("main.go", "level, w.ID()", "level, noSuchName")
	app.WaitLog("The old code is still serving")
	must.Match(t, app.Log(), `main\.go:\d+:\d+: undefined: noSuchName`)
	must.Say(t, app.hello(), "Welcome, ", loaded)

	// A build that another save overtakes is never served.
	hold := app.WriteFile("hold", nil, 0o644)
	app.edit("main.go", "level, noSuchName", "level, w.ID()")
	must.Eventually(t, "the build", func() bool { return app.Exists("held") })
	app.edit("main.go", "func(*fasthttp.RequestCtx) {}", `func(ctx *fasthttp.RequestCtx) {
		raw, _ := mlcache.New[[]byte]("raw", users.Zone())
		defer raw.Close()
		value, _, _ := raw.Get(ctx, "k", func(context.Context, string) ([]byte, error) { return []byte("v"), nil })
		value[0]++
	}`)
	app.edit("main.go", "Welcome, ", "Howdy, ")
	must.OK(t, os.Remove(hold))
	app.WaitLog("reloaded: generation 3")
	must.Say(t, app.awaitHello("Howdy, "), loaded)

	app.Get("/healthz") // which now changes a cached value
	app.WaitLog(workermsg.ChangedValue)

	app.edit("prong.conf", "worker_processes auto;", "include more/workers.conf;")
	app.WaitLog("workers.conf: no such file")
	must.Say(t, app.hello(), "Howdy, ", loaded)
	app.WriteFile("shop/more/workers.conf", []byte("worker_processes 3;"), 0o644)
	app.WaitLog("reloaded: generation 4")
	must.Eventually(t, "the watcher, the master and three workers", func() bool { return len(app.Group()) == 5 })
	must.Equal(t, strings.Count(app.Log(), "reloaded: generation"), 3)

	must.OK(t, syscall.Kill(-app.PID, syscall.SIGINT)) // as Ctrl-C does
	app.mustLeaveNothing()
}

func TestWatchRestartsASingleProcessAndWaitsWhenItCannotStart(t *testing.T) {
	t.Parallel()
	app := startWatched(t, "--nethttp", "./shop run --watch --single")
	must.Equal(t, app.Get("/hello/nobody").Status, 404)
	must.Equal(t, len(app.Group()), 2)

	app.edit("prong.conf", "ttl 1h;", "ttl soon;")
	app.WaitLog("The old code is still serving")
	must.Say(t, app.hello(), "Hello, ")

	app.edit("prong.conf", "ttl soon;", "ttl 1h;")
	app.edit("prong.conf", "cache users", "cache gone") // which only setup finds out
	app.WaitLog("the server has ended (exit status 1)")

	app.edit("main.go", "Hello, ", "Welcome, ")
	app.edit("prong.conf", "cache gone", "cache users")
	app.awaitHello("Welcome, ")

	app.Signal(syscall.SIGHUP) // as when the terminal is closed
	app.mustLeaveNothing()
}

func TestWatchKeepsTheAppsFlagsAndTakesItsNewBuiltinConf(t *testing.T) {
	t.Parallel()
	app := startWatched(t, "", "./shop run -greeting Howdy --watch", func(a watchedApp) {
		must.OK(t, os.Rename(filepath.Join(a.Dir, "shop/prong.conf"), filepath.Join(a.Dir, "shop/built.in")))
		a.WriteFile("shop/options.go", []byte(`package main
			import (_ "embed"; "flag")
			//go:embed built.in
			var builtin string
			var greeting = flag.String("greeting", "Hello", "")
			var flags = flag.CommandLine`), 0o644)
		a.edit("main.go", "cmd.Main(setup)", "cmd.Main(setup, cmd.Flags(flags), cmd.Conf(builtin))")
		a.edit("main.go", `"Hello, `, `*greeting+", `)
	})
	app.awaitHello("Howdy, world!")

	app.edit("built.in", "worker_processes auto;", "worker_processes 4;")
	app.WaitLog("reloaded: generation 2")
	must.Eventually(t, "the watcher, the master and four workers", func() bool { return len(app.Group()) == 6 })
	app.awaitHello("Howdy, world!")

	app.edit("built.in", "worker_processes 4;", "master_process off;")
	app.WaitLog("1, in this process")
	app.awaitHello("Howdy, world!")
	app.Signal(syscall.SIGINT)
	app.mustLeaveNothing()
}
