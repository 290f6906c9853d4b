//go:build linux && !prong_portable

package workertest_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/workertest"
)

const appPackage = "./testdata/app"

// appConf returns a conf that the app accepts, with more at the top level and in http.
func appConf(top, http string) string {
	return top + "\nhttp { shared_dict data 1m; cache lists { shm data; }\n" + http + "\n}"
}

func bodies(answers []workertest.Response) (all []string) {
	for _, a := range answers {
		all = append(all, a.Body)
	}
	return all
}

func countDistinct(all []string) int { return len(slices.Compact(slices.Sorted(slices.Values(all)))) }

func number(t testing.TB, text string) int {
	t.Helper()
	n, err := strconv.Atoi(text)
	must.OK(t, err)
	return n
}

func TestSplitStateDiffersAndAZoneAgreesThroughEveryChange(t *testing.T) {
	t.Parallel()
	app := workertest.Launch(t, appPackage, appConf("worker_processes auto;", ""), "-c", "ahoy")
	third, shared, master := app.Worker(2), app.Get("/shared").Body, app.Get("/master").Body
	var drawn []string
	check := func(wantDrawn int) {
		t.Helper()
		must.Equal(t, fmt.Sprint(bodies(app.GetEach("/id"))), "[0 1 2 3]")
		must.Equal(t, third.Get("/id").Body, "2")
		must.Equal(t, third.Get("/greeting").Body, "ahoy")
		must.Equal(t, third.Get("/master").Body, master)
		drawn = append(drawn, bodies(app.GetEach("/split"))...)
		must.Equal(t, countDistinct(drawn), wantDrawn)
		for _, got := range app.GetEach("/shared") {
			must.Equal(t, got.Body, shared)
		}
	}
	check(4)
	must.Equal(t, slices.Contains(drawn, shared), true)

	for i, replace := range []func(){app.Reload, app.Upgrade} {
		old := bodies(app.GetEach("/pid"))
		third.Get("/slow-at-drain")
		replace()
		for _, pid := range old {
			must.Equal(t, harness.State(number(t, pid)), "")
		}
		check(8 + 4*i)
	}
	status, err := app.Run("status", "--json")
	must.OK(t, err)
	must.Match(t, status, `"reloads": ?2`)

	victim := third.Get("/pid").Body
	app.Kill(2)
	must.Equal(t, harness.State(number(t, victim)), "")
	check(13)
}

func TestRequestsTakeTheWorkersInTurnAndURLsServeOtherClients(t *testing.T) {
	t.Parallel()
	app := workertest.Launch(t, appPackage, appConf("worker_processes 3;", "server {} server admin { listen 1; }"))
	var order string
	for range 7 {
		order += app.Get("/id").Body
	}
	must.Equal(t, order, "0120120")
	for _, got := range app.DoEach("PUT", "/echo", "body", "Note: hi") {
		must.Equal(t, got.Body, "PUT "+strings.TrimPrefix(app.URL, "http://")+" hi body")
	}
	must.Equal(t, app.Do("GET", "/echo", "", "Host: example.test").Body, "GET example.test  ")
	must.Equal(t, fmt.Sprint(bodies(app.Server("admin").GetEach("/id"))), "[admin 0 admin 1 admin 2]")

	for url, want := range map[string]string{
		app.URL:                           `^[012]$`,
		app.Worker(1).URL:                 `^1$`,
		app.Server("admin").URL:           `^admin [012]$`,
		app.Server("admin").Worker(2).URL: `^admin 2$`,
		app.Worker(0).Server("admin").URL: `^admin 0$`,
	} {
		got, err := harness.Fetch(nil, "GET", url+"/id", "")
		must.OK(t, err)
		must.Match(t, got.Body, want)
	}
}

