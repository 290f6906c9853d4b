package metrics

import (
	"sync/atomic"

	"github.com/prong/prong/internal/cacheopt"
)

// cacheValues returns those of a cache's counters that a record of the kind holds, in their order.
// This is a stored format, which spreads them over four records. A new counter goes at the end of one.
func cacheValues(c *cacheopt.Counters, k kind) []**atomic.Uint64 {
	switch k {
	case kindCacheMishaps:
		return []**atomic.Uint64{&c.Unstored, &c.BusPurges, &c.Failed}
	case kindCacheActivity:
		return []**atomic.Uint64{&c.Invalidations, &c.Expires, &c.Computes, &c.ComputeRetries, &c.RefreshesAhead, &c.SoftTimeouts}
	case kindCacheRemote:
		return []**atomic.Uint64{&c.RemoteHits, &c.RemoteStores, &c.RemoteWaits, &c.RemoteSkips, &c.RemoteRejected}
	}
	values := []**atomic.Uint64{&c.L1, &c.L2, &c.L3, &c.Stale, &c.Misses, &c.Loads, &c.LoadErrors, &c.Waits, &c.LockTimeouts, &c.Writes, &c.LoadNanos}
	for i := range c.LoadTime {
		values = append(values, &c.LoadTime[i])
	}
	return values
}

// cacheKinds are the records of a cache. The status shows a remote level only where there is its record.
func cacheKinds(hasRemote bool) []kind {
	if hasRemote {
		return append(cacheKinds(false), kindCacheRemote)
	}
	return []kind{kindCache, kindCacheMishaps, kindCacheActivity}
}

// Cache returns the counters of the named cache, which lie in the same words each time.
func (b *Board) Cache(name string, hasRemote bool) (*cacheopt.Counters, error) {
	return b.cache(name, cacheKinds(hasRemote)...)
}

func (b *Board) cache(name string, kinds ...kind) (*cacheopt.Counters, error) {
	c := cacheopt.NewCounters()
	for _, k := range kinds {
		values := cacheValues(c, k)
		w, err := b.record(recordID{k, name}, uint64(len(values)))
		if err != nil {
			return nil, err
		}
		for i, counter := range values {
			*counter = &w[i]
		}
	}
	return c, nil
}

func (c *CacheStatus) fill(total sums) {
	v := cacheopt.NewCounters()
	for _, k := range cacheKinds(true) {
		values, stored := cacheValues(v, k), total[recordID{k, c.Name}]
		for i := range min(len(values), len(stored)) {
			(*values[i]).Store(stored[i])
		}
	}
	c.L1, c.L2, c.L3 = v.L1.Load(), v.L2.Load(), v.L3.Load()
	c.Stale, c.Misses, c.Failed = v.Stale.Load(), v.Misses.Load(), v.Failed.Load()
	c.Waits, c.LockTimeouts, c.SoftTimeouts = v.Waits.Load(), v.LockTimeouts.Load(), v.SoftTimeouts.Load()
	c.Loads, c.LoadErrors = v.Loads.Load(), v.LoadErrors.Load()
	c.RefreshesAhead, c.Unstored = v.RefreshesAhead.Load(), v.Unstored.Load()
	c.Writes, c.Invalidations, c.Expires = v.Writes.Load(), v.Invalidations.Load(), v.Expires.Load()
	c.Computes, c.ComputeRetries, c.BusPurges = v.Computes.Load(), v.ComputeRetries.Load(), v.BusPurges.Load()
	c.LoadTime = histogram(cacheopt.LoadBounds[:], func(i int) uint64 { return v.LoadTime[i].Load() }, float64(v.LoadNanos.Load())/1e9)
	if _, ok := total[recordID{kindCacheRemote, c.Name}]; ok {
		c.Remote = &RemoteStatus{v.RemoteHits.Load(), v.RemoteStores.Load(), v.RemoteWaits.Load(), v.RemoteSkips.Load(), v.RemoteRejected.Load()}
	}
}
