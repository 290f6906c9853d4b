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
		if l := c.begin(r, b.opts, b.load != nil); l != nil {
			slots <- struct{}{}
			wg.Go(func() {
				r.Value, r.Level, r.Err = c.failed(b.key, errGoexit) // unless the loader returns
				defer func() { <-slots }()
				l.fromL3(ctx, b.load)
				r.Value, r.Level, r.Err = l.result()
			})
		}
	}
	wg.Wait()
	return results
}

// begin fills r from L1 or L2, or returns the lookup that a loader has to settle.
func (c *Cache[V]) begin(r *Result[V], opts []CallOption, canLoad bool) *lookup[V] {
	s, err := c.settingsFor(opts)
	if err != nil {
		r.Value, r.Level, r.Err = c.failed(r.Key, err)
		return nil
	}
	cached, ok := c.fromL1(r.Key)
	if ok {
		r.Value, r.Level, r.Err = cached.answer(L1)
		return nil
	}
	l := &lookup[V]{c: c, settings: s}
	if l.fromL2(r.Key, cached) || !canLoad {
		r.Value, r.Level, r.Err = l.result()
		return nil
	}
	return l
}

// BatchLoader fetches the values of several keys. A key that it leaves out is cached as a miss.
// Its error, and what it says through [SetTTL], holds for all of them.
type BatchLoader[V any] func(ctx context.Context, keys []string) (map[string]V, error)

// GetMany is Get for each key, and returns the results in the same order. It makes one call of load
// for all the keys that nobody has or is loading, then waits for the rest. Only if such waits end
// without an answer does it call load again, for those keys.
func (c *Cache[V]) GetMany(ctx context.Context, keys []string, load BatchLoader[V], opts ...CallOption) []Result[V] {
	results := make([]Result[V], len(keys))
	lookups := map[string]*lookup[V]{}
	var stale, missing []*lookup[V]
	for i, key := range keys {
		if results[i].Key = key; lookups[key] != nil {
			continue
		}
		l := c.begin(&results[i], opts, load != nil)
		if l == nil {
			continue
		}
		if lookups[key] = l; l.mayServeStale() && l.serveStale() {
			stale = append(stale, l)
		} else {
			missing = append(missing, l)
		}
	}
	c.revalidate(stale, load)

	c.loadMany(ctx, missing, load)

	for i, key := range keys {
		if r, l := &results[i], lookups[key]; l != nil && r.Level == 0 {
			r.Value, r.Level, r.Err = l.result()
		}
	}
	return results
}

// loadMany settles the lookups in rounds: it loads the keys that are free, then waits for the rest.
// It holds no lock while it waits, so batches that overlap cannot deadlock.
func (c *Cache[V]) loadMany(ctx context.Context, lookups []*lookup[V], load BatchLoader[V]) {
	var p patience
	for len(lookups) > 0 {
		lookups = slices.DeleteFunc(lookups, func(l *lookup[V]) bool { return !l.wantsLoad(ctx) })
		var jobs []job[V]
		for _, l := range lookups {
			f, leads := c.join(l.key.Name)
			if l.following = f; leads {
				jobs, l.following = append(jobs, job[V]{l, f}), nil
			}
		}
		c.runUnclaimed(ctx, jobs, load)
		for _, l := range lookups {
			if l.following != nil {
				l.follow(ctx, l.following, &p)
			} else if !l.isSet() {
				l.awaitRival(ctx, &p)
			}
		}
	}
}
