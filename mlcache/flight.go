package mlcache

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/cacheconf"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// flight is this process's one attempt to load a key. Its leader competes with other processes for
// the key's lock; the rest of this process's callers follow it.
type flight[V any] struct {
	key string
	// claim is nil while the leader waits for the lock. It is set before the loader starts.
	claim atomic.Pointer[l2.Claim]
	done  chan struct{}

	// Set before done is closed. With no outcome, the followers start again.
	shared   outcome[V]
	unstored bool // the result did not go to L2, though nothing overtook it
}

// mayFollow reports whether the result of f is new enough for a caller that arrives now.
//
//	A: Get, loader reads v1 ............................ returns v1 to A, and stores nothing
//	B:                       origin := v2, Delete
//	C:                                            Get: must not follow A
func (c *Cache[V]) mayFollow(f *flight[V]) bool {
	claim := f.claim.Load()
	return claim == nil || claim.Stands() && c.l2.Now() < claim.Expires
}

// join returns the key's flight, and whether the caller has started it.
func (c *Cache[V]) join(key string) (f *flight[V], leads bool) {
	for overtaken := (*flight[V])(nil); ; overtaken = f {
		c.mu.Lock()
		if f = c.flights[key]; f == nil || f == overtaken {
			f, leads = &flight[V]{key: key, done: make(chan struct{})}, true
			c.flights[key] = f
		}
		c.mu.Unlock()
		if leads || c.mayFollow(f) { // not under mu: it may wait for a paused process
			return f, leads
		}
	}
}

// land ends a flight. Whatever became of the leader, it must get here.
func (c *Cache[V]) land(f *flight[V]) {
	c.mu.Lock()
	if c.flights[f.key] == f {
		delete(c.flights, f.key)
	}
	c.mu.Unlock()
	if claim := f.claim.Load(); claim != nil {
		claim.Release(f.unstored)
	}
	close(f.done)
}

// patience is the waiting of one call.
type patience struct {
	until int64 // 0 until the first wait
}

// left starts the wait if need be, and returns the time that remains of it.
func (l *lookup[V]) left(p *patience) time.Duration {
	if p.until == 0 {
		l.c.counters.Waits.Add(1)
		p.until = l.c.l2.Zone().Deadline(max(l.Times[cacheconf.LockTimeout], 1)) - 1
	}
	return time.Duration(p.until - l.c.l2.Now())
}

// fromL3 settles a lookup that L2 did not.
func (l *lookup[V]) fromL3(ctx context.Context, load Loader[V]) {
	if l.mayServeStale() && l.serveStale() {
		l.c.revalidate([]*lookup[V]{l}, single(load))
		return
	}
	l.await(ctx, single(load), new(patience))
}

// await follows or leads the key's flights until one settles the lookup.
func (l *lookup[V]) await(ctx context.Context, load BatchLoader[V], p *patience) {
	if isLoading(ctx, l.c, l.key.Name) {
		l.err = errOwnKey
	}
	for !l.isSet() && !l.recallFailure() {
		if l.err = ctx.Err(); l.err != nil {
			return
		}
		if f, leads := l.c.join(l.key.Name); leads {
			l.lead(ctx, f, load, p)
		} else {
			l.follow(ctx, f, p)
		}
	}
}

func (l *lookup[V]) follow(ctx context.Context, f *flight[V], p *patience) {
	nap := l.left(p)
	if nap <= 0 {
		l.timeOut()
		return
	}
	// Look up again when the leader's lease ends: from then on a new load may start.
	if claim := f.claim.Load(); claim != nil {
		nap = min(nap, time.Duration(claim.Expires-l.c.l2.Now()))
	} else {
		nap = min(nap, l.Times[cacheconf.LockExpiry])
	}
	timer := time.NewTimer(nap)
	defer timer.Stop()
	select {
	case <-f.done:
		l.outcome = f.shared
	case <-timer.C:
	case <-ctx.Done():
		l.err = ctx.Err()
	}
	if !l.isSet() && !l.busy {
		// The leader has put what it found in L1, and decoding that again would be waste.
		cached, _ := l.c.l1.Get(l.key.Name)
		if cached != nil && cached.cache != l.c {
			cached = nil
		}
		if l.look(cached) {
			l.level = L2
		}
	}
}

func (l *lookup[V]) lead(ctx context.Context, f *flight[V], load BatchLoader[V], p *patience) {
	defer l.c.land(f)
	if l.acquire(ctx, f, p) && !l.recheck(f) {
		l.c.run(ctx, []job[V]{{l, f}}, load, false)
	}
}

// acquire waits for a claim on the key, and reports whether f has one. If it has none, the lookup
// is settled.
func (l *lookup[V]) acquire(ctx context.Context, f *flight[V], p *patience) bool {
	for {
		var note uint64
		if !l.busy {
			note = l.c.l2.Note(l.key, l.seen.Stamp)
		}
		holder, ok := l.tryClaim(f)
		if ok || l.isSet() {
			return ok
		}
		if l.left(p) <= 0 {
			l.timeOut()
			return false
		}
		holder.Wait(ctx.Done(), p.until)
		if l.err = ctx.Err(); l.err != nil || l.look(nil) {
			return false
		}
		if l.busy {
			continue
		}
		if again := l.c.l2.Note(l.key, l.seen.Stamp); again != 0 && again != note {
			f.claim.Store(l.c.l2.Unlocked(l.key, l.seen.Stamp, l.Times[cacheconf.LockExpiry]))
			return true
		}
	}
}

// tryClaim gives f a claim, or returns the holder of the key's lock.
func (l *lookup[V]) tryClaim(f *flight[V]) (zone.Holder, bool) {
	lease := l.Times[cacheconf.LockExpiry]
	if !l.busy {
		claim, holder, err := l.c.l2.Lock(l.key, l.seen.Stamp, lease)
		switch {
		case err == nil:
			f.claim.Store(claim)
			return holder, true
		case errors.Is(err, zone.ErrLocked):
			return holder, false
		case errors.Is(err, zone.ErrClosed):
			l.err = err
			return holder, false
		}
		l.c.log.Warn("loading without the lock", "key", l.key.Name, "error", err)
	}
	// A lock zone that is full or held up fails no read.
	f.claim.Store(l.c.l2.Unlocked(l.key, l.seen.Stamp, lease))
	return zone.Holder{}, true
}

// recheck looks at L2 once more, since a load may have ended just before the claim. It reports
// whether that leaves nothing to load, or has voided the claim.
func (l *lookup[V]) recheck(f *flight[V]) bool {
	if l.busy {
		return false
	}
	return l.look(nil) || l.recallFailure() || !l.busy && l.seen.Stamp.Gen != f.claim.Load().Gen()
}

// timeOut settles a lookup whose patience has run out.
func (l *lookup[V]) timeOut() {
	err := l.timeoutError()
	if !l.busy && l.look(nil) || l.resurrects() && l.serveStale() {
		return
	}
	l.err = err
}

func (l *lookup[V]) timeoutError() error {
	l.c.counters.LockTimeouts.Add(1)
	return fmt.Errorf("%w after %v", ErrLockTimeout, l.Times[cacheconf.LockTimeout])
}
