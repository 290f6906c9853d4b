package mlcache_test

import (
	"context"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/mlcache"
)

// disagreeing returns a handle with the host's layout, and one with the other layout.
func disagreeing(h *host, opts ...mlcache.Option) (a, b *mlcache.Cache[string]) {
	a = h.worker(opts...)
	h.split = !h.split
	return a, h.worker(opts...)
}

func TestAWriteBeatsALoadOfAHandleWithOtherZones(t *testing.T) {
	eachWrite(t, func(t *testing.T, h *host, w write) {
		a, b := disagreeing(h)
		g, leader := startLoad(t, t.Context(), a)
		must.OK(t, w.do(b))
		g.next <- gives("old")
		must.Receive(t, leader).is(t, "old", mlcache.L3)
		must.Equal(t, cached(a).value, w.after.value)
		must.Equal(t, cached(b).value, w.after.value)
	})
}

func TestAWriteReplacesWhatAHandleWithOtherZonesKeepsElsewhere(t *testing.T) {
	for name, load := range map[string]mlcache.Loader[string]{
		"a not-found": fails(mlcache.ErrNotFound), "an error": fails(errBackend), "a large value": gives(strings.Repeat("x", mib)),
	} {
		t.Run(name, func(t *testing.T) {
			bothLayouts(t, func(t *testing.T, h *host) {
				a, b := disagreeing(h, mlcache.ErrorTTL(time.Hour))
				get(t.Context(), a, "k", load)
				must.OK(t, b.Delete(t.Context(), "k"))
				get(t.Context(), a, "k", gives("new")).is(t, "new", mlcache.L3)
			})
		})
	}
}

func TestOnceTheOtherHandleIsQuietNeighboursOvertakeNoLoad(t *testing.T) {
	a, b := disagreeing(newHost(t))
	must.OK(t, b.Delete(t.Context(), "k"))
	g, leader := startLoad(t, t.Context(), a)
	passEveryGuard(t, a)
	g.next <- gives("v")
	must.Receive(t, leader).is(t, "v", mlcache.L3)
	cached(b).is(t, "v", mlcache.L2)
}

func TestExpiredNotFoundsGoBeforeLiveValues(t *testing.T) {
	for _, stale := range []mlcache.CallOption{mlcache.ResurrectTTL(time.Hour), mlcache.StaleWhileRevalidate(time.Hour)} {
		h, ctx := newHost(t), t.Context()
		c := h.worker(stale, mlcache.TTL(time.Hour), mlcache.NegTTL(10*time.Millisecond))
		for i := range 1000 {
			get(ctx, c, "value "+strconv.Itoa(i), gives("v"))
		}
		for i := range 30_000 {
			get(ctx, c, strconv.Itoa(i), fails(mlcache.ErrNotFound))
			h.Advance(100 * time.Microsecond)
		}
		st, err := h.values.Stats()
		must.OK(t, err)
		must.Equal(t, st.Evictions, 0)
		must.Equal(t, st.Expirations > 0, true)
	}
}

func numberedKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	return keys
}

// loadSideBySide has that many workers ask for the same 20,000 keys, of which the lock zone holds about
// 3,000. It checks that all are answered and stored, and returns how many loads were needless.
func loadSideBySide(t *testing.T, h *host, workers int) (needless int) {
	keys := numberedKeys(20_000)
	h.split, h.values = true, zonetest.New(t, 8*mib)
	var b batches
	var wg sync.WaitGroup
	for range workers {
		c := h.worker()
		wg.Go(func() {
			for _, r := range c.GetMany(t.Context(), keys, b.load) {
				if r.Value != "of "+r.Key {
					t.Errorf("%+v", r)
					return
				}
			}
		})
	}
	wg.Wait()
	for _, r := range h.worker().GetMany(t.Context(), keys, nil) {
		if r.Err == nil || !h.logged("without the lock") { // claims without a lock may void each other
			answerOf(r).is(t, "of "+r.Key, mlcache.L2)
		}
	}
	return len(strings.Fields(b.String())) - len(keys)
}

func TestABatchLargerThanTheLockZoneIsStoredWholeAndEachKeyLoadedOnce(t *testing.T) {
	h := newHost(t)
	must.Equal(t, loadSideBySide(t, h, 1), 0)
	must.Equal(t, h.timesLogged("\n"), 0)
}

