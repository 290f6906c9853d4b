//go:build linux && !prong_portable

package master

import (
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/master/internal/report"
)

const (
	// A slot is in a crash loop after loopDeaths deaths, with no worker between that served for loopLifetime.
	loopDeaths   = 3
	loopLifetime = time.Minute

	// minSilence keeps a short worker_timeout from making a busy worker look silent.
	minSilence = 2 * time.Second
)

// deaths is what the status needs to know of a slot's dead workers.
type deaths struct {
	count  int
	served time.Duration // by the last
	cause  string        // of the last
}

// recordDeath remembers that the slot's worker has died, or that none could be started.
func (m *master) recordDeath(s *slot, cause error) {
	served := s.worker.served()
	if served >= loopLifetime {
		s.deaths.count = 0
	}
	text := m.publicCause(cause)
	if p := s.worker; p != nil { // the status names it already
		text = strings.TrimLeft(strings.TrimPrefix(text, fmt.Sprint("worker ", p.slot)), ": ")
	}
	s.deaths = deaths{s.deaths.count + 1, served, text}
}

// served is the time since p began to serve. p may be nil.
func (p *process) served() time.Duration {
	if p == nil || p.since.IsZero() {
		return 0
	}
	return time.Since(p.since)
}

// inCrashLoop holds until a worker has clearly outlived the one before it.
func (s *slot) inCrashLoop() bool {
	return s.deaths.count >= loopDeaths && s.worker.served() < max(2*s.deaths.served, stableAfter)
}

// recordFailure has the status tell of c for as long as the current generation serves.
func (m *master) recordFailure(c *change) {
	m.current.failedReload = &metrics.FailedReload{Verb: c.String(), Time: time.Now(), Cause: m.publicCause(c.err)}
}

// publicCause hides the secrets of the live generations, among which is that of a change which has just failed.
func (m *master) publicCause(err error) string {
	return report.PublicCause(err, m.confs(), m.opts.Flags, os.Environ())
}

// isSilent reports whether a serving worker is paused, or has missed two heartbeats.
func (p *process) isSilent() bool {
	if p.stage != serving {
		return false
	}
	beat := p.gen.heartbeat()
	return beat > 0 && time.Since(p.heard) > max(2*beat, minSilence) || metrics.ProcessPaused(p.pid)
}

// health judges the workers. One that serves past its memory limit stands in for its successor.
func (m *master) health() *metrics.Health {
	g := m.current
	if g == nil {
		h := &metrics.Health{State: metrics.Starting}
		if m.stopping {
			h.State = metrics.Stopping
		} else if m.change != nil {
			h.Wanted = len(m.change.next.slots)
		}
		return h
	}
	h := &metrics.Health{Wanted: len(g.slots), FailedReload: g.failedReload}
	healthy := map[int]bool{}
	for _, p := range m.workersOf(g) {
		dying := g.slots[p.slot].inCrashLoop() && p.served() < stableAfter
		if p.stage == serving && !dying && !p.isSilent() {
			healthy[p.slot] = true
		}
	}
	h.Healthy = len(healthy)
	for id, s := range g.slots {
		if s.inCrashLoop() {
			h.CrashLoops = append(h.CrashLoops, metrics.CrashLoop{Worker: id, Deaths: s.deaths.count, Cause: s.deaths.cause})
		}
	}
	switch {
	case m.stopping:
		h.State = metrics.Stopping
	case h.Healthy == 0:
		h.State = metrics.Down
	case h.Healthy < h.Wanted || len(h.CrashLoops) > 0 || h.FailedReload != nil:
		h.State = metrics.Degraded
	default:
		h.State = metrics.Serving
	}
	return h
}
