package mlcache

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/prong/prong/shm"
)

// Result is what Get would have returned for one key of several.
type Result[V any] struct {
	Key   string
	Value V
	Level Level
	Err   error
}

// Bulk is a list of lookups for [Cache.GetBulk], each with its own loader and options. It can be
// used more than once.
type Bulk[V any] struct {
	lookups     []bulkLookup[V]
	concurrency int
}

type bulkLookup[V any] struct {
	key  string
	load Loader[V]
	opts []CallOption
}

// NewBulk returns an empty bulk with room for n lookups.
func NewBulk[V any](n int) *Bulk[V] {
	return &Bulk[V]{make([]bulkLookup[V], 0, max(n, 0)), 3}
}

// Add appends a lookup with the arguments of [Cache.Get], and returns b.
func (b *Bulk[V]) Add(key string, load Loader[V], opts ...CallOption) *Bulk[V] {
	b.lookups = append(b.lookups, bulkLookup[V]{key, load, slices.Clone(opts)})
	return b
}

// Concurrency sets how many of the bulk's loaders may run at once, 3 by default, and returns b.
func (b *Bulk[V]) Concurrency(n int) *Bulk[V] {
	b.concurrency = n
	return b
}

// GetBulk is Get for each lookup of the bulk, and returns the results in the same order. The loaders
// run on other goroutines, and have all returned when it does.
func (c *Cache[V]) GetBulk(ctx context.Context, bulk *Bulk[V]) []Result[V] {
	results := make([]Result[V], len(bulk.lookups))
	slots := make(chan struct{}, max(bulk.concurrency, 1))
	var wg sync.WaitGroup
	for i, b := range bulk.lookups {
		r := &results[i]
		r.Key = b.key
		if bulk.concurrency < 1 {
			r.Value, r.Level, r.Err = c.failed(b.key, fmt.Errorf("%w: Concurrency is %d", shm.ErrInvalid, bulk.concurrency))
			continue
		}
		switch m := c.begin(r, b.opts, b.load != nil); {
		case m == nil:
		case m.purpose == toRevalidate:
			c.revalidate(ctx, []*miss[V]{m}, b.load)
		default:
			slots <- struct{}{}
			wg.Go(func() {
				r.Value, r.Level, r.Err = c.failed(b.key, errGoexit) // unless the loader returns
				defer func() { <-slots }()
				c.fromL3(ctx, []*miss[V]{m}, b.load)
				r.Value, r.Level, r.Err = c.report(b.key, m.outcome)
			})
		}
	}
	wg.Wait()
	return results
}

// begin is Get as far as L2. It fills r, or returns the miss that needs a loader. Under RefreshAhead it may do both.
func (c *Cache[V]) begin(r *Result[V], opts []CallOption, canLoad bool) *miss[V] {
	s, err := c.settingsFor(opts)
	if err != nil {
		r.Value, r.Level, r.Err = c.failed(r.Key, err)
		return nil
	}
	inL1, isCurrent := c.fromL1(r.Key)
	if isCurrent {
		return c.answerFromL1(r, inL1, &s, canLoad)
	}
	a := approach[V]{inL1: inL1}
	a.toBucket(c, r.Key)
	a.toEntry(c)
	return c.answerFromL2(r, &a, &s, canLoad)
}

// answerFromL1 is the rest of begin for a current item.
func (c *Cache[V]) answerFromL1(r *Result[V], it *Item[V], s *settings[V], canLoad bool) *miss[V] {
	r.Value, r.Level, r.Err = it.answer(L1)
	if canLoad {
		return c.dueForRefresh(it, s)
	}
	return nil
}

// answerFromL2 is the rest of begin where L1 has none.
func (c *Cache[V]) answerFromL2(r *Result[V], a *approach[V], s *settings[V], canLoad bool) *miss[V] {
	l := lookup[V]{c: c, settings: *s}
	o := l.fromL2(a)
	switch {
	case o.isSet():
		r.Value, r.Level, r.Err = c.report(r.Key, o)
		if canLoad && o.item != nil {
			return c.dueForRefresh(o.item, s)
		}
	case !canLoad:
		r.Value, r.Level, r.Err = l.reportAbsent()
	default:
		return newMiss(l, toAnswer)
	}
	return nil
}

// BatchLoader fetches the values of several keys. A key that it leaves out is cached as a not-found.
// Its error, and what it says through [SetTTL] and [Tag], holds for all of them.
type BatchLoader[V any] func(ctx context.Context, keys []string) (map[string]V, error)

// GetMany is Get for each key, and returns the results in the same order. It makes one call of load
// for all the keys that nobody has or is loading, then waits for the rest.
//
// It calls load again for keys whose wait ends without an answer, and in the background for those that
// it answers under [StaleWhileRevalidate] or [RefreshAhead]. More keys than the lock zone has room for, which is about
// 12,000 for each MiB, are loaded in several calls, one after another.
func (c *Cache[V]) GetMany(ctx context.Context, keys []string, load BatchLoader[V], opts ...CallOption) []Result[V] {
	results := make([]Result[V], len(keys))
	s, err := c.settingsFor(opts)
	for i, key := range keys {
		r := &results[i]
		r.Key = key
		if err != nil {
			r.Value, r.Level, r.Err = c.failed(key, err)
		}
	}
	if err != nil {
		return results
	}
	var misses []*miss[V]
	missOf := map[string]*miss[V]{}
	for some := range slices.Chunk(results, readTogether) {
		misses = c.beginTogether(some, &s, load != nil, misses, missOf)
	}
	c.fromL3(ctx, misses, load)
	for i, key := range keys {
		if r := &results[i]; r.Level == 0 { // not filled by beginTogether
			r.Value, r.Level, r.Err = c.report(key, missOf[key].outcome)
		}
	}
	return results
}

// readTogether is how many keys wait for memory at once. A processor follows no more misses than that.
const readTogether = 16

// beginTogether is begin for up to readTogether keys. It appends their misses. missOf has those that
// owe an answer, so that a key which is repeated has only one.
func (c *Cache[V]) beginTogether(results []Result[V], s *settings[V], canLoad bool, misses []*miss[V], missOf map[string]*miss[V]) []*miss[V] {
	var approaches [readTogether]approach[V]
	for i := range results {
		r := &results[i]
		inL1, isCurrent := c.fromL1(r.Key)
		if !isCurrent {
			approaches[i].inL1 = inL1
			approaches[i].toBucket(c, r.Key)
		} else if m := c.answerFromL1(r, inL1, s, canLoad); m != nil {
			misses = append(misses, m)
		}
	}
	for i := range results {
		if results[i].Level == 0 {
			approaches[i].toEntry(c)
		}
	}
	for i := range results {
		r := &results[i]
		if r.Level != 0 || missOf[r.Key] != nil {
			continue
		}
		if m := c.answerFromL2(r, &approaches[i], s, canLoad); m != nil {
			misses = append(misses, m)
			if m.purpose == toAnswer {
				missOf[r.Key] = m
			}
		}
	}
	return misses
}
