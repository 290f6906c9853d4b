package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/internal/resource"
)

// A verb is what a runtime has besides when it runs one of the app's verbs.
//
// Such a runtime stays in setup throughout, so a verb may call the app's own setup to build what it
// needs. It never starts, so the routes and timers of that setup do nothing.
//
// The master does not know of the process. So it cannot pass on the zones of a reload that moves
// a cache, as it does to workers. A verb that has used the zones is ended when it sees such a reload
// announced, and until then l2 refuses its writes.
type verb struct {
	*local.Visit
	generations *l2.Generations // nil without a server
	hasFailedGo atomic.Bool
}

// lookForReload is how often a verb looks whether its zones are still the server's.
const lookForReload = 50 * time.Millisecond

var errOtherZones = errors.New("a reload has given the server other zones meanwhile: run the verb again")

// RunVerb calls run, and returns when that and its calls of w.Go have ended.
func RunVerb(ctx context.Context, visit *local.Visit, run func(context.Context, *Runtime) error) (err error) {
	v := &verb{Visit: visit}
	env := Env{Conf: visit.Conf, Zones: visit.Zones, Board: metrics.Detached(), Logs: resource.Logs{Log: visit.Log}, verb: v}
	if env.Conf == nil {
		if env.Conf, err = config.Parse("", "."); err != nil {
			return err
		}
	}
	env.Count = env.Conf.WorkerProcesses
	r := New(env)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if visit.NoServer == nil {
		if v.generations, err = joinGenerations(env); err != nil {
			return err
		}
		if err := errors.Join(visit.Others.Tell(v.generations, env.Zones, visit.Files), r.joinCluster()); err != nil {
			return err
		}
		go v.watchForReload(ctx, cancel)
	}
	context.AfterFunc(ctx, func() { r.calls.end("the verb's end") })

	err = protect(func() (err error) {
		defer recoverRefusal(&err)
		return run(ctx, r)
	})
	if cause := context.Cause(ctx); cause != nil && errors.Is(err, context.Canceled) && !errors.Is(err, cause) {
		err = fmt.Errorf("%w: %w", err, cause)
	}
	r.Drain()
	slow := time.AfterFunc(time.Second, r.calls.logAwaited)
	r.waitForGo(ctx)
	slow.Stop()
	if complete := r.Finish(); err == nil && (!complete || v.hasFailedGo.Load()) {
		err = errors.New("a call of w.Go has failed, or was cut short")
	}
	if v.isOutdated() && !errors.Is(err, errOtherZones) {
		err = errors.Join(err, errOtherZones)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return errors.Join(append(r.mistakes, err)...)
}

// logAwaited names the calls of w.Go that are running. A verb waits for them without a limit, and
// one that setup has started may itself be waiting for its context to end.
func (c *calls) logAwaited() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for of, n := range c.running {
		if of.cache == "" {
			c.log.Info("waiting for a call of w.Go", "func", funcName(of.pc), "calls", n)
		}
	}
}

func (v *verb) isOutdated() bool { return v.HasUsedZones.Load() && v.generations.IsOutdated() }

func (v *verb) watchForReload(ctx context.Context, cancel context.CancelCauseFunc) {
	for tick := time.Tick(lookForReload); !v.isOutdated(); {
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
	}
	cancel(errOtherZones)
}

// useZones comes before the app is given anything that lies in the zones. It fails only in a verb.
func (r *Runtime) useZones(what string) error {
	v := r.env.verb
	switch {
	case v == nil:
		return nil
	case v.NoServer != nil:
		return fmt.Errorf("%s needs the server: %w", what, v.NoServer)
	}
	v.HasUsedZones.Store(true)
	if v.isOutdated() {
		return errOtherZones
	}
	return nil
}

// Settings returns the conf, for the app's own settings in it.
func (r *Runtime) Settings() *config.Config {
	if err := r.checkConf(); err != nil {
		panic(refusal{err})
	}
	return r.env.Conf
}

// checkConf fails only in a verb that has an empty conf in place of one that it could not read.
func (r *Runtime) checkConf() error {
	if v := r.env.verb; v != nil && v.NoConf != nil {
		return fmt.Errorf("no server is running, and the conf cannot be read: %w", v.NoConf)
	}
	return nil
}

// onceInVerb runs fn each time, but never beside a worker's run of it.
func (r *Runtime) onceInVerb(name string, fn func(context.Context) error) error {
	if r.env.verb.NoServer == nil {
		lock, err := r.face(config.JobsZone).Lock(r.ctx, fmt.Sprintf(onceLock, name), 0)
		if err != nil {
			return err
		}
		defer r.unlock(lock)
	}
	return fn(r.ctx)
}

// A refusal is the panic of a call that has no error to return. It ends a verb as an error would.
type refusal struct{ error }

func recoverRefusal(err *error) {
	switch cause := recover().(type) {
	case nil:
	case refusal:
		*err = cause.error
	default:
		panic(cause)
	}
}
