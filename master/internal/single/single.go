package single

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/resource/state"
	"github.com/prong/prong/master/internal/admin"
	"github.com/prong/prong/master/internal/early"
	"github.com/prong/prong/master/internal/report"
)

// A single is the server.
//
// The fields that are not atomic are all set before any other goroutine can see them.
type single struct {
	version string
	stdout  io.Writer
	cfg     *config.Config
	flags   []control.Flag
	started time.Time
	notices []string

	link    local.Link
	admin   resource.Listener // nil without admin_listen
	ledger  metrics.Ledger
	account *metrics.Account

	claims   state.Files
	restored map[string]metrics.StateStatus // by zone

	stops    chan stopRequest
	ready    atomic.Bool
	stopping atomic.Bool
}

type stopRequest struct {
	cause string
	now   bool // without waiting for the worker
}

// Run returns once the server has been stopped, or with the reason why it has failed. version names
// the binary in the status, and stdout gets the banner.
func Run(cfg *config.Config, flags []control.Flag, worker func(*local.Link), version string, stdout io.Writer) error {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGQUIT)
	s := &single{version: version, stdout: stdout, cfg: cfg, flags: flags, started: time.Now(), stops: make(chan stopRequest, 1)}

	// First, so that a second server is refused by name before it touches anything.
	controls, err := openControls(s)
	if err != nil {
		return err
	}
	var answer control.Response // to the stop verb
	defer func() { controls.close(answer) }()
	defer s.close()
	if err := s.open(controls.heldPIDFile()); err != nil {
		return err
	}
	controls.serve()
	if s.admin != nil {
		defer admin.Serve(s.admin, admin.Source{Status: s.status, Serving: s.countServing}, s.link.Log).Close()
	}

	runtime.GOMAXPROCS(cfg.WorkerThreads)
	err = s.runWorker(worker, signals, controls)
	s.link.FlushLogs() // a worker that was not waited for has not
	answer, lost := report.Unsaved(s.saveZones(controls), s.link.Log)
	if err = errors.Join(err, lost); err == nil {
		s.link.Log.Info("stopped")
	}
	return err
}

// runWorker returns when the worker has ended, or when a stop says not to wait for that.
func (s *single) runWorker(worker func(*local.Link), signals <-chan os.Signal, controls *controls) (failure error) {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		worker(&s.link) // a failure is reported, with its cause
	}()
	var stopBegan time.Time
	for {
		var stop stopRequest
		select {
		case <-ended:
			return failure
		case m := <-s.link.Reports:
			failure = errors.Join(failure, s.hear(m, controls))
			continue
		case stop = <-s.stops:
		case sig := <-signals:
			stop = stopRequest{cause: sig.String(), now: s.stopping.Load() && time.Since(stopBegan) >= early.SameStop}
		}
		if s.stopping.Load() && !stop.now {
			continue
		}
		s.link.Log.Info("stopping", "cause", stop.cause, "drain", !stop.now)
		if stop.now {
			return nil
		}
		stopBegan = time.Now()
		s.stopping.Store(true)
		controls.notify(report.StoppingNotice(s.cfg))
		s.link.Orders <- workermsg.Message{Type: workermsg.Drain}
	}
}

// hear acts on a report of the worker's, and returns the cause if it has failed.
func (s *single) hear(m workermsg.Message, controls *controls) error {
	switch m.Type {
	case workermsg.Ready:
		if s.stopping.Load() {
			return nil
		}
		s.link.Orders <- workermsg.Message{Type: workermsg.Accept}
		s.ready.Store(true)
		for _, notice := range s.notices {
			s.link.Log.Warn(notice)
		}
		s.link.Log.Info("start complete", "pid", os.Getpid())
		report.Banner(s.stdout, filepath.Base(os.Args[0]), "1, in this process", s.cfg)
		controls.notify("READY=1")
	case workermsg.Draining:
		// The worker has closed its copies. A connection that nobody will accept is better
		// refused than queued.
		s.closeSockets()
	case workermsg.Done:
		controls.done(m)
	case workermsg.Failed:
		return errors.New(m.Error)
	}
	return nil
}

func (s *single) status(context.Context) (metrics.Status, error) {
	stage, health := s.health()
	worker := metrics.WorkerStatus{PID: os.Getpid(), Generation: 1, State: stage, Started: s.started, Account: s.account}
	status := metrics.Status{
		PID: os.Getpid(), Build: s.version, Started: s.started, Stopping: stage == metrics.Draining,
		Generation: 1, Workers: []metrics.WorkerStatus{worker}, Health: &health,
	}
	report.Complete(&status, s.cfg, s.link.Zones, s.restored, &s.ledger)
	return status, nil
}

// health returns the worker's stage, and the verdict on the server.
func (s *single) health() (string, metrics.Health) {
	switch {
	case s.stopping.Load():
		return metrics.Draining, metrics.Health{State: metrics.Stopping, Wanted: 1}
	case s.ready.Load():
		return metrics.Serving, metrics.Health{State: metrics.Serving, Wanted: 1, Healthy: 1}
	}
	return metrics.Starting, metrics.Health{State: metrics.Starting, Wanted: 1}
}

func (s *single) countServing(context.Context) (int, error) {
	_, health := s.health()
	return health.Healthy, nil
}
