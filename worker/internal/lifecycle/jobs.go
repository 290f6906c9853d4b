package lifecycle

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/prong/prong/internal/protocol/workermsg"
)

// This file has what Once, Every and EveryOnOne have in common: how a drain treats them.
//
// No job begins once the worker drains. One that is running keeps a live context, as a request
// does, until worker_shutdown_timeout. So the runtime's context ends under a job only at that time.

// enlist has the drain wait for the caller until it calls r.jobs.Done. It reports false if the drain has begun.
func (r *Runtime) enlist() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.isDraining() {
		return false
	}
	r.jobs.Add(1)
	return true
}

func (r *Runtime) isDraining() bool {
	select {
	case <-r.draining:
		return true
	default:
		return false
	}
}

// runJob calls fn for a caller that has enlisted, and returns when fn has.
//
// If the drain keeps fn from finishing, runJob logs that and calls cutShort. It does both before it
// waits for fn, since the process may exit first. What fn then returns says nothing of its work.
func (r *Runtime) runJob(log *slog.Logger, fn func(context.Context) error, cutShort func()) (finished bool, err error) {
	result := make(chan error, 1)
	go func() { result <- protect(func() error { return fn(r.ctx) }) }()
	select {
	case err = <-result:
		result <- err
	case <-r.ctx.Done():
	}
	switch {
	case r.ctx.Err() != nil:
		log.Warn("worker_shutdown_timeout cut a job short")
	case r.isDraining() && errors.Is(err, context.Canceled):
		log.Info("a job gave way to the drain")
	default:
		return true, err
	}
	cutShort()
	return false, <-result
}

// endJobs waits for the jobs and the calls of w.Go until the drain's time is up, and then ends the
// runtime's context. It reports whether they have all returned.
func (r *Runtime) endJobs() (returned bool) {
	jobsDone := make(chan struct{})
	go func() {
		r.jobs.Wait()
		close(jobsDone)
	}()
	select {
	case <-jobsDone:
	case <-time.After(time.Until(r.drainEnds)):
	}
	r.calls.endWhenIdle(time.Until(r.drainEnds), r.cutBy()) // second, since a job may call w.Go
	latest := time.Now().Add(workermsg.ExitGrace / 4)
	select {
	case <-jobsDone:
		return r.calls.wait(time.Until(latest))
	case <-time.After(time.Until(latest)):
		return false
	}
}
