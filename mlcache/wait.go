package mlcache

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/prong/prong/internal/l2"
)

// obstacle is another caller's load of a key. At most one field is set.
type obstacle[V any] struct {
	flight     *flight[V] // in this process
	lockHolder *l2.Holder // in another process, or a Refresh
}

func (o obstacle[V]) exists() bool { return o.flight != nil || o.lockHolder != nil }

// blocked is a miss and the load that it has to wait for.
type blocked[V any] struct {
	*miss[V]
	obstacle obstacle[V]
}

// waitLimit is when a miss stops waiting for other loads. Times are the zone's.
type waitLimit struct {
	startedAt int64 // of the first wait, or 0 before it
	deadline  int64
	awaited   l2.LoadStatus // of the load that the deadline was set for
}

// startWaiting starts the miss's LockTimeout, unless it has waited before.
func (m *miss[V]) startWaiting(now int64) {
	if m.wait.startedAt == 0 {
		m.wait = waitLimit{now, later(now, m.Times.LockTimeout), m.c.l2.LoadStatus(m.key, m.seen.Stamp)}
	}
}

// extended returns the limit for a miss that has reached its deadline. If the load that it began to
// wait for was cut short, the one that took its place is given the whole of LockTimeout; otherwise one
// caller's leaving would fail the others. Two things keep that from holding a caller for long: a load
// that failed earns no more time, and neither does one that starts LockExpiry after the first wait.
func (m *miss[V]) extended(now int64) waitLimit {
	w, lease := m.wait, m.Times.LockExpiry
	current := m.c.l2.LoadStatus(m.key, m.seen.Stamp)
	if current.SameLoad(w.awaited) || current.FailedSince(w.awaited) {
		return w
	}
	began := current.LeaseEnd - int64(lease)
	if began < w.startedAt || began > now { // the lock is free, or its holder's lease is not ours
		began = now
	}
	began = min(began, later(w.startedAt, lease))
	return waitLimit{w.startedAt, max(w.deadline, later(began, m.Times.LockTimeout)), current}
}

// later is the time d after t. It does not wrap.
func later(t int64, d time.Duration) int64 { return t + min(int64(d), math.MaxInt64-t) }

// awaitAll waits for each obstacle in turn, and returns the misses that still have no outcome.
func (c *Cache[V]) awaitAll(ctx context.Context, all []blocked[V], blockedAt int64) (unanswered []*miss[V]) {
	if c.tracer != nil {
		misses := make([]*miss[V], len(all))
		for i, b := range all {
			misses[i] = b.miss
		}
		defer c.traceWait(ctx, misses)()
	}
	for _, b := range all {
		b.outcome = b.await(ctx, blockedAt)
		if b.outcome.isSet() {
			b.finishFlight(verdict[V]{})
		} else {
			unanswered = append(unanswered, b.miss)
		}
	}
	return unanswered
}

// await sleeps until the obstacle is gone, the wait's deadline has come or ctx has ended. Only a miss
// that was still blocked at its deadline times out: after a sleep, it first tries the claim again.
func (b blocked[V]) await(ctx context.Context, blockedAt int64) outcome[V] {
	if blockedAt >= b.wait.deadline {
		b.wait = b.extended(blockedAt)
	}
	switch {
	case b.softDeadline != 0 && blockedAt >= b.softDeadline:
		return b.softTimeOut()
	case blockedAt >= b.wait.deadline:
		return b.timeOut()
	case b.obstacle.flight != nil:
		return b.follow(ctx, b.obstacle.flight)
	}
	return b.awaitLock(ctx, b.obstacle.lockHolder)
}

// wakeAt is the first of the miss's deadlines.
func (m *miss[V]) wakeAt() int64 {
	if m.softDeadline != 0 {
		return min(m.softDeadline, m.wait.deadline)
	}
	return m.wait.deadline
}

// follow sleeps until a flight of this process has finished, and shares its outcome.
func (m *miss[V]) follow(ctx context.Context, f *flight[V]) outcome[V] {
	// Wake when the leader's lease ends, too: from then on a new load may start.
	now := m.c.l2.Now()
	leaseEnd := later(now, m.Times.LockExpiry)
	if claim := f.claim.Load(); claim != nil && (now < claim.Expires || !f.mayComeFromItsLoader(m.wait.startedAt, claim)) {
		leaseEnd = claim.Expires
	}
	timer := time.NewTimer(time.Duration(min(m.wakeAt(), leaseEnd) - now))
	defer timer.Stop()
	select {
	case <-f.done:
	case <-timer.C:
	case <-ctx.Done():
	}
	select {
	case <-f.done:
		if f.shared.isSet() && f.isNewEnoughFor(m) {
			return f.shared
		}
		if f.ending == l2.Private {
			m.awaited = l2.Private
		}
	default:
	}
	return m.afterSleep(ctx)
}

// awaitLock sleeps until the holder of the key's lock has let go or died, or its lease has ended.
func (m *miss[V]) awaitLock(ctx context.Context, holder *l2.Holder) outcome[V] {
	holder.Wait(ctx.Done(), m.wakeAt())
	o := m.afterSleep(ctx)
	if !o.isSet() && m.purpose != toRefresh {
		m.awaited = holder.Ending()
	}
	if m.awaited == l2.Private {
		m.finishFlight(verdict[V]{ending: l2.Private}) // its followers need not wait for one more such load
	}
	return o
}

func (m *miss[V]) afterSleep(ctx context.Context) outcome[V] {
	if err := ctx.Err(); err != nil {
		return m.giveUp(err)
	}
	return m.reread()
}

// timeOut is the outcome of a miss that has waited for all of LockTimeout.
func (m *miss[V]) timeOut() outcome[V] {
	m.c.counters.LockTimeouts.Add(1)
	err := fmt.Errorf("%w after %v", ErrLockTimeout, m.Times.LockTimeout)
	return m.lastResort("another load is too slow, serving the stale value", err)
}

// giveUp is the outcome of a miss whose caller's context has ended. A caller whose deadline has passed
// still wants an answer, and a stale one may do. One that was cancelled wants none.
func (m *miss[V]) giveUp(err error) outcome[V] {
	if !m.settlesForStale() || !errors.Is(err, context.DeadlineExceeded) {
		return outcome[V]{err: err}
	}
	return m.lastResort("the caller's deadline has passed, serving the stale value", err)
}

// settlesForStale reports whether a miss that is out of time would rather have the expired entry than an error.
func (m *miss[V]) settlesForStale() bool {
	return m.purpose == toAnswer && (m.resurrects() || m.Times.SoftTimeout > 0)
}

// lastResort answers a miss that is out of time with whatever L2 has, or else with err. It reads L2
// anew, since the entry that was there before the wait may have been replaced.
func (m *miss[V]) lastResort(warning string, err error) outcome[V] {
	if o := m.reread(); o.isSet() {
		return o
	}
	if m.settlesForStale() {
		if o := m.stale(); o.isSet() {
			m.c.warn(warning, m.key.Name, err)
			return o
		}
	}
	return outcome[V]{err: err}
}
