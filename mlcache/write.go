package mlcache

import (
	"cmp"
	"context"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// Set stores a copy of value. Once it returns, no Get in any process gives an older value, and a
// load that was in flight stores nothing. A value that does not fit in a quarter of the zone, will
// not encode or is rejected by the [L1Serializer] gives an error and changes nothing.
//
// Like Delete and Purge, it goes ahead even if ctx has ended: the change that it reflects has been made.
func (c *Cache[V]) Set(ctx context.Context, key string, value V, opts ...CallOption) error {
	return c.failKey(key, c.set(key, value, false, opts))
}

// SetNotFound is Set for the answer that key has no value. It is cached for [NegTTL].
func (c *Cache[V]) SetNotFound(ctx context.Context, key string, opts ...CallOption) error {
	var none V
	return c.failKey(key, c.set(key, none, true, opts))
}

func (c *Cache[V]) set(key string, value V, notFound bool, opts []CallOption) error {
	s, err := c.settingsFor(opts)
	if err != nil {
		return err
	}
	k, err := c.ownKey(key)
	if err != nil {
		return err
	}
	tags, err := l2.NewTags(s.Tags...)
	if err != nil {
		return err
	}
	r, it, err := c.prepareWrite(k.Name, value, notFound, tags, c.l2.TagClock(), &s)
	if err != nil {
		return err
	}
	var stamp zone.Stamp
	err = c.writer.Make(func() (err error) {
		stamp, err = c.l2.Write(k, r)
		return err
	}, l2.Event{Key: k.Name})
	if err != nil {
		return err
	}
	c.remember(it, stamp)
	return c.announce(l2.Event{Key: k.Name})
}

// prepareWrite makes the whole record and item of a write, or says why L2 would not take them.
func (c *Cache[V]) prepareWrite(key string, value V, notFound bool, tags l2.Tags, since uint64, s *settings[V]) (*l2.Record, *Item[V], error) {
	r, it, err := c.prepare(key, value, notFound, s)
	if err == nil {
		err = c.tag(r, it, tags, since)
	}
	if err != nil {
		return nil, nil, err
	}
	c.setLifetime(r, it, s.finalTTL(s.ttl(notFound)), s)
	return r, it, c.l2.CheckSize(r)
}

// Delete removes key from every level of every process, as [Cache.Set] replaces it. An absent key is no error.
func (c *Cache[V]) Delete(ctx context.Context, key string) error {
	return c.failKey(key, c.drop(func() error { return c.l2.Delete(key) }, func() { c.l1.Delete(key) }, l2.Event{Key: key}))
}

// Expire makes key's entry stale from now, in every process, as if its TTL had just ended. Unlike
// after Delete, the options that serve stale values can still use it, and so can [Previous]. A load
// that was in flight stores nothing. An absent key is no error.
func (c *Cache[V]) Expire(ctx context.Context, key string) error {
	count := func() { c.counters.Expires.Add(1) }
	return c.failKey(key, c.drop(func() error { return c.l2.Expire(key) }, count, l2.Event{Expire: true, Key: key}))
}

// Purge is Delete for every key of this cache, in constant time. Other caches in the zone are not
// touched. The memory is reused as it is needed, or after [Cache.FlushExpired].
func (c *Cache[V]) Purge(ctx context.Context) error {
	return c.fail(c.drop(c.l2.Purge, c.l1.Clear, l2.Event{Purge: true}))
}

// drop is the way of every write that stores no value. It makes the change in L2 and, if that succeeds,
// does what follows in this process and announces the events.
func (c *Cache[V]) drop(inL2 func() error, here func(), events ...l2.Event) (err error) {
	if c.isClosed() {
		return ErrClosed
	}
	if err := c.writer.Make(inL2, events...); err != nil {
		return err
	}
	here()
	for _, e := range events {
		err = cmp.Or(c.announce(e), err)
	}
	return err
}

// FlushExpired frees the expired and purged entries in this cache's zones, those of other caches
// too, and returns their number. What it frees can no longer be served stale.
func (c *Cache[V]) FlushExpired() (int, error) {
	if c.isClosed() {
		return 0, c.fail(ErrClosed)
	}
	n, err := c.l2.FlushExpired()
	return n, c.fail(err)
}
