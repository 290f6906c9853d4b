//go:build linux && !prong_portable

package integration

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// twoVersions is a server of the values app that starts on the last release, and changes to the working tree.
type twoVersions struct {
	*harness.Server
	t      *testing.T
	builds map[string]string
	side   string // the build that is installed: "release" or "current"
}

// waysForward are the orders in which a running server can come to this version. After a reload the
// master is still the release's.
var waysForward = map[string][]control.Verb{
	"reload":               {control.Reload},
	"upgrade":              {control.Upgrade},
	"reload, then upgrade": {control.Reload, control.Upgrade},
	"upgrade, then reload": {control.Upgrade, control.Reload},
}

// storesConf has the stores of foreign/values/stores.go.
const storesConf = `
	shared_dict entries 512k state=entries.state;
	shared_dict misses 64k state=misses.state;
	shared_dict dict 256k state=dict.state;
	shared_dict mixed 512k state=mixed.state;
	lua_shared_dict lua 512k state=lua.state;
	cache tagged { shm entries; shm_miss misses; ttl 1h; neg_ttl 1h; }
	cache busy { shm mixed; ttl 1h; neg_ttl 1h; lru_size 4; }`

func startOnTheRelease(t *testing.T) *twoVersions {
	t.Helper()
	const app = "integration/foreign/values"
	builds := map[string]string{
		"release": harness.BuildAgainstRelease(t, app, "-ldflags=-s -w -X main.side=release"),
		"current": harness.Build(t, app),
	}
	conf := "worker_processes 2; http { keepalive_min_timeout 20s; shared_dict values 32m state=values.state;" + storesConf
	for i := range 32 {
		// L1 is smaller than the set of keys, so that most reads decode an entry.
		conf += fmt.Sprintf("cache c%d { shm values; ttl 1h; lru_size 4; }\n", i)
	}
	s := &twoVersions{Server: harness.New(t, "", conf+"server { listen {{addr}}; } }"), t: t, builds: builds}
	s.install("release")
	s.Start()
	return s
}

func (s *twoVersions) install(side string) {
	install(s.t, s.Server, s.builds[side])
	s.side = side
}

func (s *twoVersions) goForward(verb control.Verb) {
	s.t.Helper()
	s.install("current")
	must.OK(s.t, s.Tell(verb))
}

// enlargeZones is for a restart from the state files of zones that evict. Those do not say where each
// entry lay, so a zone that was full may lack room for a few at the same size.
func (s *twoVersions) enlargeZones() {
	s.WriteConf(strings.NewReplacer(" 64k ", " 96k ", " 256k ", " 320k ", " 512k ", " 640k ").Replace(s.ReadFile("prong.conf")))
}

// restart stops the server, whichever master it has, and starts this version from its state files.
func (s *twoVersions) restart() {
	s.t.Helper()
	must.Equal(s.t, s.Status().WorkerRestarts, 0)
	s.Stop()
	s.install("current")
	s.Start()
}

// load runs each of the clients over and over, on a connection of its own that never retries. So that
// the load spans whatever comes between, each has had a turn when load returns, and has one more in stop.
func (s *twoVersions) load(clients ...func(c *harness.PlainClient, turn int) error) (stop func()) {
	var stopped atomic.Bool
	var wg sync.WaitGroup
	for _, client := range clients {
		c := harness.NewPlainClient(s.t, s.Addr)
		must.OK(s.t, client(c, 0))
		wg.Go(func() {
			defer c.HangUp()
			for turn, last := 1, false; !last; turn++ {
				last = stopped.Load()
				if err := client(c, turn); err != nil {
					s.t.Error(err)
					return
				}
			}
		})
	}
	stop = func() { stopped.Store(true); wg.Wait() }
	s.t.Cleanup(stop)
	return stop
}

// allOK makes a request, and checks that each of the samples' caches says "ok".
// side is the version that must answer, or "" for either.
func allOK(c *harness.PlainClient, side, method, path string) error {
	resp, err := c.Do(method, path)
	if err != nil {
		return fmt.Errorf("%s %s: %w", method, path, err)
	}
	lines := strings.Count(resp.Body, "\n")
	if lines == 0 || strings.Count(resp.Body, ": ok\n") != lines {
		return fmt.Errorf("%s %s on %q: want ok from every cache, got\n%s", method, path, resp.Header.Get("Side"), resp.Body)
	}
	if got := resp.Header.Get("Side"); side != "" && got != side {
		return fmt.Errorf("%s %s was answered by %q, want %q", method, path, got, side)
	}
	return nil
}

// expect is allOK on a new connection, which the installed build must answer.
func (s *twoVersions) expect(method, path string) {
	s.t.Helper()
	c := harness.NewPlainClient(s.t, s.Addr)
	defer c.HangUp()
	must.OK(s.t, allOK(c, s.side, method, path))
}

func TestValuesOfEveryKindPassBetweenTheReleasesWorkersAndThese(t *testing.T) {
	t.Parallel()
	const filled = 16
	filledKey := func(n int) string { return fmt.Sprintf("/samples/k%d/%[1]d", n%filled) }
	shared := func(n int) string { return fmt.Sprint("/samples/shared/", n) }
	for _, verb := range []control.Verb{control.Reload, control.Upgrade} {
		t.Run(string(verb), func(t *testing.T) {
			s := startOnTheRelease(t)
			eachKey := func(method string) {
				for n := range filled {
					s.expect(method, filledKey(n))
				}
			}
			eachKey("PUT")
			s.expect("PUT", shared(0))
			stop := s.load(
				func(c *harness.PlainClient, turn int) error { return allOK(c, "", "GET", filledKey(turn)) },
				func(c *harness.PlainClient, turn int) error {
					own := fmt.Sprint("/samples/own/", turn)
					return errors.Join(allOK(c, "", "PUT", own), allOK(c, "", "GET", own))
				},
			)

			// A connection keeps an old worker for one more request, so both versions serve side by side.
			reader, writer := harness.NewPlainClient(t, s.Addr), harness.NewPlainClient(t, s.Addr)
			must.OK(t, allOK(reader, "release", "GET", shared(0)))
			must.OK(t, allOK(writer, "release", "GET", shared(0)))
			s.goForward(verb)
			s.expect("PUT", shared(1))
			must.OK(t, allOK(reader, "release", "GET", shared(1)))
			must.OK(t, allOK(writer, "release", "PUT", shared(2)))
			s.expect("GET", shared(2))
			eachKey("GET")
			stop()

			s.restart()
			eachKey("GET")
			s.Stop()
		})
	}
}
