package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/shm"
)

// Every calls fn at each interval while the worker serves.
func (r *Runtime) Every(interval time.Duration, fn func(context.Context) error) {
	if err := checkTimer(interval, fn); err != nil {
		r.mistake(fmt.Errorf("Every: %w", err))
		return
	}
	log := r.env.Log.With("every", interval)
	r.startTimer(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for r.await(ticker.C) {
			r.fire(log, fn)
		}
	})
}

// EveryOnOne calls fn at each interval in one of the workers that serve.
//
// There is no leader to lose. The schedule is in the state zone, every worker
// wakes when a run is due, and the first to get the lock moves the schedule on.
func (r *Runtime) EveryOnOne(name string, interval time.Duration, fn func(context.Context) error) {
	err := r.reserveName("EveryOnOne", name)
	if bad := checkTimer(interval, fn); bad != nil {
		err = fmt.Errorf("EveryOnOne %q: %w", name, bad)
	}
	if err != nil {
		r.mistake(err)
		return
	}
	log := r.env.Log.With("timer", name)
	r.startTimer(func() {
		for wait := time.Duration(0); r.await(time.After(wait)); {
			var err error
			if wait, err = r.takeTurn(fmt.Sprintf(everyKey, name), interval, func() { r.fire(log, fn) }); err != nil {
				wait = min(interval, time.Second)
				if !errors.Is(err, shm.ErrLocked) {
					log.Error("cannot schedule a timer", "error", err)
				}
			}
		}
	})
}

// takeTurn calls run if it is due, and returns how long to wait before asking again.
func (r *Runtime) takeTurn(key string, interval time.Duration, run func()) (time.Duration, error) {
	state := r.env.Zones[config.StateZone]
	if since, err := sinceLastRun(state, key); err != nil || since < interval {
		return interval - since, err
	}
	lock, err := state.TryLock(key, 0)
	if err != nil {
		return 0, err
	}
	defer r.unlock(lock)
	since, err := sinceLastRun(state, key)
	if err != nil || since < interval {
		return interval - since, err
	}
	// Waking late must not shift the schedule, but missed runs are not made up for.
	late := since - interval
	if late > interval/2 {
		late = 0
	}
	if err := state.Set(key, encodeTime(hostClock()-late), 0, shm.NoEvict()); err != nil {
		return 0, err
	}
	run()
	return 0, nil
}

// sinceLastRun starts the schedule if there is none.
func sinceLastRun(state *shm.Zone, key string) (time.Duration, error) {
	value, err := state.Get(key)
	if errors.Is(err, shm.ErrNotFound) {
		if err = state.Add(key, encodeTime(hostClock()), 0, shm.NoEvict()); errors.Is(err, shm.ErrExists) {
			err = nil
		}
		return 0, err
	}
	if err != nil {
		return 0, err
	}
	last, err := strconv.ParseInt(string(value), 10, 64)
	return hostClock() - time.Duration(last), err
}

// hostClock is the same in every process, which time.Now's monotonic part is not.
func hostClock() time.Duration { return time.Duration(sys.Now()) }

func encodeTime(t time.Duration) []byte { return strconv.AppendInt(nil, int64(t), 10) }

func checkTimer(interval time.Duration, fn func(context.Context) error) error {
	if interval <= 0 {
		return fmt.Errorf("the interval is %v, and must be above zero", interval)
	}
	if fn == nil {
		return errors.New("the function is nil")
	}
	return nil
}

// startTimer runs loop from when the worker serves, if it ever does.
func (r *Runtime) startTimer(loop func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.isDraining() {
		return
	}
	r.timers.Go(func() {
		select {
		case <-r.started:
			loop()
		case <-r.draining:
		}
	})
}

// await reports false once the worker drains, even if the tick has come too.
func (r *Runtime) await(tick <-chan time.Time) bool {
	select {
	case <-tick:
	case <-r.draining:
	}
	return !r.isDraining()
}

func (r *Runtime) isDraining() bool {
	select {
	case <-r.draining:
		return true
	default:
		return false
	}
}

func (r *Runtime) fire(log *slog.Logger, fn func(context.Context) error) {
	err := protect(func() error { return fn(r.ctx) })
	if stopped := r.ctx.Err(); err != nil && (stopped == nil || !errors.Is(err, stopped)) {
		log.Error("a timer failed", "error", err)
	}
}
