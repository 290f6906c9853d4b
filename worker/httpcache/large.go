package httpcache

import (
	"sync"
	"time"
)

const (
	// smallBody is how much of a body any request may hold, or have the handler make in vain.
	smallBody = 128 << 10
	// largePerKey is more than one, so that a load that hangs does not keep its page from being stored.
	largePerKey = 2
)

// largeBodies counts, for each key, the collections of this worker that are larger than smallBody. Requests that
// do not wait for each other would otherwise each hold a copy of the body, where one is enough for the store.
type largeBodies struct {
	mu    sync.Mutex
	count map[string]int
}

// admit returns the function that ends the count of one more body, or nil if the key has enough.
func (l *largeBodies) admit(key string) (leave func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.count[key] == largePerKey {
		return nil
	}
	if l.count == nil {
		l.count = map[string]int{}
	}
	l.count[key]++
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.count[key]--; l.count[key] == 0 {
			delete(l.count, key)
		}
	}
}

// mayHold reports whether the fetch may collect a body of that size.
func (f *fetch) mayHold(size int) bool {
	if size > smallBody && f.leaveLarge == nil {
		f.leaveLarge = f.cache.large.admit(f.key)
	}
	return size <= smallBody || f.leaveLarge != nil
}

// stopHolding is called when the collection ends. A body that outgrew its limit counts for a while yet,
// since its client has still to read it, and the next one is likely to be as large.
func (f *fetch) stopHolding(hasOutgrown bool) {
	switch {
	case f.leaveLarge == nil:
	case hasOutgrown:
		time.AfterFunc(markTTL, f.leaveLarge)
	default:
		f.leaveLarge()
	}
	f.leaveLarge = nil
}
