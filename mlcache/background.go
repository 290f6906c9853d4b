package mlcache

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/loadctx"
)

// This file has the loads that outlive their caller: those of StaleWhileRevalidate and RefreshAhead,
// for which nobody waits, and those of SoftTimeout, for which the caller waits a while.

// maxInBackground is how many loads one handle of a cache runs in the background at once. Beyond that
// a stale value is served without one, and a later read starts it. A queue would keep every caller's request.
const maxInBackground = 100

// permits is a semaphore.
type permits chan struct{}

func (p permits) tryTake() bool {
	select {
	case p <- struct{}{}:
		return true
	default:
		return false
	}
}

// take waits for a permit, but no longer than ctx lasts or, unless it is nil, than late is silent.
func (p permits) take(ctx context.Context, late <-chan time.Time) bool {
	if p.tryTake() {
		return true
	}
	select {
	case p <- struct{}{}:
		return true
	case <-late:
	case <-ctx.Done():
	}
	return false
}

func (p permits) giveBack() { <-p }

// mayOutlive reports whether a load may go on after its caller has returned.
func (c *Cache[V]) mayOutlive(caller context.Context) bool {
	may := loadctx.IsLasting(caller)
	if !may {
		c.warn("not loading in the background", "", fmt.Errorf(
			"the caller's %T is or descends from a request that its framework will reuse: pass a context that lasts", caller))
	}
	return may
}

// inBackground runs work on a goroutine of its own, with the caller's values, until the cache is closed
// or its worker's drain has run out of time. It takes over one of the permits of c.inProgress.
// The channel is closed when work has ended.
func (c *Cache[V]) inBackground(caller context.Context, work func(context.Context)) <-chan struct{} {
	values, done := loadctx.Detach(caller), make(chan struct{})
	if c.tracer != nil {
		values = c.tracer.Detach(values)
	}
	until, ended := context.Background(), func() {}
	if c.owner != nil {
		until, ended = c.owner.BeginLoad(c.name)
	}
	background.Go(values, func(ctx context.Context) {
		defer ended()
		defer close(done)
		defer c.inProgress.giveBack()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(c.open, cancel)()
		defer context.AfterFunc(until, cancel)()
		work(ctx)
	})
	return done
}

// settler is settle, or the part of it that follows the claim.
type settler[V any] func(context.Context, []*miss[V], eitherLoader[V])

// loadUnattended is the work of the background for misses that each lead a flight.
func (c *Cache[V]) loadUnattended(ctx context.Context, own []*miss[V], load eitherLoader[V], settle settler[V]) {
	defer finishAfterGoexit(own)
	// Nobody else can end this load, so it lasts no longer than its lock.
	ctx, cancel := context.WithTimeout(ctx, own[0].Times.LockExpiry)
	defer cancel()
	settle(ctx, own, load)
	isCutShort := c.isClosed() || errors.Is(ctx.Err(), context.Canceled)
	for _, m := range own {
		if m.outcome.err != nil && !isCutShort {
			c.warn("background load failed", m.key.Name, m.outcome.err)
		}
	}
}

// revalidate loads in the background those of the keys that nobody is loading. Their callers have an answer.
func (c *Cache[V]) revalidate(caller context.Context, answered []*miss[V], load eitherLoader[V]) {
	if len(answered) == 0 || !c.inProgress.tryTake() {
		return
	}
	// Here rather than on the goroutine, or a burst of reads would start one each.
	own := c.leadUnloaded(answered)
	if len(own) == 0 {
		c.inProgress.giveBack()
		return
	}
	c.inBackground(caller, func(ctx context.Context) { c.loadUnattended(ctx, own, load, c.settle) })
}

// leadUnloaded starts a flight for each of the keys that nobody is loading, and returns their leaders.
func (c *Cache[V]) leadUnloaded(answered []*miss[V]) (own []*miss[V]) {
	// The caller has its answer, and waits for nobody. In doubt a flight is started, and settle looks again.
	defer zone.SetPatience(zone.SetPatience(zone.Patience{Until: 1}))
	for _, m := range answered {
		if m.recentFailure() != nil || c.l2.IsLoading(m.key, m.seen.Stamp) {
			continue
		}
		if f, leads := c.flights.join(m); leads {
			own = append(own, &miss[V]{lookup: m.lookup, purpose: toRevalidate, replaces: m.replaces, flight: f})
		}
	}
	return own
}

// loadAside is fetchOrLoad for misses that all have a soft deadline. The load runs in the background, so
// that the caller can leave with the stale values. If one of those has gone by then, it waits on.
func (c *Cache[V]) loadAside(ctx context.Context, claimed []*miss[V], load eitherLoader[V]) {
	if late := claimed[0].softTimer(); !c.inProgress.take(ctx, late) {
		c.fetchOrLoad(ctx, answerWithoutLoading(ctx, claimed), load)
		return
	}
	own := make([]*miss[V], len(claimed))
	for i, m := range claimed {
		own[i] = &miss[V]{lookup: m.lookup, purpose: toRevalidate, flight: m.flight, outcome: outcome[V]{err: errGoexit}}
		m.flight = nil
	}
	done := c.inBackground(ctx, func(ctx context.Context) { c.loadUnattended(ctx, own, load, c.fetchOrLoad) })
	claimed[0].aside = done
	defer c.traceWait(ctx, claimed)()
	late := claimed[0].softTimer()
	for unanswered := len(claimed); unanswered > 0; {
		var answer func(i int) outcome[V]
		select {
		case <-done:
			answer = func(i int) outcome[V] {
				claimed[i].isPrivate = own[i].isPrivate
				return own[i].outcome
			}
		case <-late:
			answer = func(i int) outcome[V] { return claimed[i].softTimeOut() }
		case <-ctx.Done():
			answer = func(i int) outcome[V] { return claimed[i].giveUp(ctx.Err()) }
		}
		for i, m := range claimed {
			if m.outcome.isSet() {
				continue
			}
			m.outcome = answer(i)
			if m.outcome.isSet() {
				unanswered--
			}
		}
	}
}

// answerWithoutLoading ends claimed misses that ran out of time before their load could start. It
// returns those that have no outcome even so.
func answerWithoutLoading[V any](ctx context.Context, claimed []*miss[V]) (unanswered []*miss[V]) {
	for _, m := range claimed {
		if m.outcome = m.outOfTime(ctx); m.outcome.isSet() {
			m.finishFlight(verdict[V]{})
		} else {
			unanswered = append(unanswered, m)
		}
	}
	return unanswered
}

// softTimer fires at the miss's soft deadline. It is nil if there is none.
func (m *miss[V]) softTimer() <-chan time.Time {
	if m.softDeadline == 0 {
		return nil
	}
	return time.After(time.Duration(m.softDeadline - m.c.l2.Now()))
}

// outOfTime is the outcome of a miss whose load could not start before its context or its SoftTimeout ended.
func (m *miss[V]) outOfTime(ctx context.Context) outcome[V] {
	if err := ctx.Err(); err != nil {
		return m.giveUp(err)
	}
	o := m.softTimeOut()
	m.isLoadOwed = o.level == Stale
	return o
}

// softTimeOut is the outcome of a miss that has waited for all of SoftTimeout. There is none if the
// expired entry has been deleted meanwhile, and the miss then waits like any other.
func (m *miss[V]) softTimeOut() outcome[V] {
	m.softDeadline = 0
	if o := m.reread(); o.isSet() {
		return o
	}
	o := m.stale()
	if o.isSet() {
		m.c.counters.SoftTimeouts.Add(1)
	}
	return o
}
