//go:build linux && !prong_portable

package master

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/workermsg"
)

const (
	// A worker that has served for stableAfter is replaced at once. Otherwise the
	// pause doubles with each death, up to maxBackoff.
	stableAfter = time.Second
	maxBackoff  = time.Second

	memoryInterval = 500 * time.Millisecond
)

// A slot is the place of one of a generation's workers. Its index is the worker's ID,
// which a replacement keeps.
type slot struct {
	worker    *process // nil while vacant
	failures  int      // in a row
	notBefore time.Time
	report    func() // logs why the slot is vacant; nil once it has: see replace
	deaths    deaths
}

func backoff(failures int) time.Duration {
	if failures == 0 {
		return 0
	}
	return min(10*time.Millisecond<<min(failures, 10), maxBackoff)
}

// vacate frees the slot for a new worker, later each time that one did not last.
func (s *slot) vacate(now time.Time) {
	if p := s.worker; p != nil && !p.since.IsZero() && now.Sub(p.since) >= stableAfter {
		s.failures = 0
	}
	s.worker, s.notBefore = nil, now.Add(backoff(s.failures))
	s.failures++
}

// fillSlots starts the workers that g lacks. g may be nil.
func (m *master) fillSlots(g *generation) {
	if g == nil || m.stopIsNear() {
		return
	}
	for i := range g.slots {
		s := &g.slots[i]
		if s.worker != nil || !s.notBefore.IsZero() && !m.due(s.notBefore) {
			continue
		}
		m.reportVacancy(s)
		p, err := m.spawn(g, i)
		if err == nil {
			s.worker = p
			continue
		}
		if g != m.current {
			m.abandon(m.change, err)
			return
		}
		m.log.Error("cannot replace a worker", "error", err)
		m.recordDeath(s, err)
		s.vacate(time.Now())
		m.after(time.Until(s.notBefore))
	}
}

// needsSuccessor reports whether p holds a slot that has to stay filled.
func (m *master) needsSuccessor(p *process) bool {
	return p.holdsSlot() && p.gen == m.current && !m.stopping
}

func (p *process) holdsSlot() bool { return p.gen.slots[p.slot].worker == p }

// replace frees p's slot for a successor, if p needs one, and has report log why.
// With a delay both wait that long, and a stop that comes first cancels them.
func (m *master) replace(p *process, delay time.Duration, report func()) {
	if !m.needsSuccessor(p) {
		return
	}
	s, now := &p.gen.slots[p.slot], time.Now()
	if s.deaths.count >= loopDeaths && !s.inCrashLoop() {
		s.deaths = deaths{} // p has ended the loop, which would seem to begin again with a young successor
	}
	s.vacate(now)
	s.report = report
	if delay == 0 {
		m.reportVacancy(s)
	} else if s.notBefore.Sub(now) < delay {
		s.notBefore = now.Add(delay)
	}
}

func (m *master) reportVacancy(s *slot) {
	if s.report != nil {
		m.history.Restarts++
		s.report()
		s.report = nil
	}
}

// drainPredecessors drains a worker that was only serving until p could take its place.
func (m *master) drainPredecessors(p *process) {
	for _, old := range m.workersOf(p.gen) {
		if old != p && old.slot == p.slot && !old.holdsSlot() {
			m.drain(old)
		}
	}
}

// handleMessage acts on a worker's message. Any message also shows that it is alive.
func (m *master) handleMessage(p *process, msg workermsg.Message) {
	switch msg.Type {
	case workermsg.Ready:
		if p.stage != starting {
			return
		}
		p.stage = ready
		if p.staleLogs {
			m.sendLogs(p, func(error) {})
		}
		if p.gen == m.current {
			m.accept(p)
			m.drainPredecessors(p)
		}
	case workermsg.Draining:
		p.accepting, p.inOnce = false, msg.InOnce
		if p.stage == serving {
			m.drain(p)
			m.replace(p, groupSignalLag, func() { m.log.Warn("replacing a worker that was told to stop", p.attrs()...) })
		}
		if msg.InOnce && p.stage == draining {
			p.deadline = m.after(killGrace + p.gen.cfg.WorkerShutdownTimeout)
		}
	case workermsg.Stack:
		if p.stage == starting {
			p.killInSetup("; it is in " + msg.Stack)
		}
	case workermsg.Done:
		var err error
		if msg.Error != "" {
			err = errors.New(msg.Error)
		}
		p.answer(msg.ID, err)
	}
	if p.stage != starting {
		m.expectMessage(p)
	}
}

// heartbeat is the time between a worker's heartbeats. Several fit into
// worker_timeout, so that a late one does not get the worker killed.
func (g *generation) heartbeat() time.Duration { return min(g.cfg.WorkerTimeout/4, 5*time.Second) }

