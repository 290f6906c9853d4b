package mlcache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// lookup is one call's search of L2 for one key. All that changes in it is seen, with each readL2.
type lookup[V any] struct {
	c *Cache[V]
	settings[V]
	key  zone.Key
	seen reading
}

// reading is what a read of L2 found.
type reading struct {
	l2.Reading
	heldUp   bool  // a paused process kept the read from seeing anything
	rejected error // why the L1Serializer refused the entry, which therefore counts as absent
}

// checkKey checks and hashes a key. Its name is still the caller's memory.
func (c *Cache[V]) checkKey(key string) (zone.Key, error) {
	if c.isClosed() {
		return zone.Key{}, ErrClosed
	}
	return c.l2.Key(key)
}

// ownKey is checkKey for a key in memory that is not the caller's.
func (c *Cache[V]) ownKey(key string) (zone.Key, error) { return c.checkKey(strings.Clone(key)) }

// approach is the part of a lookup between L1 and the read of L2. That read would spend much of its time
// waiting for memory, so each of two steps asks for some, and makes an allocation while it arrives.
// GetMany takes many keys through the first step and then the second, so that their waits overlap too.
type approach[V any] struct {
	inL1  *Item[V] // what L1 had and could not vouch for, or nil
	key   zone.Key // in memory that is not the caller's
	err   error
	blank *Item[V] // for the entry, if one is found
}

func (a *approach[V]) toBucket(c *Cache[V], key string) {
	if a.key, a.err = c.checkKey(key); a.err != nil {
		return
	}
	c.l2.Zone().PrefetchBucket(&a.key)
	if a.inL1 != nil {
		a.key.Name = a.inL1.key
	} else {
		a.key.Name = strings.Clone(key)
	}
}

func (a *approach[V]) toEntry(c *Cache[V]) {
	if a.err == nil && a.inL1 == nil {
		c.l2.Zone().PrefetchEntry(&a.key)
		a.blank = new(Item[V])
	}
}

// fromL2 is a lookup's first read. Setting a patience would slow every hit, so it first tries without waiting.
func (l *lookup[V]) fromL2(ctx context.Context, a *approach[V]) (o outcome[V]) {
	if a.err != nil {
		return outcome[V]{err: a.err}
	}
	l.key = a.key
	mayWait := a.inL1 != nil && a.inL1.onlyInL1 // for its receipt
	if !mayWait {
		o = l.readL2(a.inL1, a.blank, zone.NoWait)
	}
	if mayWait || l.seen.heldUp {
		o = l.readL2Within(ctx, a)
	}
	if !o.isSet() && a.inL1 != nil {
		l.c.l1.Delete(l.key.Name)
	}
	return o
}

func (l *lookup[V]) readL2Within(ctx context.Context, a *approach[V]) outcome[V] {
	defer zone.SetPatience(zone.SetPatience(zone.Patience{Context: ctx}))
	o := l.readL2(a.inL1, a.blank, 0)
	if l.seen.heldUp {
		o.err = ctx.Err()
	}
	return o
}

// readL2 answers with the key's live entry, if there is one that this cache can use, and puts it in L1.
// blank, unless nil, is the memory for its item.
func (l *lookup[V]) readL2(inL1, blank *Item[V], mode zone.Mode) outcome[V] {
	err := l.c.l2.Read(l.key, mode, &l.seen.Reading)
	l.seen.heldUp, l.seen.rejected = err != nil && errors.Is(err, zone.ErrBusy), nil
	switch {
	case l.seen.heldUp:
		return outcome[V]{}
	case err != nil:
		return outcome[V]{err: err}
	case inL1 != nil && l.confirms(inL1) && inL1.hasTags(l.Tags):
		return outcome[V]{item: l.c.remember(inL1.clone(), l.seen.Stamp), level: L1}
	case !l.seen.Live, l.lacksTags():
		return outcome[V]{}
	}
	it, rejected := l.c.itemFromL2(blank, l.key.Name, &l.seen.Record, &l.settings)
	if it == nil {
		l.seen.rejected = rejected
		return outcome[V]{}
	}
	return outcome[V]{item: l.c.remember(it, l.seen.Stamp), level: L2}
}

// confirms reports whether the latest read shows an item to be current after all: what ended its
// stamp was a change to another key with the same guard.
func (l *lookup[V]) confirms(it *Item[V]) bool {
	if it.onlyInL1 {
		return it.isLive() && l.c.l2.Honors(l.key, l.seen.Stamp, l2.Receipt(it.proof))
	}
	return l.seen.Live && l.seen.WriteID == it.proof
}

// stale answers with the expired entry that the latest read found, if it found one.
func (l *lookup[V]) stale() outcome[V] {
	if !l.seen.Found || l.seen.Live || l.lacksTags() {
		return outcome[V]{}
	}
	it := l.itemLeavingIntact(l.seen.Record) // which may yet be resurrected
	if it == nil || l.c.staleFor(it) <= 0 {
		return outcome[V]{}
	}
	return outcome[V]{item: it, level: Stale}
}

// itemLeavingIntact makes an item of a record that may be stored afterwards. It is nil if this build
// cannot decode the record, or the serializer rejects it.
func (l *lookup[V]) itemLeavingIntact(r l2.Record) *Item[V] {
	if r.Raw && l.serialize != nil {
		r.Value = slices.Clone(r.Value) // a raw value shares the record's bytes, and the serializer may change them
	}
	it, _ := l.c.itemFromL2(nil, l.key.Name, &r, &l.settings)
	return it
}

// staleWhileRevalidating is stale for an entry that expired within StaleWhileRevalidate.
func (l *lookup[V]) staleWhileRevalidating() outcome[V] {
	window := l.Times.StaleWhileRevalidate
	if window == 0 || !l.seen.Found || l.c.l2.Now()-l.seen.Deadline >= int64(window) {
		return outcome[V]{}
	}
	return l.stale()
}

// reportAbsent is Cache.report for a key that is not cached and has no loader.
func (l *lookup[V]) reportAbsent() (zero V, _ Level, _ error) {
	l.c.counters.Misses.Add(1)
	if l.seen.rejected != nil {
		return zero, Miss, l.c.failKey(l.key.Name, fmt.Errorf("%w: %w", ErrNotFound, l.seen.rejected))
	}
	return zero, Miss, ErrNotFound
}
