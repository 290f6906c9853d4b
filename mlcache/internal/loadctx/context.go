// Package loadctx is the context that a cache gives a loader. It carries what the loader says about its
// result (said.go), tells a loader's own calls of a cache from other callers' (nesting.go), and gives a
// load in the background its caller's values (detach.go).
package loadctx

import (
	"context"
	"sync"
	"time"
)

// Context is a loader's context. It differs from context.WithCancel in that it lets go of its
// parent when the loader returns: the parent is often a request that fasthttp will reuse, and a
// library may keep the context for longer. It also costs no goroutine unless Done is called.
type Context struct {
	keys        loadedKeys
	deadline    time.Time
	hasDeadline bool

	mu     sync.Mutex      // guards the rest, and is held while parent is in use
	parent context.Context // nil once the loader has returned
	values context.Context // the parent's from then on, if a load in the background needs them
	done   chan struct{}   // made on demand
	err    error
	said   Said
	source any // see Previous; nil once the loader has returned
}

// loadKey finds the innermost Context among a context's values.
type loadKey struct{}

// Enter returns the context for a loader of those keys, which the calling goroutine runs until it calls
// [Context.Leave]. source is for [Previous].
func Enter(parent context.Context, cache CacheID, keys []string, source any) *Context {
	lc := &Context{keys: loadedKeys{cache: cache, list: keys}, parent: parent, source: source, said: Said{keyCount: len(keys)}}
	lc.deadline, lc.hasDeadline = parent.Deadline()
	running.enter(lc)
	return lc
}

// Deadline implements context.Context.
func (lc *Context) Deadline() (time.Time, bool) { return lc.deadline, lc.hasDeadline }

// Value implements context.Context.
func (lc *Context) Value(key any) any {
	lc.mu.Lock()
	defer lc.mu.Unlock()
	if lc.parent == nil {
		if lc.values == nil {
			return nil
		}
		return lc.values.Value(key)
	}
	switch k := key.(type) {
	case loadKey:
		return lc
	case cachedKey:
		if lc.keys.has(k) {
			return lc
		}
	case CacheID:
		if lc.keys.cache == k {
			return lc
		}
	}
	return lastingValue(lc.parent, key)
}

// keepValues has the context give its parent's values even after the loader has returned.
func (lc *Context) keepValues() {
	lc.mu.Lock()
	defer lc.mu.Unlock()
	if lc.parent != nil && lc.values == nil {
		lc.values = Detach(lc.parent)
	}
}

func (lc *Context) isLasting() bool {
	lc.mu.Lock()
	defer lc.mu.Unlock()
	return lc.parent == nil || IsLasting(lc.parent)
}

// Err implements context.Context.
func (lc *Context) Err() error {
	lc.mu.Lock()
	defer lc.mu.Unlock()
	if lc.err == nil {
		lc.cancel(lc.parent.Err())
	}
	return lc.err
}

// Done implements context.Context.
func (lc *Context) Done() <-chan struct{} {
	lc.mu.Lock()
	defer lc.mu.Unlock()
	if lc.done != nil {
		return lc.done
	}
	if lc.err == nil {
		lc.cancel(lc.parent.Err())
	}
	done := make(chan struct{})
	lc.done = done
	if lc.err != nil {
		close(done)
	} else if parentDone := lc.parent.Done(); parentDone != nil {
		go func() {
			select {
			case <-parentDone:
				_ = lc.Err() // which passes the parent's error on
			case <-done:
			}
		}()
	}
	return done
}

// cancel needs mu. It does nothing for a nil err, or a second time.
func (lc *Context) cancel(err error) {
	if err == nil || lc.err != nil {
		return
	}
	lc.err = err
	if lc.done != nil {
		close(lc.done)
	}
}

// Leave cancels the context, lets go of its parent and returns what the loader said.
func (lc *Context) Leave() Said {
	running.leave()
	lc.mu.Lock()
	defer lc.mu.Unlock()
	lc.cancel(context.Canceled)
	lc.parent, lc.source = nil, nil
	return lc.said
}
