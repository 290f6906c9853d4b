package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/worker/internal/httpserver"
	"github.com/prong/prong/worker/internal/tlsserver"
)

// Env is what a worker is given. Balance may be nil.
type Env struct {
	Conf        *config.Config
	Slot, Count int
	Generation  uint64
	Zones       map[string]*zone.Zone // all of Conf.Zones
	Board       *metrics.Board
	resource.Logs
	TLS     map[string]*tlsserver.Settings // by server, for those with an ssl listener; nil if the conf's TLS is not used
	Balance *httpserver.Balance
	// Changed is told of each cached value that a caller has changed. If it is nil, the log is, where the environment asks for that.
	Changed func(cacheopt.Change)

	verb *verb // nil in a worker
}

// Runtime is one worker's servers, caches and timers.
//
// It has no exported field, since worker.Worker is defined as this type.
type Runtime struct {
	env     Env
	owner   *cacheopt.Owner // of the caches in its zones
	ctx     context.Context
	servers []*Server // one for each server block
	serving []service // the same, once Start has run; nil until then

	started   chan struct{}
	draining  chan struct{} // closed under mu, so that no job joins after endJobs has begun to wait
	announced chan struct{} // what the app sees of draining
	drainEnds time.Time     // set by Drain
	calledOff bool          // likewise: the worker never served, so its work gets only a moment
	jobs      sync.WaitGroup
	onces     atomic.Int32 // the runs of Once that are under way here

	calls, exitCalls *calls // of w.Go, before and after the context has ended

	mu       sync.Mutex // guards the rest; no code of the app's runs under it
	setUp    bool
	mistakes []error // made during setup, in calls that return no error
	onExit   []func()
	names    map[string]bool // those given to Once and EveryOnOne, and the calls of CopyMetrics
	buses    map[string]*ipc.Bus
	caches   map[string]*openCache
	cluster  *cluster.Node
}

// New returns a runtime that is ready for Setup.
func New(env Env) *Runtime {
	r := &Runtime{
		env:       env,
		started:   make(chan struct{}),
		draining:  make(chan struct{}),
		announced: make(chan struct{}),
		names:     make(map[string]bool),
		buses:     make(map[string]*ipc.Bus),
		caches:    make(map[string]*openCache),
	}
	withConf := config.NewContext(context.Background(), env.Conf)
	r.calls, r.exitCalls = newCalls(withConf, env.Log), newCalls(withConf, env.Log)
	r.ctx = r.calls.ctx
	r.ownCaches()
	for i := range env.Conf.Servers {
		r.servers = append(r.servers, &Server{runtime: r, conf: &env.Conf.Servers[i]})
	}
	return r
}

// Env returns what the worker was given.
func (r *Runtime) Env() *Env { return &r.env }

// Context ends when the worker's requests, jobs and calls of w.Go have.
func (r *Runtime) Context() context.Context { return r.ctx }

// Setup runs the app's setup and reports all that was wrong with it.
func (r *Runtime) Setup(setup func(*Runtime) error) error {
	if r.env.Slot == 0 {
		for _, fault := range r.env.Conf.Waived {
			r.env.Log.Warn("the running master accepts a conf that this binary refuses: mend it before the next start", "error", fault)
		}
	}
	if err := r.joinCluster(); err != nil {
		return err
	}
	err := protect(func() error { return setup(r) })
	r.mu.Lock()
	r.setUp = true
	err = errors.Join(append(r.mistakes, err)...)
	r.mu.Unlock()
	if err != nil {
		return err
	}
	return protect(r.buildServers)
}

// Listeners are a worker's listening sockets, by the name of their server.
type Listeners map[string][]*httpserver.Listener

// Start serves on the listeners, which it takes over, and starts the timers.
func (r *Runtime) Start(listeners Listeners) {
	for _, s := range r.servers {
		server := s.newServer()
		for _, l := range listeners[s.conf.Name] {
			server.Serve(l)
		}
		r.serving = append(r.serving, server)
	}
	close(r.started)
	r.jobs.Go(r.forgetOldOnces)
}

// Drain stops the worker from taking connections and from starting jobs. It reports whether
// the worker has worker_shutdown_timeout for its work, as it does if it serves or is in Once.
func (r *Runtime) Drain() (hasWork bool) {
	r.drainEnds = time.Now().Add(r.env.Conf.WorkerShutdownTimeout)
	for _, server := range r.serving {
		server.Drain() // first, so that a handler which Draining wakes gives its connection's last answer
	}
	r.mu.Lock()
	close(r.draining)
	node := r.cluster
	r.mu.Unlock()
	r.announceDrain()
	if node != nil {
		node.Drain()
	}
	// Finish follows setup, which may itself be waiting for the context to end.
	switch {
	case r.serving != nil, r.env.verb != nil:
		return true
	case r.onces.Load() > 0:
		r.env.Log.Info("waiting for Once to finish", "worker_shutdown_timeout", r.env.Conf.WorkerShutdownTimeout)
		go r.endJobs()
		return true
	}
	r.calledOff, r.drainEnds = true, time.Now().Add(workermsg.ExitGrace/4)
	go r.endJobs()
	return false
}

// Draining is closed by Drain, or soon after it if the app has a listener.
func (r *Runtime) Draining() <-chan struct{} { return r.announced }

// Finish follows Drain. It waits for requests, jobs and calls of w.Go until worker_shutdown_timeout,
// then runs the exit hooks and closes what the runtime opened. It reports whether
// they have all returned.
func (r *Runtime) Finish() (complete bool) {
	ctx, cancel := context.WithDeadline(context.Background(), r.drainEnds)
	defer cancel()
	<-r.announced
	cut := 0
	for _, server := range r.serving {
		cut += server.Wait(ctx)
	}
	if cut > 0 {
		r.env.Log.Warn("worker_shutdown_timeout cut connections short", "connections", cut)
	}
	r.env.FlushLogs() // now, as a hook may never return
	jobsReturned := r.endJobs()
	for hook := r.popHook(); hook != nil; hook = r.popHook() {
		if err := protect(func() error { hook(); return nil }); err != nil {
			r.env.Log.Error("an exit hook failed", "error", err)
		}
	}
	callsReturned := r.endExitCalls()
	r.closeCaches()
	return cut == 0 && jobsReturned && callsReturned
}

// OnExit adds a hook for Finish.
func (r *Runtime) OnExit(hook func()) {
	if hook == nil {
		r.mistake(errors.New("OnExit: the function is nil"))
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.onExit = append(r.onExit, hook)
}

func (r *Runtime) popHook() (hook func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if n := len(r.onExit); n > 0 {
		hook, r.onExit = r.onExit[n-1], slices.Clip(r.onExit[:n-1])
	}
	return hook
}

// mistake fails setup. Later, when nothing could return the error, it panics.
func (r *Runtime) mistake(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.setUp {
		panic(err)
	}
	r.mistakes = append(r.mistakes, err)
}

var errGoexit = errors.New("runtime.Goexit was called")

// protect calls code of the app's, and turns a panic or a Goexit into an error.
func protect(fn func() error) error {
	result := make(chan error, 1)
	go guard(func() error {
		err := fn()
		if err != nil { // its methods are the app's too, and those of a nil pointer panic
			_, _ = err.Error(), errors.Is(err, errGoexit)
		}
		return err
	}, func(err error) { result <- err })
	return <-result
}

// guard gives done the error of fn, or one for its panic or Goexit. It needs a goroutine of its own, which a Goexit ends.
func guard(fn func() error, done func(error)) {
	err := errGoexit
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
		done(err)
	}()
	err = fn()
}
