package mlcache

import (
	"context"
	"errors"
	"time"

	"github.com/prong/prong/mlcache/internal/loadctx"
	"github.com/prong/prong/shm"
)

// Entry is what L2 has for a key.
type Entry[V any] struct {
	Value    V             // as it is stored: no L1Serializer has run
	NotFound bool          // it is a cached not-found, with no value
	TTL      time.Duration // the time left, negative once expired, and 0 with Forever
	Forever  bool          // it never expires
}

// Peek returns the key's live entry in L2, or [ErrNotFound]. It loads nothing, leaves L1 alone and
// does not count as a use.
func (c *Cache[V]) Peek(key string) (Entry[V], error) {
	e, err := c.PeekStale(key)
	if e.TTL < 0 {
		return Entry[V]{}, ErrNotFound
	}
	return e, err
}

// PeekStale is Peek that also finds an expired entry, until its memory is needed.
func (c *Cache[V]) PeekStale(key string) (Entry[V], error) {
	if c.isClosed() {
		return Entry[V]{}, c.failKey(key, ErrClosed)
	}
	r, err := c.l2.Peek(key)
	if err != nil && !errors.Is(err, shm.ErrNotFound) {
		return Entry[V]{}, c.failKey(key, err)
	}
	value, ok := c.decode(&r)
	if err != nil || !ok {
		return Entry[V]{}, ErrNotFound
	}
	loadctx.Inherit(context.Background(), c.identity(), r.Tags, false)
	e := Entry[V]{Value: value, NotFound: r.NotFound, Forever: r.Deadline == 0}
	if !e.Forever {
		e.TTL = time.Duration(r.Deadline - c.l2.Now())
		if e.TTL == 0 {
			e.TTL = -1 // an entry expires at its deadline
		}
	}
	return e, nil
}
