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

const (
	// lookAgain is how often the other workers look whether a run has ended.
	lookAgain = time.Second
	// maxDeaths is how many workers may die in one run before it is given up, since it may be what kills them.
	maxDeaths = 3
)

// EveryOnOne calls fn at each interval in one of the workers that serve.
func (r *Runtime) EveryOnOne(name string, interval time.Duration, fn func(context.Context) error) {
	err := r.reserveName("EveryOnOne", name)
	if bad := checkTimer(interval, fn); bad != nil {
		err = fmt.Errorf("EveryOnOne %q: %w", name, bad)
	}
	if err != nil {
		r.mistake(err)
		return
	}
	t := r.sharedTimer(name, interval, fn)
	r.startTimer(func() {
		for wait := time.Duration(0); r.await(time.After(wait)); {
			var err error
			if wait, err = t.takeTurn(); err != nil {
				wait = min(interval, lookAgain)
				if !errors.Is(err, shm.ErrLocked) {
					t.log.Error("cannot schedule a timer", "error", err)
				}
			}
		}
	})
}

// A sharedTimer is one worker's part in a timer of EveryOnOne.
//
// There is no leader to lose. The schedule is in the jobs' zone, every worker wakes when a run is
// due, and the first to get the lock moves the schedule on. Before that it marks a run as owed,
// and it removes the mark only when the run has finished. The others keep trying the lock while there
// is a mark. One that gets the lock and still finds the mark makes the run again, off the schedule.
type sharedTimer struct {
	runtime  *Runtime
	jobs     *shm.Zone
	log      *slog.Logger
	interval time.Duration
	fn       func(context.Context) error

	key, owedKey string
}

func (r *Runtime) sharedTimer(name string, interval time.Duration, fn func(context.Context) error) *sharedTimer {
	return &sharedTimer{
		runtime: r, jobs: r.face(config.JobsZone), log: r.env.Log.With("timer", name), interval: interval, fn: fn,
		key: fmt.Sprintf(everyKey, name), owedKey: fmt.Sprintf(owedKey, name),
	}
}

// standing is what the jobs' zone says of a sharedTimer.
type standing struct {
	dueIn  time.Duration // until the next run on the schedule
	isOwed bool          // a run has begun, and not finished
	deaths int           // the workers that have died in that run, if nobody holds the lock
}

func (s standing) isIdle() bool { return s.dueIn > 0 && !s.isOwed }

// read takes the schedule first, so that whoever sees it moved on sees the mark too.
func (t *sharedTimer) read() (s standing, err error) {
	since, err := sinceLastRun(t.jobs, t.key)
	if err != nil {
		return s, err
	}
	s.dueIn = t.interval - since
	mark, err := t.jobs.Get(t.owedKey)
	if errors.Is(err, shm.ErrNotFound) {
		return s, nil
	}
	if err != nil {
		return s, err
	}
	s.isOwed = true
	s.deaths, err = strconv.Atoi(string(mark))
	return s, err
}

// takeTurn makes a run if one is due or owed, and returns how long to wait before asking again.
func (t *sharedTimer) takeTurn() (time.Duration, error) {
	if s, err := t.read(); err != nil || s.isIdle() {
		return s.dueIn, err
	}
	lock, err := t.jobs.TryLock(t.key, 0)
	if err != nil {
		return 0, err
	}
	defer t.runtime.unlock(lock)
	s, err := t.read()
	switch {
	case err != nil || s.isIdle():
		return s.dueIn, err
	case s.dueIn > 0 && s.deaths >= maxDeaths:
		t.log.Error("a job waits for its next turn, since each worker that ran it has died", "deaths", s.deaths)
		return 0, t.jobs.Delete(t.owedKey)
	case s.deaths > 0:
		t.log.Warn("running a job again, since its worker died")
	case s.isOwed:
		t.log.Info("running a job again, since a drain cut it short")
	}
	if s.dueIn <= 0 {
		return 0, t.runOnSchedule(-s.dueIn)
	}
	if err := t.markOwed(s.deaths + 1); err != nil {
		return 0, err
	}
	return 0, t.run()
}

func (t *sharedTimer) runOnSchedule(late time.Duration) error {
	// Waking late must not shift the schedule, but missed runs are not made up for.
	if late > t.interval/2 {
		late = 0
	}
	if err := t.markOwed(1); err != nil {
		return err
	}
	if err := t.jobs.Set(t.key, encodeTime(hostClock()-late), 0, shm.NoEvict()); err != nil {
		return err
	}
	return t.run()
}

func (t *sharedTimer) run() (err error) {
	if t.runtime.fire(t.log, t.fn, func() { err = t.markOwed(0) }) {
		return t.jobs.Delete(t.owedKey)
	}
	return err
}

// markOwed is given the count that will be true if this worker writes no other.
func (t *sharedTimer) markOwed(deaths int) error {
	return t.jobs.Set(t.owedKey, []byte(strconv.Itoa(deaths)), 0, shm.NoEvict())
}

// sinceLastRun starts the schedule if there is none.
func sinceLastRun(jobs *shm.Zone, key string) (time.Duration, error) {
	value, err := jobs.Get(key)
	if errors.Is(err, shm.ErrNotFound) {
		if err = jobs.Add(key, encodeTime(hostClock()), 0, shm.NoEvict()); errors.Is(err, shm.ErrExists) {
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
