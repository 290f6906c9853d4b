//go:build linux && !prong_portable

package integration

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// A soleWorker is a generation of one worker, which takes the orders of testdata/app/orders.go.
type soleWorker struct {
	s      *lifeServer
	name   string
	client *http.Client
}

// nextWorker writes the conf of the next generation. http declares the zone "values" and the cache "main".
func (s *lifeServer) nextWorker(name, directives string) soleWorker {
	s.configure(lifeConf{workers: 1, http: directives + " set orders " + name + ".sock;"})
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(s.Dir, name+".sock"))
	}
	return soleWorker{s, name, &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
}

func startSoleWorker(t *testing.T, directives string) (*lifeServer, soleWorker) {
	s := newLife(t, lifeConf{})
	w := s.nextWorker("first", directives)
	s.Start()
	return s, w
}

// replaceWorker reloads or upgrades, and leaves the worker that served draining until openGate("request").
func (s *lifeServer) replaceWorker(verb, name, directives string) soleWorker {
	s.t.Helper()
	os.Remove(filepath.Join(s.Dir, "request.reached"))
	outcome := s.holdRequest()
	s.t.Cleanup(func() { s.openGate("request"); _, _ = outcome() })
	w := s.nextWorker(name, directives)
	s.MustRun(verb)
	return w
}

func (w soleWorker) do(order string) string {
	resp, err := harness.Fetch(w.client, http.MethodGet, "http://worker/"+strings.ReplaceAll(order, " ", "/"), "")
	if err != nil {
		return "error: " + err.Error()
	}
	return resp.Body
}

func (w soleWorker) want(order, answer string) {
	w.s.t.Helper()
	if got := w.do(order); got != answer {
		w.s.t.Errorf("the %s worker answers %q with %q, want %q", w.name, order, got, answer)
	}
}

func (w soleWorker) write(order string) {
	w.s.t.Helper()
	if got := w.do(order); strings.HasPrefix(got, "error") {
		w.s.t.Errorf("the %s worker answers %q with %q", w.name, order, got)
	}
}

// seeEachOthersWrites has each worker make each kind of write, over what all of them have cached.
func seeEachOthersWrites(workers ...soleWorker) {
	workers[0].s.t.Helper()
	for _, cache := range []string{"main", "own"} {
		for _, writer := range workers {
			for _, verb := range []string{"set", "compute", "delete", "expire", "invalidate", "purge"} {
				for _, old := range []string{"old", "none"} {
					key := fmt.Sprintf("%s %s-%s-%s-%d", cache, writer.name, verb, old, len(workers))
					for _, w := range workers {
						w.want("get "+key+" "+old, old)
					}
					writer.write(verb + " " + key + " new")
					for _, w := range workers {
						w.want("get "+key+" new", "new")
					}
				}
			}
		}
	}
}

const (
	twoZones    = "shared_dict values 1m; shared_dict spare 1m;"
	cacheAsIs   = twoZones + "cache main { shm values; ttl 1h; }"
	cacheMoved  = twoZones + "cache main { shm spare; ttl 1h; }"
	cacheGrown  = "shared_dict values 2m; shared_dict spare 1m; cache main { shm values; ttl 1h; }"
	cacheMisses = twoZones + "cache main { shm values; shm_miss spare; ttl 1h; }"
)

func TestGenerationsWithOtherZonesSeeEachOthersWrites(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ verb, from, to string }{
		"resized":              {"reload", cacheAsIs, cacheGrown},
		"resized by upgrade":   {"upgrade", cacheAsIs, cacheGrown},
		"moved":                {"reload", cacheAsIs, cacheMoved},
		"new miss zone":        {"reload", cacheAsIs, cacheMisses},
		"resized, same misses": {"reload", cacheMisses, strings.Replace(cacheMisses, "values 1m", "values 2m", 1)},
		"new lock zone":        {"reload", cacheAsIs, twoZones + "cache main { shm values; shm_locks spare; ttl 1h; }"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, first := startSoleWorker(t, c.from)
			second := s.replaceWorker(c.verb, "second", c.to)
			seeEachOthersWrites(first, second)

			// A write beats a load in flight, and a later caller does not wait for that load.
			for _, pair := range [][2]soleWorker{{first, second}, {second, first}} {
				for _, verb := range []string{"delete", "expire", "purge"} {
					loader, writer, key := pair[0], pair[1], verb+"-"+pair[0].name
					loaded := make(chan string)
					go func() { loaded <- loader.do("slow main " + key + " old") }()
					s.awaitGate(key)
					writer.write(verb + " main " + key)
					loader.want("get main "+key+" new", "new")
					s.openGate(key)
					must.Receive(t, loaded)
					loader.want("get main "+key+" newer", "new")
					writer.want("get main "+key+" newer", "new")
				}
			}

			for _, verb := range [][]string{{"delete", "main", "k"}, {"expire", "main", "k"}, {"invalidate", "main", "k"}, {"purge", "main"}} {
				first.write("set main k old")
				second.want("get main k other", "old")
				s.MustRun(append([]string{"cache"}, verb...)...)
				first.want("get main k new", "new")
				second.want("get main k new", "new")
			}
		})
	}
}

