package cacheopt

import (
	"reflect"
	"slices"
	"sync/atomic"
	"time"
)

// LoadBounds are the upper bounds of the buckets of Counters.LoadTime.
var LoadBounds = [...]time.Duration{
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second,
}

// Counters is what a cache counts. Each is a pointer, so that a worker can have it lie in the memory
// that it shares with its master. A new one needs a place there: see internal/metrics/cache.go.
type Counters struct {
	L1, L2, L3, Stale *atomic.Uint64 // lookups, by the level that answered
	Misses            *atomic.Uint64 // lookups that found nothing and had no loader
	Failed            *atomic.Uint64 // lookups that ended in an error, and so at no level
	Waits             *atomic.Uint64 // lookups that waited for another caller's load
	LockTimeouts      *atomic.Uint64 // those of them that ran out of time
	SoftTimeouts      *atomic.Uint64 // stale answers given because SoftTimeout ran out

	Loads, LoadErrors *atomic.Uint64 // calls of a loader, and those of them that failed
	LoadNanos         *atomic.Uint64 // the time spent in them
	RefreshesAhead    *atomic.Uint64 // keys that RefreshAhead loaded
	Unstored          *atomic.Uint64 // loaded results that L2 could not take

	Writes         *atomic.Uint64 // sets, deletes, purges and the other calls that change entries
	Invalidations  *atomic.Uint64 // tags given to Invalidate
	Expires        *atomic.Uint64 // calls of Expire
	Computes       *atomic.Uint64 // values that Compute stored
	ComputeRetries *atomic.Uint64 // times that Compute began again, because a write came between
	BusPurges      *atomic.Uint64 // purges for an event that a custom bus lost or garbled

	RemoteHits     *atomic.Uint64 // lookups answered at the level Remote
	RemoteStores   *atomic.Uint64 // loaded results that Redis took
	RemoteWaits    *atomic.Uint64 // keys that waited for another host's load
	RemoteSkips    *atomic.Uint64 // keys loaded without Redis, because it was out of reach or this host was behind
	RemoteRejected *atomic.Uint64 // copies that counted as absent: damaged, too large or of another shape

	LoadTime [len(LoadBounds) + 1]*atomic.Uint64 // calls of a loader by duration, not cumulative
}

// NewCounters returns counters in ordinary memory.
func NewCounters() *Counters {
	c := new(Counters)
	for _, field := range reflect.ValueOf(c).Elem().Fields() {
		if counter, ok := field.Addr().Interface().(**atomic.Uint64); ok {
			*counter = new(atomic.Uint64)
		}
	}
	for i := range c.LoadTime {
		c.LoadTime[i] = new(atomic.Uint64)
	}
	return c
}

// ObserveLoad counts one call of a loader.
func (c *Counters) ObserveLoad(took time.Duration, failed bool) {
	c.Loads.Add(1)
	if failed {
		c.LoadErrors.Add(1)
	}
	c.LoadNanos.Add(uint64(max(took, 0)))
	bucket, _ := slices.BinarySearch(LoadBounds[:], took)
	c.LoadTime[bucket].Add(1)
}
