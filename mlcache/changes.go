package mlcache

import (
	"reflect"

	"github.com/prong/prong/mlcache/internal/changes"
	"github.com/prong/prong/mlcache/internal/lru"
)

// This file joins a cache to the search for values that a caller has changed. Reads reach that through
// a store in front of L1, so that a hit in any other cache does not even ask whether it is on.

// findChanges turns the search on, if the cache's worker wants it. Values with rules never reach an app.
func (c *Cache[V]) findChanges() {
	if c.owner == nil || c.owner.Changed == nil || c.rules != nil {
		return
	}
	c.finder = changes.NewFinder[Item[V]](c.owner, c.name, reflect.TypeFor[V]().String())
	if own, ok := c.l1.(*lru.Map[*Item[V]]); ok {
		own.OnRemove = c.finder.Left
	}
	c.l1 = checkedL1[V]{c.l1, c.finder}
}

type checkedL1[V any] struct {
	L1Store[V]
	finder *changes.Finder[Item[V]]
}

func (l checkedL1[V]) Get(key string) (*Item[V], bool) {
	it, ok := l.L1Store.Get(key)
	l.finder.Read(key, it)
	return it, ok
}

// spansOf is for a value that is fresh from the codec.
func (c *Cache[V]) spansOf(value *V) changes.Spans {
	if c.hasOwnCodec {
		return changes.AppMade(value)
	}
	return changes.Decoded(value)
}
