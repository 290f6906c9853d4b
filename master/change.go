//go:build linux && !prong_portable

package master

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/master/internal/report"
)

// settleTimeout bounds the wait for workers to stop accepting after a switch, or
// to go after a failure. Only one that is stuck makes a change wait that long.
const settleTimeout = 3 * time.Second

// A change is a start, a reload or an upgrade: it brings in one new generation. A
// start is a reload with no old generation, and an upgrade is a reload with one more
// step at each end.
//
// # The steps
//
//		begin -> allocating -> trying -> launching -> commit -> switching -> finish
//		  |          |           |           |          |                      ^
//		  +----------+-----------+-----------+----------+--> undoing ----------+
//
//	 1. begin opens what the conf names: the binary, the logs and the sockets. A socket
//	    that the old generation has is shared, not bound again.
//	 2. While allocating, another goroutine makes the zones that are new or resized.
//	    The others are shared too, which is why caches stay warm. zones_left.go and
//	    others.go say what becomes of the entries in a zone that is not shared.
//	 3. An upgrade is then trying: a child runs the new binary, which must read this
//	    master's handover and attach its zones. Other changes skip this.
//	 4. While launching, the new workers run setup. Each says Ready, and waits.
//	 5. commit tells them all to accept, and only then tells the old ones to drain.
//	 6. While switching, the master waits for each old worker to say that it no longer
//	    accepts. An upgrade then executes the new binary, which takes the last step.
//	 7. finish answers the verbs that asked for the change.
//
// A failure up to the commit leads to undoing: the new workers are sent away, and
// finish reports the cause once they have let go of any new port. A change does not
// wait for the old workers to exit. retireGenerations frees their resources later.
//
// # What always holds
//
//   - One change is under way at a time, and a request never joins it: it has already
//     read the conf and the binary, and would miss what the asker has deployed since.
//   - Before the commit, nothing that the old generation uses is closed or emptied.
//     So there is nothing to put back after a failure.
//   - A socket that both confs name stays open throughout, with a worker accepting on
//     it or about to. The kernel queues connections, and none is refused.
//   - When a verb reports success, new connections reach only new workers. The one
//     exception is an old worker that is stuck for longer than settleTimeout.
//   - The loop never waits for a step. It goes on replacing the old generation's dead
//     workers, and answering the health check.
//
// # Why it is hard
//
// Anything may come between two steps: a worker of either generation dies, a stop or
// another reload is asked for, a deadline passes. Written as one function that waits
// at each step, a change would need all of these cases at every wait. Instead an event
// only records a fact, and step works out from the facts whether the phase is over.
//
// The same rule carries the server through an upgrade's exec, which ends every
// goroutine, loses the signals that arrive meanwhile and cannot be undone. The new
// master is given the facts (see handover) and carries on from them, and the trial has
// shown beforehand that it can read them.
//
// # The alternative
//
// nginx upgrades by starting a second master beside the first, and so keeps a way
// back to the end. But the server's pid changes, which a container's pid 1 cannot do
// and a supervisor has to be told of, and the draining workers stay the children of
// a master that is leaving. An exec keeps the pid and the children.
type change struct {
	upgrade bool
	waiters []*frame.Conn // of the verbs that asked for it

	phase    phase
	deadline time.Time   // of the phase
	reportAt time.Time   // a failure is not reported sooner: see groupSignalLag
	next     *generation // nil if the conf could not be read
	first    bool        // it is the start
	trialPID int         // 0 when no trial is running
	notices  []string
	warning  string // a notice that is logged at the beginning, as the end may never come
	err      error
}

type phase int

const (
	allocating phase = iota // another goroutine makes the new zones
	trying                  // upgrade only: a trial copy of the new binary reads the handover
	launching               // the new workers run setup
	switching               // the new workers accept; the old are about to stop doing so
	undoing                 // it failed, and the new workers are leaving
)

func (c *change) String() string {
	switch {
	case c.first:
		return "start"
	case c.upgrade:
		return "upgrade"
	}
	return "reload"
}

// request queues a change. It may join one that is waiting, but never the one
// under way, which has already read the conf and the binary.
func (m *master) request(upgrade bool, waiters ...*frame.Conn) {
	if m.stopping {
		control.Reply(control.Outcome(control.ErrStopping), waiters...)
		return
	}
	i := slices.IndexFunc(m.queue, func(c *change) bool { return c.upgrade == upgrade })
	if i < 0 {
		i, m.queue = len(m.queue), append(m.queue, &change{upgrade: upgrade})
	}
	c := m.queue[i]
	c.waiters = append(c.waiters, waiters...)
	if m.change != nil {
		m.log.Info(fmt.Sprintf("%s waits for the %s under way", c, m.change))
	}
}

// advanceChanges takes changes through their phases until one has to wait.
func (m *master) advanceChanges() {
	for m.change != nil || len(m.queue) > 0 {
		var progressed bool
		if m.change == nil {
			progressed = m.beginQueued()
		} else {
			progressed = m.step(m.change)
		}
		if !progressed {
			return
		}
	}
}