// A worker that is descheduled just as it has filled the lock zone leaves the other no room, and that
// one then loads some keys without their locks, as it must. Otherwise no key is loaded twice.
func TestTwoBatchesLargerThanTheLockZoneShareTheirLoads(t *testing.T) {
	h := newHost(t)
	needless := loadSideBySide(t, h, 2)
	must.Equal(t, h.timesLogged("\n"), h.timesLogged("without the lock"))
	if needless != 0 && !h.logged("without the lock") || needless > 3000 {
		t.Errorf("%d needless loads", needless)
	}
}

func TestABatchLeavesRoomInTheLockZoneForOtherLoads(t *testing.T) {
	h := newHost(t)
	h.split = true
	other := h.worker()
	h.worker().GetMany(t.Context(), numberedKeys(4000), func(ctx context.Context, keys []string) (map[string]string, error) {
		for i := range 100 {
			must.OK(t, get(ctx, other, "other "+keys[0]+" "+strconv.Itoa(i), gives("v")).err)
		}
		return nil, nil
	})
	must.Equal(t, h.logged("without the lock"), false)
}

func TestABatchIsStoredThoughOthersHaveFilledTheLockZone(t *testing.T) {
	h, keys := newHost(t), numberedKeys(5000)
	h.split, h.values = true, zonetest.New(t, 64*mib)
	for i := range 10_000 {
		_, _ = h.locks.TryLock(strconv.Itoa(i), 0)
	}
	h.worker().GetMany(t.Context(), keys, new(batches).load)
	stored := 0
	for _, r := range h.worker().GetMany(t.Context(), keys, nil) {
		if r.Err == nil {
			stored++
		}
	}
	if stored < len(keys)*97/100 { // 99% on average: the rest share a guard with another key of their call
		t.Errorf("%d of %d keys were stored", stored, len(keys))
	}
	must.Equal(t, h.timesLogged("without the lock"), 1)
}

func TestKeysThatOthersAreLoadingHoldUpNoneOfABatchInAFullLockZone(t *testing.T) {
	h, keys := newHost(t), numberedKeys(40)
	h.split = true
	other, c, g := h.worker(), h.worker(), newGate()
	for i := 0; i < len(keys); i += 2 {
		go get(t.Context(), other, keys[i], g.load)
		must.Receive(t, g.entered)
	}
	for i := range 10_000 {
		_, _ = h.locks.TryLock(strconv.Itoa(i), 0)
	}
	ctx, cancel := context.WithCancel(t.Context())
	c.GetMany(ctx, keys, func(_ context.Context, free []string) (map[string]string, error) {
		must.Equal(t, len(free), len(keys)/2)
		cancel()
		return nil, nil
	})
	must.Equal(t, c.Stats().Loads, 1)
}

func TestALargeBatchLoaderKnowsItsOwnKeys(t *testing.T) {
	c, keys := newHost(t).worker(), numberedKeys(1000)
	c.GetMany(t.Context(), keys, func(ctx context.Context, _ []string) (map[string]string, error) {
		for _, key := range keys {
			must.Say(t, get(ctx, c, key, gives("v")).err.Error(), "the key that it is loading")
			get(ctx, c, "part of "+key, gives("v")).is(t, "v", mlcache.L3)
		}
		return nil, nil
	})
	must.Equal(t, c.Stats().Loads, 1001)
}

// BenchmarkColdBatch shows that the cost of a key does not grow with the batch.
func BenchmarkColdBatch(b *testing.B) {
	for _, size := range []struct {
		keys   int
		nested bool
	}{{100_000, false}, {1_000_000, false}, {40_000, true}, {400_000, true}} {
		b.Run(strconv.Itoa(size.keys)+" keys, nested "+strconv.FormatBool(size.nested), func(b *testing.B) {
			counters := cacheopt.NewCounters()
			c, err := mlcache.New[string]("c", zonetest.New(b, 256*mib), mlcache.LockZone(zonetest.New(b, mib)), countInto(counters),
				mlcache.TTL(time.Hour), mlcache.Logger(slog.New(slog.DiscardHandler)))
			must.OK(b, err)
			keys := numberedKeys(size.keys)
			b.ReportAllocs()
			for b.Loop() {
				must.OK(b, c.Purge(b.Context()))
				c.GetMany(b.Context(), keys, func(ctx context.Context, keys []string) (map[string]string, error) {
					values := make(map[string]string, len(keys))
					for _, key := range keys {
						values[key] = "v"
						if size.nested {
							get(ctx, c, "part of "+key, gives("v"))
						}
					}
					return values, nil
				})
			}
			must.Equal(b, counters.Unstored.Load(), 0)
		})
	}
}
