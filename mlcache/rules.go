package mlcache

import (
	"time"

	"github.com/prong/prong/internal/l2"
)

// This file has what a cache asks of its cacheopt.Rules, which only the caches of HTTP answers have.

// prepareByRules is prepare for a value. One that the rules turn into a not-found is kept as it is in
// this process's item, since the record has no room for it.
func (c *Cache[V]) prepareByRules(key string, value V, r *l2.Record, s *settings[V]) (*l2.Record, *Item[V], error) {
	c.rules.Encode(value, r)
	if decoded, ok := c.rules.Decode(r); ok && !r.NotFound {
		value = decoded
	}
	it, err := c.newItem(nil, key, r, value, s)
	return r, it, err
}

// admit gives the value of a stored record as callers get it, or false if it counts as absent.
func (c *Cache[V]) admit(key string, r *l2.Record, value V) (V, bool) {
	value, ok := c.rules.Admit(key, value)
	return value, ok && (!r.Resurrected || c.rules.StaleFor(value, 0) > 0)
}

// staleFor is how much longer an expired item may be served.
func (c *Cache[V]) staleFor(it *Item[V]) time.Duration {
	if c.rules == nil {
		return Forever
	}
	return c.rules.StaleFor(it.value, time.Duration(c.l2.Now()-it.deadline))
}

// mayShare reports whether the callers who waited for a load may take its value.
func (c *Cache[V]) mayShare(value V) bool { return c.rules == nil || c.rules.MayShare(value) }

// isOutage reports whether a stale value may stand in for a loader's error.
func (c *Cache[V]) isOutage(err error) bool { return c.rules == nil || c.rules.IsOutage(err) }
