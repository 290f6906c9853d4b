package mlcache

import (
	"context"
	"slices"
	"sync"

	"github.com/prong/prong/internal/sys"
)

// A loader that asks for the key that it is loading would wait for itself, and once its lease had
// ended it would start itself again. Such a call is known by either of two signs: it has the loader's
// context, or it is on the loader's goroutine and uses the same handle of the cache.
// For one that has neither, see mayComeFromItsLoader.

// cacheID is the same for all handles of one cache.
type cacheID struct {
	zone uint64
	name string
}

func (c *Cache[V]) identity() cacheID { return cacheID{c.l2.Zone().ID(), c.name} }

// cachedKey is a key of some cache. As the key of a context's value, it finds a load of that key.
type cachedKey struct {
	cache cacheID
	key   string
}

// loadedKeys is the keys of one call of a loader.
type loadedKeys struct {
	cache cacheID
	list  []string
	index sync.Once
	set   map[string]struct{} // the same keys, if there are too many to scan
}

const maxScannedKeys = 8

func (k *loadedKeys) has(wanted cachedKey) bool {
	if wanted.cache != k.cache {
		return false
	}
	if len(k.list) <= maxScannedKeys {
		return slices.Contains(k.list, wanted.key)
	}
	k.index.Do(func() {
		k.set = make(map[string]struct{}, len(k.list))
		for _, key := range k.list {
			k.set[key] = struct{}{}
		}
	})
	_, found := k.set[wanted.key]
	return found
}

// runningLoads has, for each goroutine, the loaders of one cache that it is inside.
type runningLoads struct {
	mu          sync.Mutex
	byGoroutine map[uintptr][]*loadedKeys // the innermost last
}

func (r *runningLoads) enter(keys *loadedKeys) {
	g := sys.Goroutine()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byGoroutine == nil {
		r.byGoroutine = map[uintptr][]*loadedKeys{}
	}
	r.byGoroutine[g] = append(r.byGoroutine[g], keys)
}

func (r *runningLoads) leave() {
	g := sys.Goroutine()
	r.mu.Lock()
	defer r.mu.Unlock()
	if depth := len(r.byGoroutine[g]); depth > 1 {
		r.byGoroutine[g] = r.byGoroutine[g][:depth-1]
	} else {
		delete(r.byGoroutine, g)
	}
}

// goroutineIsLoading reports whether the calling goroutine is inside a loader of the key.
func (r *runningLoads) goroutineIsLoading(key cachedKey) bool {
	r.mu.Lock()
	own := r.byGoroutine[sys.Goroutine()]
	r.mu.Unlock()
	return slices.ContainsFunc(own, func(k *loadedKeys) bool { return k.has(key) })
}

// contextIsLoading reports whether ctx descends from that of a loader of the key.
func contextIsLoading(ctx context.Context, key cachedKey) bool {
	return ctx.Value(loadKey{}) != nil && ctx.Value(key) != nil
}
