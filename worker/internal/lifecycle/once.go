package lifecycle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/shm"
)

// The jobs' zone outlives binaries, so these keys and values are a stored format:
//
//	once1/GENERATION/NAME  "ok", or "failed " and the error's text
//	once1/NAME             the lock held while it runs
//	every1/NAME            when it last began, in decimal nanoseconds of
//	                       CLOCK_MONOTONIC; also the lock held while it runs
//	owed1/NAME             there from when it begins until it has finished: how many
//	                       workers have died in that run, with the one that is in it
//
// A different format takes a different digit.
const (
	onceRecord = "once1/%d/%s"
	onceLock   = "once1/%s"
	everyKey   = "every1/%s"
	owedKey    = "owed1/%s"

	clusterOnce = "" // the NAME of the check of the cluster's files; an app's cannot be empty

	onceFailed = "failed "
	maxName    = 200
	maxCause   = 1000
)

// reserveName refuses a name that is in use, as two jobs that shared one would take each other's turns.
func (r *Runtime) reserveName(call, name string) error {
	if name == "" || len(name) > maxName {
		return fmt.Errorf("%s %q: the name must have 1 to %d bytes", call, name, maxName)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.names[call+name] {
		return fmt.Errorf("%s %q: the name is already in use", call, name)
	}
	r.names[call+name] = true
	return nil
}

// Once runs fn in one worker of the generation, and gives its outcome to all.
func (r *Runtime) Once(name string, fn func(context.Context) error) error {
	r.duringSetup("Once", func() error { return nil }) // only to panic after setup: fn must not run under the lock
	if err := r.reserveName("Once", name); err != nil {
		return err
	}
	if err := r.once(name, fn); err != nil {
		return fmt.Errorf("once %q: %w", name, err)
	}
	return nil
}

func (r *Runtime) once(name string, fn func(context.Context) error) error {
	if r.env.verb != nil {
		return r.onceInVerb(name, fn)
	}
	jobs := r.face(config.JobsZone)
	record := fmt.Sprintf(onceRecord, r.env.Generation, name)
	// The lock is the same for all generations, so that a migration never runs
	// beside itself. A respawned worker must not queue behind a reload for it.
	if known, err := outcome(jobs, record); known {
		return err
	}
	lock, err := jobs.Lock(r.ctx, fmt.Sprintf(onceLock, name), 0)
	if err != nil {
		return err
	}
	defer r.unlock(lock)
	if known, err := outcome(jobs, record); known {
		return err
	}

	// If this process dies or is stopped here, the lock falls to a worker that finds no record.
	if !r.beginOnce() {
		return context.Canceled
	}
	defer r.endOnce()
	finished, err := r.runJob(r.env.Log.With("once", name), fn, func() {})
	if !finished {
		return cmp.Or(err, context.Canceled)
	}
	value := "ok"
	if err != nil {
		value = onceFailed + err.Error()
	}
	return errors.Join(err, jobs.Set(record, []byte(value[:min(len(value), maxCause)]), 0, shm.NoEvict()))
}

// beginOnce is enlist for a run of Once. It counts first, so that a run which Drain has not seen is refused.
func (r *Runtime) beginOnce() bool {
	r.onces.Add(1)
	if r.enlist() {
		return true
	}
	r.onces.Add(-1)
	return false
}

func (r *Runtime) endOnce() {
	r.onces.Add(-1)
	r.jobs.Done()
}

// outcome reports whether the run is settled, and how.
func outcome(jobs *shm.Zone, record string) (known bool, err error) {
	value, err := jobs.Get(record)
	if err != nil {
		return !errors.Is(err, shm.ErrNotFound), err
	}
	if cause, failed := strings.CutPrefix(string(value), onceFailed); failed {
		return true, errors.New(cause)
	}
	return true, nil
}

// forgetOldOnces runs once the generation serves, when no worker of an earlier
// one will start again.
func (r *Runtime) forgetOldOnces() {
	jobs := r.face(config.JobsZone)
	for key, err := range jobs.Keys() {
		if err != nil {
			return // the next generation tries again
		}
		var generation uint64
		if _, err := fmt.Sscanf(key, strings.TrimSuffix(onceRecord, "%s"), &generation); err == nil && generation < r.env.Generation {
			_ = jobs.Delete(key) // likewise
		}
	}
}

func (r *Runtime) unlock(lock *shm.Lock) {
	if err := lock.Unlock(); err != nil {
		r.env.Log.Error("cannot release a lock of the state zone", "error", err)
	}
}
