package loadctx

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prong/prong/internal/sys"
)

// A loader that asks for the key that it is loading would wait for itself, and once its lease had
// ended it would start itself again. Such a call is known by either of two signs: it has the loader's
// context, or it is on the loader's goroutine.
// For one that has neither, see mlcache's mayComeFromItsLoader.

// CacheID is the same for all handles of one cache. As the key of a context's value, it finds the innermost load of that cache.
type CacheID struct {
	Zone uint64
	Name string
}

// cachedKey is a key of some cache. As the key of a context's value, it finds a load of that key.
type cachedKey struct {
	cache CacheID
	key   string
}

// loadedKeys is the keys of one call of a loader.
type loadedKeys struct {
	cache CacheID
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

// runningLoads has, for each goroutine, the loaders that it is inside, of whichever cache.
type runningLoads struct {
	count atomic.Int64 // while it is 0, no caller is inside a loader

	mu          sync.Mutex
	byGoroutine map[uintptr][]*Context // the innermost last
}

var running = runningLoads{byGoroutine: map[uintptr][]*Context{}}

func (r *runningLoads) enter(lc *Context) {
	r.count.Add(1)
	g := sys.Goroutine()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.byGoroutine[g] = append(r.byGoroutine[g], lc)
}

func (r *runningLoads) leave() {
	r.count.Add(-1)
	g := sys.Goroutine()
	r.mu.Lock()
	defer r.mu.Unlock()
	if depth := len(r.byGoroutine[g]); depth > 1 {
		r.byGoroutine[g] = r.byGoroutine[g][:depth-1]
	} else {
		delete(r.byGoroutine, g)
	}
}

// AnyRunning reports whether any goroutine is inside a loader.
func AnyRunning() bool { return running.count.Load() != 0 }

// GoroutineIsLoading reports whether the calling goroutine is inside a loader of the key.
func GoroutineIsLoading(cache CacheID, key string) bool {
	return slices.ContainsFunc(running.ofGoroutine(), func(lc *Context) bool { return lc.keys.has(cachedKey{cache, key}) })
}

func (r *runningLoads) ofGoroutine() []*Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.byGoroutine[sys.Goroutine()]
}

// innermost returns the loader that the calling goroutine is running, or nil.
func (r *runningLoads) innermost() *Context {
	if own := r.ofGoroutine(); len(own) > 0 {
		return own[len(own)-1]
	}
	return nil
}

// enclosingLoaders returns the innermost loader of the cache that the caller is inside, by each of the two signs, or nil.
func enclosingLoaders(ctx context.Context, cache CacheID) (loaders [2]*Context) {
	if !AnyRunning() {
		return loaders
	}
	if ctx.Value(loadKey{}) != nil {
		loaders[0], _ = ctx.Value(cache).(*Context)
	}
	for _, lc := range running.ofGoroutine() {
		if lc.keys.cache == cache {
			loaders[1] = lc
		}
	}
	if loaders[1] == loaders[0] {
		loaders[1] = nil
	}
	return loaders
}

// ContextIsLoading reports whether ctx descends from that of a loader of the key.
func ContextIsLoading(ctx context.Context, cache CacheID, key string) bool {
	return ctx.Value(loadKey{}) != nil && ctx.Value(cachedKey{cache, key}) != nil
}
