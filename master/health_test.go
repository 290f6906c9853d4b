//go:build linux && !prong_portable

package master

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/must"
)

// withOneWorker returns a master whose only worker has just begun to serve.
func withOneWorker(timeout time.Duration) (*master, *process) {
	g := &generation{cfg: &config.Config{WorkerTimeout: timeout}, slots: make([]slot, 1)}
	p := &process{gen: g, pid: os.Getpid(), stage: serving, since: time.Now(), heard: time.Now()}
	g.slots[0].worker = p
	return &master{current: g, workers: []*process{p}}, p
}

func verdict(m *master) string {
	h := m.health()
	return fmt.Sprintf("%s, %d healthy, %d looping", h.State, h.Healthy, len(h.CrashLoops))
}

func TestAWorkerThatRunsButMissesItsHeartbeatsIsSilent(t *testing.T) {
	for timeout, want := range map[time.Duration]string{
		time.Hour: "down, 0 healthy, 0 looping",
		0:         "serving, 1 healthy, 0 looping", // it was asked for none
	} {
		m, p := withOneWorker(timeout)
		p.heard = time.Now().Add(-11 * time.Second)
		must.Equal(t, verdict(m), want)
	}
}

func TestASlowCrashLoopShowsUntilAWorkerOutlivesIt(t *testing.T) {
	m, p := withOneWorker(0)
	age := func(d time.Duration) { p.since = time.Now().Add(-d) }
	die := func(times int, after time.Duration) {
		for range times {
			age(after)
			m.recordDeath(&p.gen.slots[0], errors.New("crashed"))
		}
		age(2 * time.Second)
	}
	die(5, time.Hour)
	must.Equal(t, verdict(m), "serving, 1 healthy, 0 looping")
	die(2, 20*time.Second)
	must.Equal(t, verdict(m), "degraded, 1 healthy, 1 looping")
	age(-time.Hour) // it has only just begun, however slow this test is
	must.Equal(t, verdict(m), "down, 0 healthy, 1 looping")
	age(time.Minute)
	must.Equal(t, verdict(m), "serving, 1 healthy, 0 looping")
}

func TestACrashLoopThatHasEndedIsNotHeldAgainstALaterWorker(t *testing.T) {
	for served, want := range map[time.Duration]string{
		time.Hour:  "serving, 1 healthy, 0 looping",
		-time.Hour: "down, 0 healthy, 1 looping", // it has only just begun, so the loop has not ended
	} {
		m, p := withOneWorker(0)
		s := &p.gen.slots[0]
		s.deaths = deaths{count: loopDeaths, cause: "crashed"}
		p.since = time.Now().Add(-served)
		m.replace(p, 0, func() {}) // as for worker_max_memory
		s.worker, p.since = p, time.Now().Add(time.Hour)
		must.Equal(t, verdict(m), want)
	}
}