func TestAReloadTakesANewConf(t *testing.T) {
	t.Parallel()
	app := workertest.Launch(t, appPackage, appConf("worker_processes 2;", "set colour red;"))
	app.ReloadWith(appConf("worker_processes 3;", "set colour blue; server admin { listen 1; } server {}"))
	must.Equal(t, fmt.Sprint(bodies(app.GetEach("/var/colour"))), "[blue blue blue]")
	must.Equal(t, app.Server("admin").Worker(2).Get("/id").Body, "admin 2")

	app.ReloadWith(appConf("worker_processes 1;", "set colour green;"))
	app.Upgrade()
	must.Equal(t, fmt.Sprint(bodies(app.GetEach("/var/colour"))), "[green]")
	got, err := harness.Fetch(nil, "GET", app.URL+"/var/colour", "")
	must.OK(t, err)
	must.Equal(t, got.Body, "green")
}

func TestAVerbRunsAgainstTheHost(t *testing.T) {
	t.Parallel()
	app := workertest.Launch(t, appPackage, appConf("worker_processes 1;", ""), "-c=ahoy")
	for _, c := range []struct{ line, want string }{
		{"count", "ahoy 1\n"},
		{"count -c hi", "hi 2\n"},
		{"zone keys data --prefix c", "count\n"},
	} {
		words := strings.Fields(c.line)
		out, err := app.Run(words[0], words[1:]...)
		must.OK(t, err)
		must.Equal(t, out, c.want)
	}
	_, err := app.Run("count", "sheep")
	must.Say(t, fmt.Sprint(err), `cannot count ["sheep"]`)
	exit, ok := errors.AsType[*exec.ExitError](err)
	must.Equal(t, ok && exit.ExitCode() == 1, true)
}

func TestNothingOfAProductionConfIsTouched(t *testing.T) {
	t.Parallel()
	// The test has each address, so listening on one would fail.
	var connections atomic.Int32
	var accepting sync.WaitGroup
	var held []net.Listener
	hold := func() string {
		l, err := net.Listen("tcp4", "127.0.0.1:0")
		must.OK(t, err)
		t.Cleanup(func() { l.Close() })
		held = append(held, l)
		accepting.Go(func() {
			for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
				connections.Add(1)
				conn.Close()
			}
		})
		return l.Addr().String()
	}
	dir := t.TempDir()
	conf := strings.NewReplacer("DIR", dir, "PUBLIC", hold(), "ADMIN", hold(), "REDIS", hold()).Replace(`
		master_process off; user no-such-user; pid DIR/pid; error_log DIR/error.log error json;
		worker_max_memory 1m; worker_rlimit_nofile 1000000000;
		http {
			shared_dict data 1m state=DIR/state;
			cache lists { shm data; remote on; }
			cluster rediss://REDIS name=shop ca=DIR/ca.pem;
			admin_listen ADMIN;
			access_log DIR/access.log;
			include testdata/included.conf;
			server {
				listen PUBLIC ssl reuseport proxy_protocol;
				listen unix:DIR/s;
				ssl_certificate DIR/cert.pem; ssl_certificate_key DIR/key.pem;
			}
		}`)
	t.Run("launch", func(t *testing.T) {
		app := workertest.Launch(t, appPackage, conf)
		app.Kill(0)
		app.Upgrade()
		must.Equal(t, len(app.GetEach("/id")), 4)
		must.Equal(t, app.Get("/load").Body, "[0]")
		must.Equal(t, app.Get("/var/included").Body, "yes")
		here, err := filepath.Abs("file")
		must.OK(t, err)
		must.Equal(t, app.Get("/path").Body, here)
		must.OK(t, must.Err(app.Run("count")))
		must.OK(t, must.Err(app.Run("cache", "purge", "lists")))
	})
	for _, l := range held {
		l.Close()
	}
	accepting.Wait()
	must.Equal(t, connections.Load(), 0)
	files, err := os.ReadDir(dir)
	must.OK(t, err)
	must.Equal(t, fmt.Sprint(files), "[]")
}
