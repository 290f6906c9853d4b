package mlcache_test

import (
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

// sharingBy is the rules of a cache of strings that have only a MayShare.
type sharingBy func(value string) bool

func (sharingBy) Encode(value string, r *l2.Record)            { r.Value = []byte(value) }
func (sharingBy) Decode(r *l2.Record) (string, bool)           { return string(r.Value), true }
func (sharingBy) Admit(_, value string) (string, bool)         { return value, true }
func (sharingBy) StaleFor(string, time.Duration) time.Duration { return 0 }
func (sharingBy) IsOutage(error) bool                          { return true }
func (s sharingBy) MayShare(value string) bool                 { return s(value) }

func TestTheRulesSayWhetherWaitersTakeAValueThatHasExpiredAtOnce(t *testing.T) {
	for loaded, waitersGet := range map[string]string{"shared": "shared", "unshared": "own"} {
		h, ctx := newHost(t), t.Context()
		rules := cacheopt.UseRules[string](sharingBy(func(value string) bool {
			h.Advance(2 * time.Millisecond) // it has been stored, and the waiters still sleep
			return value != "unshared"
		}))
		a, b := h.worker(rules, mlcache.TTL(time.Millisecond)), h.worker(rules, mlcache.TTL(time.Millisecond))
		g, leader := startLoad(t, ctx, a)
		own := newGate()
		waiters := []<-chan answer{startWaiter(t, ctx, a, own.load), startWaiter(t, ctx, a, own.load)}
		if waitersGet == "own" { // another worker has only L2 to take a value from
			waiters = append(waiters, startWaiter(t, ctx, b, own.load), startWaiter(t, ctx, b, own.load))
		}
		g.next <- gives(loaded)
		must.Receive(t, leader).is(t, loaded, mlcache.L3)
		stored, err := b.PeekStale("k")
		must.OK(t, err)
		must.Equal(t, stored.Value, loaded)
		if waitersGet == "own" {
			for range waiters { // all are inside before any may return
				must.Receive(t, own.entered)
			}
			for range waiters {
				own.next <- gives("own")
			}
		}
		for _, waiter := range waiters {
			must.Equal(t, must.Receive(t, waiter).value, waitersGet)
		}
	}
}

func TestACallThatIsAloneWaitsForNobody(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	a, b := h.worker(mlcache.LockTimeout(time.Hour)), h.worker(mlcache.LockTimeout(time.Hour))
	startLoad(t, ctx, a)
	for _, w := range []*mlcache.Cache[string]{a, b} {
		g, alone := startLoad(t, ctx, w, cacheopt.Alone())
		g.next <- fails(errBackend)
		must.Is(t, must.Receive(t, alone).err, errBackend)
		must.Equal(t, w.Stats().Waits, 0)
	}
}

func TestNobodyWaitsForACallThatIsAlone(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	a, b := h.worker(mlcache.LockTimeout(time.Hour)), h.worker(mlcache.LockTimeout(time.Hour))
	startLoad(t, ctx, a, cacheopt.Alone())
	for _, w := range []*mlcache.Cache[string]{a, b} {
		must.Is(t, must.Receive(t, start(ctx, w, fails(errBackend))).err, errBackend)
		must.Equal(t, w.Stats().Waits, 0)
	}
}

func TestWhatIsLoadedAloneIsStoredUnlessAWriteOvertakesIt(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	a, b := h.worker(), h.worker()
	for _, overtake := range []func() error{
		func() error { return b.Delete(ctx, "k") },
		func() error { return b.Invalidate(ctx, "t") },
		func() error { return b.Purge(ctx) },
	} {
		g, alone := startLoad(t, ctx, a, cacheopt.Alone())
		must.OK(t, overtake())
		g.next <- tagging(gives("old"), "t")
		must.Receive(t, alone).is(t, "old", mlcache.L3)
		absent(t, a, b)
	}
	get(ctx, a, "k", gives("new"), cacheopt.Alone()).is(t, "new", mlcache.L3)
	get(ctx, b, "k", gives("newer"), cacheopt.Alone()).is(t, "new", mlcache.L2)
}
