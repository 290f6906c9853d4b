//go:build linux && !prong_portable

package master

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/master/internal/early"
	"github.com/prong/prong/master/internal/runfiles"
)

// master is all that the master process knows. Only the goroutine in loop touches it,
// except for events, done and ledger; others go through post or ask.
type master struct {
	opts    Options
	kernel  kernel
	binary  string // the path that a reload starts workers from
	history history
	ledger  metrics.Ledger
	sweepAt time.Time

	runFiles   *runfiles.Files
	runWatch   runWatch
	stateFiles stateFiles
	admin      adminServer
	logOut     *logs.Queue
	log        *slog.Logger

	current     *generation   // the one that serves; nil until the first is ready
	generations []*generation // all that hold resources, oldest first
	workers     []*process
	children    map[int]func(unix.WaitStatus) // what to do as each is reaped

	change  *change   // the start, reload or upgrade under way
	queue   []*change // those to come: at most one reload and one upgrade
	inquiry *inquiry  // on behalf of the first of those

	stopping    bool
	stopBegan   time.Time
	stopWaiters []*frame.Conn
	failure     error // of the first start, or of the stop

	signals *signals
	events  chan func()
	done    chan struct{}
	wake    time.Time // the earliest deadline that due has seen; zero for none
}

// history is what the status says of the past. It is part of the handover.
type history struct {
	Started       time.Time `json:"started"`
	Generations   uint64    `json:"generations"`
	Reloads       uint64    `json:"reloads"`
	FailedReloads uint64    `json:"failed_reloads"`
	Restarts      uint64    `json:"restarts"`
	Announced     uint64    `json:"announced,omitempty"` // the last generation that came with other zones: see others.go

	Restored map[string]metrics.StateStatus `json:"restored,omitempty"` // what the start got from state files, by zone
}

func newMaster(opts Options, k kernel, s *signals) *master {
	m := &master{
		opts:     opts,
		kernel:   k,
		signals:  s,
		children: map[int]func(unix.WaitStatus){},
		events:   make(chan func()),
		done:     make(chan struct{}),
		logOut:   logs.NewQueue(),
	}
	m.log = logs.New(m.logOut, slog.LevelInfo, false)
	return m
}

// runMaster is Run with worker processes, unless the conf turns them off.
func runMaster(opts Options) error {
	m := newMaster(opts, realKernel(), catchSignals())
	defer m.logOut.Flush()

	var err error
	mode, fd := handoverFromEnv()
	switch mode {
	case early.ModeTrial:
		return m.passTrial(fd)
	case early.ModeTakeOver:
		err = m.takeOver(fd)
	default:
		var cfg *config.Config
		if cfg, err = opts.Conf.Load(); err != nil {
			return err
		}
		if cfg.Single {
			return runSingle(cfg, opts)
		}
		err = m.start(cfg)
	}
	if err != nil {
		return err
	}
	return m.run()
}

// run follows start or takeOver, and returns when the server has stopped.
func (m *master) run() error {
	m.runFiles.Serve(m.dispatch)
	stopListening := m.listenForRemovals()
	m.loop()
	stopListening()
	m.cleanUp()
	return m.failure
}

func (m *master) start(cfg *config.Config) (err error) {
	if m.binary, err = binaryPath(); err != nil {
		return err
	}
	if m.runFiles, err = runfiles.Open(cfg.PID); err != nil {
		return err
	}
	m.opts.Conf.Path, m.history.Started = cfg.Path, time.Now()
	m.begin(&change{}, cfg)
	return nil
}

// loop handles one event at a time, and calls advance after each. It ends once the
// server is stopping and every child has been reaped.
func (m *master) loop() {
	timer := time.NewTimer(0)
	for m.advance(); !m.stopping || len(m.children) > 0; m.advance() {
		timer.Stop()
		if !m.wake.IsZero() {
			timer.Reset(time.Until(m.wake))
		}
		select {
		case event := <-m.events:
			event()
		case <-timer.C:
		case <-m.signals.child:
			m.reap()
		case <-m.signals.reload:
			m.request(false)
		case <-m.signals.upgrade:
			m.request(true)
		case <-m.signals.reopen:
			m.reopen(func(error) {})
		case sig := <-m.signals.stop:
			m.stopBySignal(sig)
		}
	}
}

// advance does whatever the facts now call for. Nothing here relies on having
// seen the events that led to them, so a new master can carry on from them.
func (m *master) advance() {
	m.wake = time.Time{}
	m.advanceChanges()
	m.fillSlots(m.current)
	m.watchWorkers()
	if m.current != nil { // the zones of a start that has failed are still to be saved
		m.retireGenerations()
	}
	m.tellWorkers()
	m.followStateFiles()
	m.keepRunFiles()
	m.sweepBoards()
	lost := m.logOut.TakeLost()
	if lost > 0 {
		m.log.Error("the master dropped log lines while nobody was reading them", "lines", lost)
	}
}

// sweepInterval is how long a series that a worker has released may keep its room.
const sweepInterval = time.Second

// sweepBoards runs on the loop, so that it cannot come between a handover and its exec. A sweep
// follows each event, such as a worker's getting ready, and more follow only if a worker needs them.
func (m *master) sweepBoards() {
	switch {
	case m.sweepAt.IsZero():
		m.sweepAt = m.after(sweepInterval)
	case m.due(m.sweepAt):
		m.sweepAt = time.Time{}
		if m.ledger.Sweep() {
			m.sweepAt = m.after(sweepInterval)
		}
	}
}

// due reports whether t has come, and otherwise has the loop wake by then. The
// zero time never comes.
func (m *master) due(t time.Time) bool {
	if t.IsZero() {
		return false
	}
	if !time.Now().Before(t) {
		return true
	}
	if m.wake.IsZero() || t.Before(m.wake) {
		m.wake = t
	}
	return false
}

// after returns the deadline that is d from now, and has the loop wake by then.
func (m *master) after(d time.Duration) time.Time {
	t := time.Now().Add(d)
	if m.due(t) {
		m.wake = t
	}
	return t
}

// post has the loop run event, unless it has ended.
func (m *master) post(event func()) {
	select {
	case m.events <- event:
	case <-m.done:
	}
}

// ask has the loop run question, and waits for it to have done so.
func (m *master) ask(ctx context.Context, question func()) error {
	answered := make(chan struct{})
	select {
	case m.events <- func() { question(); close(answered) }:
		<-answered
		return nil
	case <-m.done:
		return control.ErrStopping
	case <-ctx.Done():
		return ctx.Err()
	}
}
