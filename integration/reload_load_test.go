//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// numberedLoad has clients alternate a numbered POST with a GET of a warm key, until
// the function that it returns is called. That checks that each POST was handled
// once, and returns how many requests there were.
func (s *lifeServer) numberedLoad(clients int) (finish func() int) {
	warm := s.Get("/cache/warm").Body
	var stop atomic.Bool
	var wg sync.WaitGroup
	posts := make([]int, clients)
	for i := range clients {
		c := harness.NewPlainClient(s.t, s.Addr)
		wg.Go(func() {
			defer c.HangUp()
			for !stop.Load() {
				// The answer is how many of this client's POSTs have been handled.
				posts[i]++
				resp, err := c.Do("POST", fmt.Sprint("/zone/data/client", i))
				if err != nil || resp.Body != fmt.Sprint(posts[i]) {
					s.t.Errorf("client %d, POST number %d: got %+v, %v", i, posts[i], resp, err)
					return
				}
				if resp, err := c.Do("GET", "/cache/warm"); err != nil || resp.Body != warm {
					s.t.Errorf("client %d: got %+v, %v; want %q", i, resp, err, warm)
					return
				}
				time.Sleep(time.Duration(i) * time.Millisecond) // so that some connections are idle at the switch
			}
		})
	}
	halt := func() { stop.Store(true); wg.Wait() }
	s.t.Cleanup(halt)
	return func() (requests int) {
		halt()
		for i, n := range posts {
			if got := s.Get(fmt.Sprint("/zone/data/client", i)).Body; got != fmt.Sprint(n) {
				s.t.Errorf("client %d sent %d POSTs, and %s were handled", i, n, got)
			}
			requests += 2 * n
		}
		if loads := s.Get("/zone/data/loads").Body; loads != "1" {
			s.t.Errorf("the loader ran %s times", loads)
		}
		return requests
	}
}

func TestFiftyReloadsAndTenUpgradesFailNoRequest(t *testing.T) {
	t.Parallel()
	conf := func(workers int, tag string) lifeConf {
		return lifeConf{workers: workers, http: lifeCache + lifePatient + "set tag " + tag + ";"}
	}
	s, before := startWithFootprint(t, conf(2, "start"), "GOGC=25") // or 4 MiB of garbage would hide a leak
	finish := s.numberedLoad(6)

	var edition string
	var memory uint64
	for i := 1; i <= 60 && !t.Failed(); i++ {
		// The upgrades come first, so that the last master lives through 30 reloads.
		verb := control.Reload
		if i <= 30 && i%3 == 0 {
			verb = control.Upgrade
		}
		if i%10 == 2 || i%12 == 3 {
			edition = fmt.Sprint("edition", i)
			s.deploy(edition)
		}
		workers, tag := []int{2, 1, 3, 2, 1}[i%5], fmt.Sprint("change", i)
		s.configure(conf(workers, tag))
		must.OK(s.t, s.Tell(verb))
		if id := s.who(); id.Tag != tag || id.Count != workers || id.Edition != edition {
			t.Fatalf("after %s number %d a new connection got %+v", verb, i, id)
		}
		if i == 35 {
			memory = metrics.ProcessMemory(s.PID)
		}
	}
	requests := finish()

	s.AwaitWorkers(2)
	var after footprint
	defer func() { t.Logf("%d requests; footprint before %+v, after %+v", requests, before, after) }()
	must.Eventually(t, "a footprint no larger than at first", func() bool {
		after = s.footprint()
		return after.processes == before.processes && after.mappings == before.mappings &&
			after.masterFDs <= before.masterFDs && after.workerFDs <= before.workerFDs
	})
	now := metrics.ProcessMemory(s.PID)
	t.Logf("the master had %d KiB after change 35 and %d KiB after change 60", memory>>10, now>>10)
	if !harness.Race() && now > memory+2<<20 {
		t.Error("the master's memory grows")
	}
	if st := s.Status(); st.PID != s.PID || st.Reloads != 60 || st.Generation != 61 || st.WorkerRestarts != 0 || st.HTTP.Requests < uint64(requests) {
		t.Errorf("the status is %+v", st)
	}
}

func TestReuseportReloadsFailNoRequest(t *testing.T) {
	t.Parallel()
	conf := func(workers int, option, more string) lifeConf {
		return lifeConf{workers: workers, http: lifeCache + lifePatient + more, server: "listen {{addr}} " + option + ";"}
	}
	s := startLife(t, conf(1, "", ""))
	finish := s.numberedLoad(3)
	everyWorkerAnswers := func(workers int) {
		seen := map[int]bool{}
		must.Eventually(t, "every worker gets connections", func() bool { seen[s.who().ID] = true; return len(seen) == workers })
		for range 30 { // none may land on a socket that nobody accepts from
			s.who()
		}
	}
	for _, workers := range []int{3, 2, 1} {
		s.configure(conf(workers, "reuseport", ""))
		must.OK(s.t, s.Tell(control.Reload))
		everyWorkerAnswers(workers)
	}

	// Sockets made for more workers must get nothing until these accept.
	s.configure(conf(6, "reuseport", "set setup gate; set only 0;"))
	reloaded := s.verbLater("reload")
	s.awaitGate("setup")
	everyWorkerAnswers(1)
	s.TrySignalWorker(s.Status().Workers[0].PID, syscall.SIGKILL)
	harness.Refused(t, <-reloaded, "SIGKILL")

	s.configure(conf(2, "", ""))
	must.OK(t, s.Tell(control.Upgrade))
	for range 30 {
		s.who()
	}
	finish()
}
