package mlcache

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/loadctx"
)

// Forever is the duration for [SetTTL] that never expires.
const Forever time.Duration = math.MaxInt64

// SetTTL, called in a loader with its context, sets how long the result is cached, in place of [TTL]
// or [NegTTL]. Since d is often computed, zero or less stores nothing, though the callers who waited
// share the result; [Forever] never expires. Elsewhere it does nothing.
func SetTTL(ctx context.Context, d time.Duration) { loadctx.SetTTL(ctx, d) }

// NoStore, called in a loader with its context, makes the result its caller's alone, whether that is a
// value, a not-found or an error. It is not cached, whatever [SetTTL] says, and the callers who waited
// for it each run their own loader. A loader that reads such a result counts as having called NoStore too.
func NoStore(ctx context.Context) { loadctx.NoStore(ctx) }

// Previous, called in a loader with its context, returns the value that the load is to replace, so that
// the loader can ask its backend whether that has changed. It is the loader's own copy, as it is stored.
// If the loader then names no tags, or the previous value took some from other entries, its result keeps them.
//
// There is none if L2 no longer has it, if it was deleted or invalidated rather than expired, if V is
// not the cache's type, or in a call of a [BatchLoader] for several keys.
func Previous[V any](ctx context.Context) (value V, ok bool) {
	var source *miss[V]
	var r l2.Record
	var claim *l2.Claim
	loadctx.Previous(ctx, func(s any) *l2.Record {
		source, ok = s.(*miss[V])
		if ok = ok && source.seen.Found && !source.seen.NotFound && !source.lacksTags(); !ok {
			return nil
		}
		r, claim = source.seen.Record, source.flight.claim.Load()
		return &source.seen.Record
	})
	if !ok {
		return value, false
	}
	defer zone.SetPatience(zone.SetPatience(zone.Patience{Context: ctx}))
	// A write may have come since the record was read, or be on its way to L2. This host would not keep
	// the result, but a lease that is newer than the write would let it go to the other hosts.
	isPending := source.c.remote != nil && source.c.l2.IsBeingWritten(source.key.Name)
	if isPending || !claim.Stands() || !r.TagStamp.Valid() {
		return value, false
	}
	r.Value = slices.Clone(r.Value) // the record may yet be resurrected
	return source.c.decode(&r)
}

func (c *Cache[V]) identity() loadctx.CacheID {
	return loadctx.CacheID{Zone: c.l2.Zone().ID(), Name: c.name}
}

// passOnPrivacy tells the loaders that the caller is inside, of whichever cache, if they are given a private result.
func (m *miss[V]) passOnPrivacy(ctx context.Context) {
	if m.isPrivate {
		NoStore(ctx)
	}
}