func TestComputeLosesNoUpdateAcrossGenerations(t *testing.T) {
	t.Parallel()
	s, first := startSoleWorker(t, cacheAsIs)
	second := s.replaceWorker("reload", "second", cacheGrown)
	var wg sync.WaitGroup
	for _, w := range []soleWorker{first, second, first, second} {
		wg.Go(func() {
			for range 50 {
				w.write("append main k x")
			}
		})
	}
	wg.Wait()
	s.openGate("request")
	s.AwaitWorkers(1)
	second.want("get main k lost", strings.Repeat("x", 200))
	must.Eventually(t, "the worker lets go of the old zone", func() bool {
		return strings.Count(must.Read(t, fmt.Sprintf("/proc/%d/maps", s.who().PID)), "prong:values") == 1
	})
}

func TestSeveralDrainingGenerationsSeeEachOthersWrites(t *testing.T) {
	t.Parallel()
	s, first := startSoleWorker(t, cacheAsIs)
	second := s.replaceWorker("reload", "second", cacheMoved)
	secondPID := s.who().PID
	third := s.replaceWorker("upgrade", "third", cacheGrown)
	fourth := s.replaceWorker("reload", "fourth", cacheAsIs)
	seeEachOthersWrites(first, second, third, fourth)

	must.OK(t, syscall.Kill(secondPID, syscall.SIGKILL))
	harness.AwaitExit(t, secondPID)
	killed := s.who().PID
	must.OK(t, os.Remove(filepath.Join(s.Dir, "fourth.sock")))
	must.OK(t, syscall.Kill(killed, syscall.SIGKILL))
	must.Eventually(t, "its replacement", func() bool { return !strings.HasPrefix(fourth.do("get main probe x"), "error") })
	seeEachOthersWrites(first, third, fourth)
}

func TestACacheThatReturnsToAZoneFindsNothingOldThere(t *testing.T) {
	t.Parallel()
	s, first := startSoleWorker(t, cacheAsIs)
	first.write("set main k old")
	second := s.nextWorker("second", cacheMoved)
	must.Say(t, s.verb("reload").Stderr, `cache "main" moved from zone "values" to "spare" and starts empty`)
	s.AwaitWorkers(1)
	second.write("delete main k")
	s.replaceWorker("reload", "third", cacheAsIs).want("get main k new", "new")
}

func TestSetupOfAReloadThatFailsSharesItsWritesAndEmptiesNothing(t *testing.T) {
	t.Parallel()
	s, first := startSoleWorker(t, cacheAsIs)
	first.write("set main kept warm")
	first.write("set main k old")
	second := s.nextWorker("second", cacheGrown+"set setup gate;")
	reloaded := s.verbLater("reload")
	s.awaitGate("setup")
	second.write("delete main k")
	first.want("get main k new", "new")
	first.write("set main k newer")
	second.want("get main k other", "newer")
	s.WriteFile("broken", nil, 0o644)
	s.openGate("setup")
	harness.Refused(t, <-reloaded, "broken for now")
	first.want("get main kept cold", "warm")
	seeEachOthersWrites(first)
}

func TestAWorkerThatWasPausedThroughAReloadWritesToTheNewZone(t *testing.T) {
	t.Parallel()
	s, first := startSoleWorker(t, cacheAsIs)
	pid, outcome := s.who().PID, s.holdRequest()
	must.OK(t, syscall.Kill(pid, syscall.SIGSTOP))
	second := s.nextWorker("second", cacheGrown+"set setup gate;")
	reloaded := s.verbLater("reload")
	s.awaitGate("setup")
	second.write("set main k old")
	deleted := make(chan string)
	go func() { deleted <- first.do("delete main k") }()
	must.OK(t, syscall.Kill(pid, syscall.SIGCONT))
	must.Equal(t, must.Receive(t, deleted), "")
	second.want("get main k new", "new")
	s.openGate("setup")
	s.openGate("request")
	s.identify(outcome())
	must.Equal(t, (<-reloaded).Code, 0)
}

