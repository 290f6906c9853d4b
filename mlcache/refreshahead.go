package mlcache

import (
	"cmp"
	"context"
	"sync"
	"time"
)

// refreshAhead starts the background load of an item that has just been served, if it is due.
func (c *Cache[V]) refreshAhead(caller context.Context, it *Item[V], s *settings[V], load Loader[V]) {
	if load == nil {
		return
	}
	if m := c.dueForRefresh(caller, it, s); m != nil {
		c.revalidate(caller, []*miss[V]{m}, load)
	}
}

// triesPerWindow is how often a process tries to refresh an entry within RefreshAhead. Without a limit,
// each hit in the window would look at the key's lock, and a failing loader would run without pause.
const triesPerWindow = 4

// dueForRefresh returns the miss that refreshes an item which has just been served, or nil if it is not time.
func (c *Cache[V]) dueForRefresh(caller context.Context, it *Item[V], s *settings[V]) *miss[V] {
	window := s.Times.RefreshAhead
	// A resurrected entry has its own time for the next try, and one that L2 lacks has no one load for the host.
	if window == 0 || it.deadline == 0 || it.resurrected || it.onlyInL1 {
		return nil
	}
	if lifetime := cmp.Or(it.lifetime.Duration(), s.ttl(it.notFound)); lifetime != 0 {
		window = partOf(lifetime, window)
	}
	if !c.l2.Zone().Expired(max(it.deadline-int64(window), 1)) || len(c.inProgress) == cap(c.inProgress) {
		return nil
	}
	if !c.refreshTries.admit(it.proof, c.l2.Now(), window/triesPerWindow) || !c.mayOutlive(caller) {
		return nil
	}
	m := newMiss(lookup[V]{c: c, settings: *s}, toRevalidate)
	m.key, _ = c.l2.Key(it.key) // it was checked when the item was made
	m.seen.Stamp, m.replaces = it.stamp, it.proof
	return m
}

// refreshTries remembers when each entry may next be refreshed. Forgetting one early would let a failing
// loader run at every read, so it has no fixed size. It holds two words for each entry of L2 that was
// tried within the last quarter of its window, and at most as many again that are yet to be swept.
type refreshTries struct {
	mu        sync.Mutex
	notBefore map[uint64]int64 // by write ID
	sweepAt   int              // the size at which those whose time has come are dropped
}

// admit reports whether an entry may be tried now. If so, the next try is a pause later.
func (t *refreshTries) admit(writeID uint64, now int64, pause time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now < t.notBefore[writeID] {
		return false
	}
	if len(t.notBefore) >= t.sweepAt {
		kept := map[uint64]int64{}
		for id, at := range t.notBefore {
			if now < at {
				kept[id] = at
			}
		}
		t.notBefore, t.sweepAt = kept, max(2*len(kept), 1024)
	}
	t.notBefore[writeID] = later(now, pause)
	return true
}