// step takes c out of its phase if all that the phase waits for has happened, and
// reports whether it did.
func (m *master) step(c *change) bool {
	switch c.phase {
	case allocating:
		return false // allocate's event moves it on
	case trying:
		if !m.due(c.deadline) {
			return false
		}
		m.abandon(c, fmt.Errorf("%s cannot take over: no answer within %v", m.binary, c.next.cfg.WorkerTimeout))
	case launching:
		m.fillSlots(c.next)
		if c.phase == launching {
			if slices.ContainsFunc(c.next.slots, func(s slot) bool { return s.worker == nil || s.worker.stage != ready }) {
				return false
			}
			m.commit(c)
		}
	case switching:
		// A replacement that is in setup would not survive an exec: see takeOver.
		unsettled := func(p *process) bool { return p.gen != c.next && p.accepting || c.upgrade && p.stage == starting }
		if slices.ContainsFunc(m.workers, unsettled) && !m.due(c.deadline) {
			return false
		}
		if c.upgrade {
			c.err = m.handOver(c) // returns only if it fails
		}
		m.finish(c)
	case undoing:
		if !c.reportAt.IsZero() && !m.due(c.reportAt) {
			return false
		}
		// They hold any new address, which the next attempt will want.
		if len(m.workersOf(c.next)) > 0 && !m.due(c.deadline) {
			return false
		}
		m.finish(c)
	}
	return true
}

// beginQueued reads the conf only now, so that a change which has waited acts on what
// is on disk at its turn. It reports false while the conf cannot be had yet.
func (m *master) beginQueued() bool {
	cfg, err := m.loadNextConf()
	if errors.Is(err, errInquiring) {
		return false
	}
	c := m.queue[0]
	m.queue = m.queue[1:]
	m.log.Info(c.String() + " begins")
	report.Reloading()
	if err != nil {
		c.err = err
		m.finish(c)
	} else {
		m.begin(c, cfg)
	}
	return true
}

// begin makes c the change under way, and opens all that its generation needs.
func (m *master) begin(c *change, cfg *config.Config) {
	m.change, c.first = c, m.current == nil
	var err error
	c.next, c.notices, err = m.prepare(cfg)
	if c.first && c.next.logs != nil {
		m.logTo(c.next)
	}
	if err != nil {
		m.abandon(c, err)
		return
	}
	if cfg.WorkersReason != "" {
		m.log.Info("worker_processes auto", "workers", cfg.WorkerProcesses, "because", cfg.WorkersReason)
	}
	c.warning = resource.MemoryWarning(cfg)
	if c.warning != "" {
		m.log.Warn(c.warning)
	}
	m.allocate(c)
}

// commit is the point of no return. The new workers accept before the old stop,
// from the same sockets, so no connection finds nobody there.
func (m *master) commit(c *change) {
	err := c.next.sockets.Listen(c.next.cfg)
	if err == nil {
		err = m.current.sealZonesLeftBy(c.next)
	}
	if err != nil {
		m.abandon(c, err)
		return
	}
	old := m.current
	m.current = c.next
	c.phase, c.deadline = switching, m.after(settleTimeout)
	m.logTo(m.current)
	c.notices = append(c.notices, m.current.applyEvict()...)
	for _, p := range m.workersOf(m.current) {
		m.accept(p)
	}
	m.serveAdmin()
	if old != nil {
		for _, p := range m.workersOf(old) {
			m.drain(p)
		}
		old.closeSockets(m.current.sockets)
	}
}

// abandon undoes a change that has not been committed.
func (m *master) abandon(c *change, cause error) {
	c.err, c.next.abandoned = cause, true
	c.phase, c.deadline = undoing, m.after(settleTimeout)
	m.endTrial(c)
	for _, p := range m.workersOf(c.next) {
		m.drain(p)
	}
	c.next.closeSockets(m.socketsInUse())
}

// finish reports the outcome of a change.
func (m *master) finish(c *change) {
	m.change = nil
	switch {
	case c.err == nil:
		m.announce(c)
	case m.stopping:
		control.Reply(control.Outcome(c.err), c.waiters...)
	case c.first:
		if c.next.cfg.ErrorLog.Path != "" && c.next.logs != nil {
			m.log.Error("start failed", "error", c.err) // the caller tells stderr
		}
		m.failure = c.err
		m.stop("start failed", false)
	default:
		m.history.FailedReloads++
		m.recordFailure(c)
		m.log.Error(c.String()+" failed", "error", c.err)
		report.ToSystemd("READY=1\nSTATUS=Serving; the last " + c.String() + " failed")
		control.Reply(control.Outcome(c.err), c.waiters...)
	}
}

// announce tells the log, systemd and the waiting verbs that c has succeeded.
func (m *master) announce(c *change) {
	g := m.current
	for _, notice := range c.notices {
		m.log.Warn(notice)
	}
	m.log.Info(c.String()+" complete", "pid", os.Getpid(), "generation", g.number, "workers", len(g.slots))
	if c.first {
		m.logOut.Flush() // both may go to one terminal
		var pids []string
		for _, p := range m.workersOf(g) {
			pids = append(pids, strconv.Itoa(p.pid))
		}
		report.Banner(m.opts.Stdout, filepath.Base(m.binary), fmt.Sprintf("%d (pid %s)", len(g.slots), strings.Join(pids, " ")), g.cfg)
	} else {
		m.history.Reloads++
	}
	report.ToSystemd(fmt.Sprintf("READY=1\nSTATUS=Serving generation %d", g.number))
	notices := c.notices
	if c.warning != "" {
		notices = append(notices, c.warning)
	}
	control.Reply(control.Response{
		Notices: notices, PID: os.Getpid(), Build: m.opts.Version, Generation: g.number, Workers: len(g.slots),
	}, c.waiters...)
}

// cancelChanges fails the change under way and those that wait, because the server
// is stopping.
func (m *master) cancelChanges() {
	for _, c := range m.queue {
		control.Reply(control.Outcome(control.ErrStopping), c.waiters...)
	}
	m.queue = nil
	m.endInquiry()
	if c := m.change; c != nil {
		switch c.phase {
		case allocating, trying, launching:
			m.abandon(c, control.ErrStopping)
		case switching:
			c.err = control.ErrStopping
		}
		m.finish(c)
	}
}