func TestAnotherHostsWriteReachesEveryGeneration(t *testing.T) {
	t.Parallel()
	cluster := "cluster " + redistest.Start(t).URL + "; set clustered yes;"
	s, first := startSoleWorker(t, cluster+cacheAsIs)
	_, elsewhere := startSoleWorker(t, cluster+cacheAsIs)
	second := s.replaceWorker("reload", "second", cluster+cacheGrown)
	for _, verb := range []string{"delete", "invalidate", "purge"} {
		first.write("get main " + verb + " old")
		second.write("get main " + verb + " old")
		elsewhere.write(verb + " main " + verb)
		must.Eventually(t, "the write's arrival", func() bool { return second.do("get main "+verb+" new") == "new" })
		first.want("get main "+verb+" new", "new")
	}
}

func TestAnUpgradeFromTheReleaseThatResizesAZone(t *testing.T) {
	t.Parallel()
	s := newLife(t, lifeConf{})
	s.WriteFile("app", []byte(must.Read(t, harness.BuildRelease(t, "integration/testdata/lifecycle"))), 0o755)
	s.configure(lifeConf{workers: 1, http: cacheAsIs})
	s.Start()
	s.Do("PUT", "/zone/spare/k", "v")
	s.deploy("new")
	s.nextWorker("refused", strings.Replace(cacheAsIs, "spare 1m", "spare 2m", 1))
	harness.Refused(t, s.verb("upgrade"), `zone "spare"`, "would be lost")

	// The release's workers write to their own zones only.
	second := s.replaceWorker("upgrade", "second", cacheGrown)
	second.write("set main k old")
	s.openGate("request")
	s.WaitLog("purged a cache")
	second.want("get main k new", "new")
	must.Equal(t, s.Get("/zone/spare/k").Body, "v")
}

// These leave something of the app's in the zone "spare".
var occupyingOrders = []string{"incr spare k", "push spare k", "large spare k", "lock spare k"}

func TestAReloadThatWouldLoseEntriesOrLocksIsRefused(t *testing.T) {
	t.Parallel()
	for _, order := range occupyingOrders {
		t.Run(order, func(t *testing.T) {
			t.Parallel()
			s, first := startSoleWorker(t, cacheAsIs)
			resized := strings.Replace(cacheAsIs, "spare 1m", "spare 2m", 1)

			// It is stored only after the reload has looked.
			s.nextWorker("second", resized+"set setup gate;")
			reloaded := s.verbLater("reload")
			s.awaitGate("setup")
			first.write(order)
			s.openGate("setup")
			harness.Refused(t, <-reloaded, `zone "spare"`, "from 1m to 2m", "state=PATH", "restart")

			s.nextWorker("third", resized)
			harness.Refused(t, s.verb("upgrade"), `zone "spare"`, "restart")
			s.nextWorker("fourth", strings.Replace(cacheAsIs, "spare", "renamed", 1))
			harness.Refused(t, s.verb("reload"), `zone "spare" is not in the new conf`, "restart")
			first.want("incr spare other", "1")
		})
	}
}

func TestAZoneThatAReloadHasLeftTakesNothingThatWouldBeLost(t *testing.T) {
	t.Parallel()
	s, first := startSoleWorker(t, cacheMoved)
	first.write("set main k cached")
	first.write("brief spare expired")
	second := s.replaceWorker("reload", "second", strings.Replace(cacheMoved, "spare 1m", "spare 2m", 1))
	for _, order := range append(occupyingOrders, "incr spare expired") {
		must.Say(t, first.do(order), "a reload has resized or removed it")
	}
	second.want("incr spare k", "1")
	first.want("incr values k", "1")
}

func TestTheCureForARefusedResizeCarriesTheEntriesOver(t *testing.T) {
	t.Parallel()
	s, first := startSoleWorker(t, cacheAsIs)
	first.want("incr spare n", "1")
	first.write("push spare list")
	s.nextWorker("second", strings.Replace(cacheAsIs, "spare 1m", "spare 1m state=spare.state", 1))
	s.MustRun("reload")
	third := s.nextWorker("third", strings.Replace(cacheAsIs, "spare 1m", "spare 2m state=spare.state", 1))
	harness.Refused(t, s.verb("reload"), "restart instead, and its state= file")
	s.Stop()
	s.Start()
	third.want("incr spare n", "2")
	third.want("pop spare list", "element")
}
