package mlcache

import (
	"sync/atomic"

	"github.com/prong/prong/internal/l2"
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
