package mlcache

import (
	"context"
	"errors"

	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/lru"
)

// touchEvery is how many L1 hits stand for one use of their entry in L2. It is prime, so that a
// regular pattern of keys does not hide any from the sample.
const touchEvery = 251

// Get returns the value of key from L1, else from L2, else from load, and says which. A key that is
// known to have no value gives [ErrNotFound] and the level that had the cached not-found. With a nil
// load, a key that is not cached gives ErrNotFound and [Miss].
//
// The value is shared with other callers: do not change it.
func (c *Cache[V]) Get(ctx context.Context, key string, load Loader[V], opts ...CallOption) (V, Level, error) {
	s := &c.defaults
	if len(opts) > 0 {
		own := *s
		if err := own.override(opts); err != nil {
			return c.failed(key, err)
		}
		s = &own
	}
	inL1, isCurrent := c.fromL1(key, s)
	refreshes := s.Times.RefreshAhead != 0
	if isCurrent {
		if refreshes {
			c.refreshAhead(ctx, inL1, s, load)
		}
		if inL1.tags != nil && anyLoaderRuns() { // which spares the usual hit a call
			c.passOnTags(ctx, inL1)
		}
		return inL1.answer(L1)
	}
	a := approach[V]{inL1: inL1}
	a.toBucket(c, key)
	a.toEntry(c)
	l := lookup[V]{c: c, settings: *s}
	o := l.fromL2(ctx, &a)
	switch {
	case o.item != nil && refreshes:
		c.refreshAhead(ctx, o.item, s, load)
	case o.isSet():
	case load == nil:
		return l.reportAbsent()
	default:
		m := newMiss(l, toAnswer) // only now on the heap, so that a hit in L2 does not allocate it
		c.fromL3(ctx, []*miss[V]{m}, load)
		o = m.outcome
	}
	return c.report(ctx, key, o)
}

// Refresh loads key now, under its lock, and stores the result. Until then, and if it fails, Get
// goes on giving the old value. It returns [ErrNotFound] if the loader does.
func (c *Cache[V]) Refresh(ctx context.Context, key string, load Loader[V], opts ...CallOption) (V, error) {
	value, _, err := c.report(ctx, key, c.refresh(ctx, key, load, opts))
	return value, err
}

func (c *Cache[V]) refresh(ctx context.Context, key string, load Loader[V], opts []CallOption) outcome[V] {
	s, err := c.settingsFor(opts)
	if err != nil {
		return outcome[V]{err: err}
	}
	if load == nil {
		return outcome[V]{err: errNoLoader}
	}
	m := newMiss(lookup[V]{c: c, settings: s}, toRefresh)
	if m.key, err = c.ownKey(key); err != nil {
		return outcome[V]{err: err}
	}
	defer zone.SetPatience(zone.SetPatience(zone.Patience{Context: ctx}))
	if o := m.reread(); o.isSet() {
		return outcome[V]{err: errors.Join(o.err, ctx.Err())}
	}
	c.settle(ctx, []*miss[V]{m}, load)
	m.passOnPrivacy(ctx)
	return m.outcome
}

// inL1 returns the key's item, current or not, or nil. Caches may share a store of the user's.
func (c *Cache[V]) inL1(key string) *Item[V] {
	if own, ok := c.l1.(*lru.Map[*Item[V]]); ok { // which spares a call through the interface
		it, _ := own.Get(key)
		return it
	}
	if it, ok := c.l1.Get(key); ok && it != nil && it.cache == c {
		return it
	}
	return nil
}

// fromL1 returns the key's item in L1, if any, and whether it can answer the call. It counts a hit.
func (c *Cache[V]) fromL1(key string, s *settings[V]) (*Item[V], bool) {
	it := c.inL1(key)
	if it == nil || !it.isCurrent() || len(s.Tags) > 0 && !it.hasTags(s.Tags) {
		return it, false
	}
	counter := c.counters.L1
	if it.resurrected {
		counter = c.counters.Stale
	}
	hits := counter.Add(1)
	// L2 evicts what looks unused, and it does not see these hits: tell it of the first, and of a sample.
	if hits%touchEvery == 0 || !it.touched.Load() {
		it.touched.Store(true)
		c.l2.Touch(it.key, it.notFound)
	}
	return it, true
}

// outcome is an answer or an error. The zero outcome is neither, and means that the search goes on.
// One more word would keep it out of the registers, which slows an L2 hit by a tenth.
type outcome[V any] struct {
	item  *Item[V]
	level Level
	err   error
}

func (o outcome[V]) isSet() bool { return o.item != nil || o.err != nil }

// report counts an outcome, and gives it as Get returns it.
func (c *Cache[V]) report(ctx context.Context, key string, o outcome[V]) (V, Level, error) {
	switch n := &c.counters; {
	case o.err != nil:
		return c.failed(key, o.err)
	case o.level == Stale || o.item.resurrected:
		n.Stale.Add(1)
	case o.level == L1:
		n.L1.Add(1)
	case o.level == L2:
		n.L2.Add(1)
	case o.level == Remote:
		n.RemoteHits.Add(1)
	default:
		n.L3.Add(1)
	}
	if o.item.tags != nil || o.item.untraceable {
		c.passOnTags(ctx, o.item)
	}
	return o.item.answer(o.level)
}

// failed is report for an error.
func (c *Cache[V]) failed(key string, err error) (zero V, _ Level, _ error) {
	c.counters.Failed.Add(1)
	return zero, Miss, c.failKey(key, err)
}
