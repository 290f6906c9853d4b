package mlcache

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
)

// Compute stores what fn makes of key's value, as [Cache.Set] would, and returns it. No update is lost
// among the processes that share the zone: if the key changes while fn runs, fn is called again with
// the newer value, until it succeeds or ctx ends. So fn should be quick, and have no other effect.
//
// found is false if L2 has no fresh value. old is fn's own copy, as it is stored, and fn may change it.
// If fn fails, nothing changes and Compute returns its error. The new value has a whole TTL, and keeps
// the old one's tags.
//
// Hosts that share a cache drop each other's values, so there Compute gives [shm.ErrInvalid]: under the
// conf's `cluster`, unless the cache's block has `cluster off;`, and once a [Bus] of your own has brought
// a write from another zone.
func (c *Cache[V]) Compute(ctx context.Context, key string, fn func(old V, found bool) (V, error), opts ...CallOption) (V, error) {
	it, err := c.compute(ctx, key, fn, opts)
	if err != nil {
		var zero V
		return zero, c.failKey(key, err)
	}
	c.counters.Computes.Add(1)
	return it.value, c.failKey(key, c.announce(l2.Event{Key: it.key}))
}

// compute takes no lock, so a slow fn, or a paused process inside one, holds up nobody. A try fails only
// because another write succeeded.
func (c *Cache[V]) compute(ctx context.Context, key string, fn func(V, bool) (V, error), opts []CallOption) (*Item[V], error) {
	s, err := c.settingsFor(opts)
	if err != nil {
		return nil, err
	}
	switch {
	case fn == nil:
		return nil, fmt.Errorf("%w: the function is nil", shm.ErrInvalid)
	case c.isInCluster:
		return nil, errComputeInCluster
	case c.hasHeardOthers.Load():
		return nil, errComputeOverBus
	}
	k, err := c.ownKey(key)
	if err != nil {
		return nil, err
	}
	for failures := 0; ; failures++ {
		it, err := c.tryCompute(k, fn, &s)
		if !errors.Is(err, errChanged) {
			return it, err
		}
		c.counters.ComputeRetries.Add(1)
		backOff(failures)
		if c.isClosed() {
			return nil, ErrClosed
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
}

var (
	errChanged = errors.New("the key changed meanwhile")

	errSharedCompute    = fmt.Errorf("%w: Compute would lose updates on a cache that hosts share", shm.ErrInvalid)
	errComputeInCluster = fmt.Errorf(`%w: add "cluster off;" to its block to keep it to this host`, errSharedCompute)
	errComputeOverBus   = fmt.Errorf("%w: its IPC bus brings writes from another zone, so use a cache without that bus", errSharedCompute)
)

func (c *Cache[V]) tryCompute(k zone.Key, fn func(V, bool) (V, error), s *settings[V]) (*Item[V], error) {
	since := c.l2.TagClock()
	var seen l2.Reading
	if err := c.l2.Read(k, 0, &seen); err != nil {
		return nil, err
	}
	var old V
	var oldTags l2.Tags
	found := seen.Live && !seen.NotFound && !seen.Resurrected
	if found {
		old, found = c.decode(&seen.Record)
	}
	if found {
		oldTags = seen.Tags
	}
	tags, err := oldTags.With(s.Tags...)
	if err != nil {
		return nil, err
	}
	value, err := safely(c.log, func(old V) (V, error) { return fn(old, found) }, old)
	if err != nil {
		return nil, err
	}
	r, it, err := c.prepareWrite(k.Name, value, false, tags, since, s)
	if err != nil {
		return nil, err
	}
	var stamp zone.Stamp
	err = c.writer.Make(func() (err error) {
		stamp, err = c.l2.Swap(k, &seen, r)
		return err
	}, l2.Event{Key: k.Name})
	if errors.Is(err, l2.ErrOvertaken) {
		return nil, errChanged
	}
	if err != nil {
		return nil, err
	}
	return c.remember(it, stamp), nil
}

// backOff spreads out callers that keep colliding: not at all at first, and then by up to a few milliseconds.
func backOff(failures int) {
	if failures >= 2 {
		time.Sleep(rand.N(10 * time.Microsecond << min(failures, 9)))
	}
}
