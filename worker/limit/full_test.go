package limit_test

import (
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker/limit"
)

var kinds = map[string][]shm.Option{"keeping": nil, "evicting": {shm.Evicting()}}

// block takes n clients to their limit, and returns what asserts that they are still there. They
// say nothing meanwhile, so no use of their keys can keep those.
func block(t *testing.T, l *limit.Limiter, rate limit.Rate, n int) (areStillBlocked func()) {
	for i := range n {
		must.Equal(t, allowN(t, l, "blocked "+strconv.Itoa(i), rate, rate.N).Allowed, true)
	}
	return func() {
		t.Helper()
		for i := range n {
			if allowN(t, l, "blocked "+strconv.Itoa(i), rate, 1).Allowed {
				t.Fatalf("client %d was forgiven", i)
			}
		}
	}
}

func flood(t *testing.T, l *limit.Limiter, rate limit.Rate, n int) {
	t.Helper()
	for i := range n {
		if !allowN(t, l, strconv.Itoa(i), rate, 1).Allowed {
			t.Fatalf("newcomer %d was refused", i)
		}
	}
}

func evictions(t *testing.T, z *shm.Zone) uint64 {
	st, err := z.Stats()
	must.OK(t, err)
	return st.Evictions
}

func TestAMillionNewKeysForgiveNoBlockedClientAndRefuseNoNewcomer(t *testing.T) {
	t.Parallel()
	n := 1_000_000
	if harness.Race() && !harness.RunsLong() {
		n /= 20
	}
	z := zonetest.New(t, mib)
	l := open(t, z, "api")
	areStillBlocked := block(t, l, fiveADay, 8000) // of the 11,500 that the zone holds
	flood(t, l, fiveADay, n)
	areStillBlocked()
	must.Equal(t, evictions(t, z) > uint64(n-12_000), true)

	t.Log("a newcomer is limited in its turn, and gets a slot")
	must.Equal(t, allowN(t, l, "late", fiveADay, 5).Allowed, true)
	must.Equal(t, allowN(t, l, "late", fiveADay, 1).Allowed, false)
	acquire(t, l, "late", 1)
}

func TestAFloodAtOneRateForgivesNobodyAtAnother(t *testing.T) {
	t.Parallel()
	for kind, opts := range kinds {
		for _, c := range []struct {
			limiter          string
			blocked, flooded limit.Rate
		}{
			{"api", limit.Rate{N: 5, Per: time.Second}, fiveADay}, // the blocked are nearer in time
			{"other", limit.Rate{N: 5, Per: time.Second}, fiveADay},
			{"api", limit.Rate{N: 1, Per: time.Second}, limit.Rate{N: 2, Per: day}},
			{"api", limit.Rate{N: 5, Per: time.Second}, limit.Rate{N: 1, Per: day}}, // each newcomer is at its limit too
			{"api", limit.Rate{N: 1, Per: day}, limit.Rate{N: 1, Per: time.Second}},
		} {
			t.Run(fmt.Sprint(kind, c), func(t *testing.T) {
				r := newRig(t, 256*kib, opts...)
				areStillBlocked := block(t, open(t, r.zone, "api"), c.blocked, 500)
				r.Advance(100 * time.Millisecond)
				flood(t, open(t, r.zone, c.limiter), c.flooded, 10_000)
				areStillBlocked()
			})
		}
	}
}

func TestAFloodForgivesNoClientThatAStricterRateHasBlocked(t *testing.T) {
	l := open(t, newRig(t, 256*kib).zone, "api")
	loose, strict := limit.Rate{N: 100, Per: day}, limit.Rate{N: 100, Per: day, Burst: 5}
	allowN(t, l, "blocked", loose, 10) // a smaller share of its burst than any newcomer will use
	must.Equal(t, allowN(t, l, "blocked", strict, 1).Allowed, false)
	flood(t, l, strict, 10_000)
	must.Equal(t, allowN(t, l, "blocked", strict, 1).Allowed, false)
}

func TestAFloodOnOneLimiterLeavesAnotherItsCounts(t *testing.T) {
	r := newRig(t, 256*kib)
	flooded, quiet, rate := open(t, r.zone, "flooded"), open(t, r.zone, "quiet"), limit.Rate{N: 1000, Per: day}
	flood(t, quiet, rate, 100) // each has used far less of its burst than those below
	flood(t, flooded, fiveADay, 20_000)
	for i := range 100 {
		must.Equal(t, allowN(t, quiet, strconv.Itoa(i), rate, 0).Remaining, 999)
	}

	t.Log("and a limiter that comes to a full zone grows in it")
	block(t, open(t, r.zone, "late"), fiveADay, 500)()
}

func TestKeysThatHaveRecoveredGoBeforeAnyOther(t *testing.T) {
	r := newRig(t, 256*kib)
	l := open(t, r.zone, "api")
	for i := range 30_000 {
		must.Equal(t, allowN(t, l, strconv.Itoa(i), limit.Rate{N: 1, Per: time.Second}, 1).Allowed, true)
		r.Advance(time.Millisecond)
	}
	must.Equal(t, evictions(t, r.zone), 0)
}

