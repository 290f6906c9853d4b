package mlcache

import (
	"context"
	"time"

	"github.com/prong/prong/internal/cacheopt"
)

// This file has the loads that outlive their caller: those of StaleWhileRevalidate and RefreshAhead,
// for which nobody waits, and those of SoftTimeout, for which the caller waits a while.

// inBackground runs work on a goroutine and a context of their own. The misses are work's, and each
// leads a flight. The channel is closed when work has ended.
func (c *Cache[V]) inBackground(caller context.Context, own []*miss[V], work func(context.Context)) <-chan struct{} {
	base, done := c.open, make(chan struct{})
	if c.tracer != nil {
		base = c.tracer.Detach(caller, base)
	}
	go func() {
		defer close(done)
		defer finishAfterGoexit(own)
		// Nobody else can end this load, so it lasts no longer than its lock.
		ctx, cancel := context.WithTimeout(base, own[0].Times[cacheopt.LockExpiry])
		defer cancel()
		work(ctx)
		for _, m := range own {
			if m.outcome.err != nil && !c.isClosed() {
				c.warn("background load failed", m.key.Name, m.outcome.err)
			}
		}
	}()
	return done
}

// revalidate loads in the background those of the keys that nobody is loading. Their callers have an answer.
func (c *Cache[V]) revalidate(caller context.Context, answered []*miss[V], load eitherLoader[V]) {
	var own []*miss[V]
	for _, m := range answered {
		if m.recentFailure() != nil || c.l2.IsLoading(m.key, m.seen.Stamp) {
			continue
		}
		// Joining here rather than on the goroutine keeps a burst of reads from starting one each.
		if f, leads := c.flights.join(m); leads {
			own = append(own, &miss[V]{lookup: m.lookup, purpose: toRevalidate, replaces: m.replaces, flight: f})
		}
	}
	if len(own) > 0 {
		c.inBackground(caller, own, func(ctx context.Context) { c.settle(ctx, own, load) })
	}
}

// triesPerWindow is how often a process tries to refresh a key within RefreshAhead. Without a limit,
// each hit in the window would look at the key's lock, and a failing loader would run without pause.
const triesPerWindow = 4

// maxRefreshing bounds the keys for which a process remembers its last try.
const maxRefreshing = 10_000

// dueForRefresh returns the miss that refreshes an item which has just been served, or nil if it is not time.
func (c *Cache[V]) dueForRefresh(it *Item[V], s *settings[V]) *miss[V] {
	window := s.Times[cacheopt.RefreshAhead]
	// A resurrected entry has its own time for the next try, and one that L2 lacks has no one load for the host.
	if window == 0 || it.deadline == 0 || it.resurrected || it.onlyInL1 {
		return nil
	}
	if ttl := s.ttl(it.notFound); ttl != 0 {
		window = partOf(ttl, window)
	}
	if !c.l2.Zone().Expired(max(it.deadline-int64(window), 1)) {
		return nil
	}
	now := c.l2.Now()
	if next, _ := c.nextRefresh.Get(it.key); now < next {
		return nil
	}
	c.nextRefresh.Set(it.key, later(now, window/triesPerWindow))
	m := newMiss(lookup[V]{c: c, settings: *s}, toRevalidate)
	m.key, _ = c.l2.Key(it.key) // it was checked when the item was made
	m.seen.Stamp, m.replaces = it.stamp, it.proof
	return m
}

// refreshAhead starts the background load of an item that has just been served, if it is due.
func (c *Cache[V]) refreshAhead(caller context.Context, it *Item[V], s *settings[V], load Loader[V]) {
	if load == nil {
		return
	}
	if m := c.dueForRefresh(it, s); m != nil {
		c.revalidate(caller, []*miss[V]{m}, load)
	}
}

// loadAside is fetchOrLoad for misses that all have a soft deadline. The load runs in the background, so
// that the caller can leave with the stale values. If one of those has gone by then, it waits on.
func (c *Cache[V]) loadAside(ctx context.Context, claimed []*miss[V], load eitherLoader[V]) {
	own := make([]*miss[V], len(claimed))
	for i, m := range claimed {
		own[i] = &miss[V]{lookup: m.lookup, purpose: toRevalidate, flight: m.flight, outcome: outcome[V]{err: errGoexit}}
		m.flight = nil
	}
	done := c.inBackground(ctx, own, func(ctx context.Context) { c.fetchOrLoad(ctx, own, load) })
	defer c.traceWait(ctx, claimed)()
	timer := time.NewTimer(time.Duration(claimed[0].softDeadline - c.l2.Now()))
	defer timer.Stop()
	for unanswered := len(claimed); unanswered > 0; {
		var answer func(i int) outcome[V]
		select {
		case <-done:
			answer = func(i int) outcome[V] { return own[i].outcome }
		case <-timer.C:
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

// softTimeOut is the outcome of a miss that has waited for all of SoftTimeout. There is none if the
// expired entry has been deleted meanwhile, and the miss then waits like any other.
func (m *miss[V]) softTimeOut() outcome[V] {
	m.softDeadline = 0
	if o := m.reread(); o.isSet() {
		return o
	}
	o := m.stale()
	if o.isSet() {
		m.c.activity.SoftTimeouts.Add(1)
	}
	return o
}