// expectMessage gives a worker worker_timeout for its next message, and a moment for
// that to arrive. One that drains has a deadline of another kind.
func (m *master) expectMessage(p *process) {
	p.heard = time.Now()
	if timeout := p.gen.cfg.WorkerTimeout; timeout > 0 && p.stage != draining {
		p.silenceLeft = timeout + min(timeout/2, time.Second)
		m.extendDeadline(p)
	}
}

// extendDeadline grants the silence that a worker has left in short steps, because the
// master may be paused too, as after Ctrl-Z or in a frozen container. However long
// that lasts, it counts as one step, and the worker has time to speak afterwards.
func (m *master) extendDeadline(p *process) {
	step := min(p.silenceLeft, p.gen.heartbeat()/2)
	p.silenceLeft -= step
	p.deadline = m.after(step)
}

// watchWorkers enforces the workers' deadlines and memory limit.
func (m *master) watchWorkers() {
	for _, p := range m.workers {
		if m.due(p.deadline) {
			m.overdue(p)
		}
		if p.stage == serving && p.gen.cfg.WorkerMaxMemory > 0 && m.due(p.checkMemory) {
			m.checkMemory(p)
		}
		for id, c := range p.calls {
			if m.due(c.deadline) {
				p.answer(id, errors.New("no answer"))
			}
		}
	}
}

func (m *master) overdue(p *process) {
	cfg := p.gen.cfg
	switch {
	case p.stage == draining:
		p.kill("did not leave in time")
	case p.silenceLeft > 0:
		m.extendDeadline(p)
	case p.stage == starting && p.mayAskWhere:
		p.mayAskWhere, p.deadline = false, m.after(workermsg.WhereGrace)
		_ = p.send(workermsg.Message{Type: workermsg.Where}) // one that misses it is killed all the same
	case p.stage == starting:
		p.killInSetup("; it gave no stack, so it may not have got past main or a package's init")
	default:
		p.kill(fmt.Sprintf("was silent for worker_timeout (%v)", cfg.WorkerTimeout))
	}
}

func (p *process) killInSetup(where string) {
	p.kill(fmt.Sprintf("did not finish setup within worker_timeout (%v)%s", p.gen.cfg.WorkerTimeout, where))
}

// checkMemory has a worker that has grown too large replaced. It serves on until
// its replacement is ready or has failed.
func (m *master) checkMemory(p *process) {
	p.checkMemory = m.after(memoryInterval)
	used, limit := metrics.ProcessMemory(p.pid), p.gen.cfg.WorkerMaxMemory
	if used > uint64(limit) {
		m.replace(p, 0, func() {
			m.log.Warn("replacing a worker that is past worker_max_memory", p.attrs("bytes", used, "limit", limit)...)
		})
		m.fillSlots(p.gen)
	}
}

// reap collects every dead child. As pid 1 that includes the orphans of others.
func (m *master) reap() {
	for {
		var status unix.WaitStatus
		pid, err := m.kernel.wait4(-1, &status, unix.WNOHANG, nil)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if pid <= 0 {
			return
		}
		if exited, ok := m.children[pid]; ok {
			delete(m.children, pid)
			exited(status)
		}
	}
}

// exited forgets a worker that has been reaped, and decides what its end means: nothing,
// a failed change, or a slot to fill.
func (m *master) exited(p *process, status unix.WaitStatus) {
	p.hangUp()
	p.account.Retire()
	m.emptySpools(p)
	m.workers = slices.DeleteFunc(m.workers, func(o *process) bool { return o == p })
	for id := range p.calls {
		p.answer(id, errExited)
	}

	// A worker that a stop signal reaches exits with status 0, or dies of it if it
	// is too young to have caught it. The master's own copy may be on its way.
	var delay time.Duration
	if status == 0 || status.Signal() == unix.SIGTERM || status.Signal() == unix.SIGINT {
		delay = groupSignalLag
	}
	cause := p.exitCause(status)
	switch c := m.change; {
	case p.stage == starting && slices.Contains([]unix.Signal{unix.SIGHUP, unix.SIGUSR1, unix.SIGUSR2}, status.Signal()):
		// It was for the master, and caught the worker too young to ignore it.
		p.gen.slots[p.slot].vacate(time.Now())
	case c != nil && c.phase == launching && p.gen == c.next:
		m.abandon(c, cause)
		c.reportAt = m.after(delay)
	case m.needsSuccessor(p):
		m.recordDeath(&p.gen.slots[p.slot], cause)
		m.replace(p, delay, func() { m.log.Error("replacing a dead worker", p.attrs("error", cause)...) })
		m.drainPredecessors(p)
	case status != 0 && !p.since.IsZero():
		m.log.Warn("a worker did not finish draining", p.attrs("error", cause)...)
	}
}