func TestALimiterSharesAZoneWithACacheAndTheDictionary(t *testing.T) {
	t.Parallel()
	for kind, opts := range kinds {
		t.Run(kind, func(t *testing.T) {
			z := zonetest.New(t, 256*kib, opts...)
			cache, err := mlcache.New[string]("pages", z)
			must.OK(t, err)
			defer cache.Close()
			churn := func() {
				for i := range 5000 {
					must.OK(t, cache.Set(t.Context(), strconv.Itoa(i), string(make([]byte, i%300))))
					if kind == "evicting" {
						must.OK(t, z.Set(strconv.Itoa(i), make([]byte, 100), 0))
					}
				}
			}
			must.OK(t, z.Set("kept", nil, 0))
			churn()
			l := open(t, z, "api")
			areStillBlocked := block(t, l, fiveADay, 1000)
			acquire(t, l, "busy", 1)
			churn()
			flood(t, l, fiveADay, 10_000)
			churn()
			areStillBlocked()
			must.Is(t, must.Err(l.Acquire("busy", 1)), limit.ErrFull)

			t.Log("the flood has left room for the others")
			for i := range 50 {
				must.OK(t, z.Set("after "+strconv.Itoa(i), make([]byte, 50), 0))
			}
			must.OK(t, must.Err(z.TryLock("lock", 0)))
			if kind == "keeping" {
				must.OK(t, must.Err(z.Get("kept")))
			}
		})
	}
}

func TestAChangeOfKindEvictsKeysAndNoLimit(t *testing.T) {
	z := zonetest.New(t, 256*kib)
	areStillBlocked := block(t, open(t, z, "api"), fiveADay, 500)
	for range 2 {
		zonetest.Core(z).SetEvicts(false)
		must.Is(t, fillDictionary(z, "old "), shm.ErrNoMemory)
		zonetest.LetEvict(z)
		must.OK(t, fillDictionary(z, "new "))
		must.Is(t, must.Err(z.Get("old 0")), shm.ErrNotFound)
		must.OK(t, z.Check())
	}
	areStillBlocked()
}

func fillDictionary(z *shm.Zone, prefix string) (err error) {
	for i := range 6000 {
		err = z.Set(prefix+strconv.Itoa(i), make([]byte, 60), 0)
	}
	return err
}

func TestAZoneThatTheDictionaryHasFilledStillLimitsAFewClients(t *testing.T) {
	z := zonetest.New(t, 256*kib)
	must.Is(t, fillDictionary(z, ""), shm.ErrNoMemory)
	l := open(t, z, "api")
	areStillBlocked := block(t, l, fiveADay, 2)
	flood(t, l, fiveADay, 1000)
	areStillBlocked()
	must.OK(t, must.Err(z.TryLock("lock", 0)))
}

func TestAZoneFullOfSlotsSaysSoAndHasItsRoomAgainWhenTheirHolderDies(t *testing.T) {
	for _, reclaim := range []func(*shm.Zone) error{
		func(z *shm.Zone) error { return z.Set("key", make([]byte, 8*kib), 0) },
		func(z *shm.Zone) error { return must.Err(open(t, z, "api").Allow("key", fiveADay)) },
		func(z *shm.Zone) error {
			_, _ = z.FlushExpired()
			if st, err := z.Stats(); err != nil || st.Free < 50*kib {
				return errors.Join(err, shm.ErrNoMemory)
			}
			return nil
		},
	} {
		r := newRig(t, 64*kib)
		l, handle := r.process()
		var err error
		for i := 0; err == nil; i++ {
			_, err = l.Acquire(strconv.Itoa(i), 1)
		}
		must.Is(t, err, shm.ErrNoMemory, "full of held slots", "make it larger")
		must.Is(t, reclaim(r.zone), shm.ErrNoMemory)
		must.OK(t, handle.Close())
		r.Advance(100 * time.Millisecond)
		must.OK(t, reclaim(r.zone))
	}
}

func TestAFlushForgetsRatesAndLeavesSlots(t *testing.T) {
	z := zonetest.New(t, 64*kib)
	l := open(t, z, "api")
	allowN(t, l, "k", fiveADay, 5)
	acquire(t, l, "k", 1)
	must.OK(t, must.Err(z.FlushExpired()))
	must.Equal(t, allowN(t, l, "k", fiveADay, 1).Allowed, false)
	must.OK(t, z.FlushAll())
	must.Equal(t, allowN(t, l, "k", fiveADay, 1).Remaining, 4)
	must.Is(t, must.Err(l.Acquire("k", 1)), limit.ErrFull)
}

// The manual gives these figures.
func TestAMillionClientsNeedAZoneOf90MiB(t *testing.T) {
	harness.Long(t, "fills two large zones")
	for size, forgets := range map[int64]bool{90 * mib: false, 86 * mib: true} {
		z := zonetest.New(t, size)
		flood(t, open(t, z, "api"), fiveADay, 1_000_000)
		t.Log(size/mib, "MiB forgot", evictions(t, z))
		must.Equal(t, evictions(t, z) > 0, forgets)
	}
}
