//go:build linux && !prong_portable

package master

import (
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
)

func TestSlotBacksOffToASecondAndForgivesAWorkerThatLasted(t *testing.T) {
	var s slot
	now := time.Now()
	dieAfter := func(served time.Duration) time.Duration {
		s.worker = &process{since: now.Add(-served)}
		s.vacate(now)
		return s.notBefore.Sub(now)
	}
	for i, ms := range []time.Duration{0, 20, 40, 80, 160, 320, 640, 1000} {
		if got := dieAfter(time.Millisecond); got != ms*time.Millisecond {
			t.Errorf("death %d: a pause of %v, want %d ms", i+1, got, ms)
		}
	}
	for range 100 {
		if got := dieAfter(time.Millisecond); got != time.Second {
			t.Fatalf("a pause of %v after %d deaths", got, s.failures)
		}
	}
	if got := dieAfter(stableAfter); got != 0 {
		t.Errorf("a pause of %v after a worker that lasted", got)
	}
}

func TestCPUsAreDealtOutInTurn(t *testing.T) {
	set := func(cpus ...int) (s unix.CPUSet) {
		for _, cpu := range cpus {
			s.Set(cpu)
		}
		return s
	}
	allowed := set(2, 3, 70)
	for _, c := range []struct {
		slot, threads int
		want          unix.CPUSet
	}{{0, 1, set(2)}, {2, 1, set(70)}, {3, 1, set(2)}, {1, 2, set(70, 2)}, {1, 8, allowed}} {
		if got := shareOfCPUs(allowed, c.slot, c.threads); got != c.want {
			t.Errorf("slot %d with %d threads got %v", c.slot, c.threads, got)
		}
	}
}

func TestEverySocketHasAWorkerAfterAReloadToFewer(t *testing.T) {
	reuse := config.Listen{Network: "tcp4", Address: "127.0.0.1:80", ReusePort: true}
	shared := config.Listen{Network: "unix", Address: "/run/app.sock"}
	g := &generation{cfg: &config.Config{Servers: []config.Server{{Listen: []config.Listen{reuse}}, {Listen: []config.Listen{shared}}}}, slots: make([]slot, 2)}
	for fd := range 5 {
		g.sockets = append(g.sockets, resource.AdoptSocket(reuse.Network, reuse.Address, fd))
	}
	g.sockets = append(g.sockets, resource.AdoptSocket(shared.Network, shared.Address, 9))
	for slot, want := range []workermsg.FDs{{0, 2, 4, 9}, {1, 3, 9}} {
		var got workermsg.FDs
		if g.listenersFor(slot, &got); !slices.Equal(got, want) {
			t.Errorf("slot %d got %v, want %v", slot, got, want)
		}
	}
}

func TestCacheThatMovedAndCameBackIsPurgedAfterTheGenerationBetween(t *testing.T) {
	var all []*generation
	for i, zone := range []string{"a", "b", "a", "a"} {
		cfg, err := config.Parse("http { shared_dict a 64k; shared_dict b 64k; cache c { shm "+zone+"; } }", t.TempDir())
		if err != nil {
			t.Fatal(err)
		}
		g := &generation{number: uint64(i + 1), cfg: cfg, untold: true}
		var old *generation
		if i > 0 {
			old = all[i-1]
		}
		if _, err := g.openZones(old); err != nil {
			t.Fatal(err)
		}
		all = append(all, g)
	}
	defer all[0].closeZones(nil)
	for i, want := range []string{"b", "a", "", ""} {
		var got string
		for _, c := range all[i].movedCaches(all) {
			got += c.Values.Name()
		}
		if got != want {
			t.Errorf("after generation %d the purge is in %q, want %q", i+1, got, want)
		}
	}
}

// The master may be paused along with its workers, as by Ctrl-Z. Whichever
// resumes first, and even if the worker has yet to begin its heartbeats, it must
// have time to speak.
func TestTimeThatTheMasterWasAwayIsNotHeldAgainstAWorker(t *testing.T) {
	const timeout = 40 * time.Minute
	for _, stage := range []stage{starting, serving} {
		p := &process{gen: &generation{cfg: &config.Config{WorkerTimeout: timeout}}, signal: func(unix.Signal) {}, stage: stage}
		m := &master{workers: []*process{p}}
		m.expectMessage(p)
		var granted time.Duration
		for range 1000 {
			now := time.Now()
			p.deadline = now.Add(-24 * time.Hour)
			if m.watchWorkers(); p.killedFor != "" {
				break
			}
			granted += p.deadline.Sub(now)
		}
		if granted < timeout*3/4 || granted > timeout+time.Minute || !strings.Contains(p.killedFor, "worker_timeout") {
			t.Errorf("%s: after the master's absence it had %v, and then %q", stage, granted, p.killedFor)
		}
	}
}
