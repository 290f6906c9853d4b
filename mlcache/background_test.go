package mlcache_test

import (
	"context"
	"fmt"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

func awaitStored(t *testing.T, c *mlcache.Cache[string], key, want string) {
	t.Helper()
	must.Eventually(t, want+" is stored", func() bool { e, _ := c.Peek(key); return e.Value == want })
}

// Three workers read every 10 ms, and the loader takes 50 ms, all by the injected clock.
func TestUnderRefreshAheadAHotKeyNeverWaitsAndIsLoadedOnceForEachTTL(t *testing.T) {
	const ttl, window, step = time.Second, 100 * time.Millisecond, 10 * time.Millisecond
	h, ctx, g := newHost(t), t.Context(), newGate()
	opts := []mlcache.Option{mlcache.TTL(ttl), mlcache.RefreshAhead(window)}
	workers := []*mlcache.Cache[string]{h.worker(opts...), h.worker(opts...), h.worker(append(opts, mlcache.LRUSize(0))...)}
	must.OK(t, workers[0].Set(ctx, "k", "0"))
	for n := range 100 {
		for age := time.Duration(0); age < ttl-window/2; age += step {
			for i := range workers {
				a := get(ctx, workers[(n+i)%3], "k", g.load)
				must.Equal(t, a.value, strconv.Itoa(n))
				must.Equal(t, a.level == mlcache.L1 || a.level == mlcache.L2, true)
				if age == ttl-window && i == 0 {
					must.Receive(t, g.entered)
				}
			}
			h.Advance(step)
		}
		must.Equal(t, int(g.calls.Load()), n+1)
		g.next <- gives(strconv.Itoa(n + 1))
		awaitStored(t, workers[0], "k", strconv.Itoa(n+1))
		must.OK(t, must.Err(workers[0].Refresh(ctx, "k", gives(strconv.Itoa(n+1))))) // which waits until the lock is free
	}
}

func TestRefreshAheadInBulk(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	c, calls := h.worker(mlcache.RefreshAhead(time.Hour)), make(chan string, 10) // half of the TTL, then
	for _, key := range []string{"a", "b", "c"} {
		must.OK(t, c.Set(ctx, key, "old"))
	}
	load := func(_ context.Context, keys []string) (map[string]string, error) {
		calls <- fmt.Sprint(keys)
		return map[string]string{"a": "new", "b": "new"}, nil
	}
	for range 2 {
		h.Advance(14 * time.Second)
		answerOf(c.GetMany(ctx, []string{"a", "b", "a"}, load)[0]).is(t, "old", mlcache.L1)
		answerOf(c.GetBulk(ctx, mlcache.NewBulk[string](1).Add("c", gives("new")))[0]).is(t, "old", mlcache.L1)
	}
	must.Equal(t, must.Receive(t, calls), "[a b]")
	for _, key := range []string{"a", "b", "c"} {
		awaitStored(t, c, key, "new")
	}
	must.Equal(t, c.Stats().Loads, 2)
}

func TestAFailedRefreshKeepsTheValueAndIsNotRepeatedAtOnce(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	c := h.worker(mlcache.RefreshAhead(8*time.Second), mlcache.ResurrectTTL(time.Hour))
	must.OK(t, c.Set(ctx, "k", "old"))
	h.Advance(22 * time.Second)
	get(ctx, c, "k", fails(errBackend)).is(t, "old", mlcache.L1)
	must.Eventually(t, "the failure is logged", func() bool { return h.logged("background load failed") })
	get(ctx, c, "k", gives("too soon")).is(t, "old", mlcache.L1)

	// The entry expires during the next try, and those who then wait are given it as stale.
	h.Advance(2 * time.Second)
	g, served := startLoad(t, ctx, c)
	must.Receive(t, served).is(t, "old", mlcache.L1)
	h.Advance(6 * time.Second)
	waiter := startWaiter(t, ctx, c, gives("needless"))
	g.next <- fails(errBackend)
	must.Receive(t, waiter).is(t, "old", mlcache.Stale)
}

func TestSoftTimeoutAnswersStaleAndTheLoadIsStillStored(t *testing.T) {
	h := newHost(t)
	soft := mlcache.SoftTimeout(time.Millisecond)
	c, other := h.worker(soft), h.worker(soft)
	must.OK(t, c.Set(t.Context(), "k", "old"))
	h.Advance(time.Hour)
	ctx, cancel := context.WithCancel(t.Context())
	g, leader := startLoad(t, ctx, c)
	must.Receive(t, leader).is(t, "old", mlcache.Stale)
	cancel()
	for _, w := range []*mlcache.Cache[string]{c, other} {
		waiter := startWaiter(t, t.Context(), w, gives("needless"))
		h.Advance(time.Millisecond)
		must.Receive(t, waiter).is(t, "old", mlcache.Stale)
	}
	g.next <- gives("new")
	awaitStored(t, other, "k", "new")

	h.Advance(time.Hour)
	must.OK(t, c.Set(t.Context(), "j", "old", mlcache.TTL(1)))
	h.Advance(1)
	release := make(chan struct{})
	results := c.GetMany(t.Context(), []string{"j"}, func(context.Context, []string) (map[string]string, error) {
		<-release
		return map[string]string{"j": "new"}, nil
	})
	answerOf(results[0]).is(t, "old", mlcache.Stale)
	close(release)
	awaitStored(t, other, "j", "new")
}

func TestUnderSoftTimeoutAQuickLoadIsTheAnswer(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	c := h.worker(mlcache.SoftTimeout(time.Hour))
	get(ctx, c, "k", gives("old")).is(t, "old", mlcache.L3)
	h.Advance(time.Minute)
	get(ctx, c, "k", fails(errBackend)).fails(t, errBackend, mlcache.Miss)
	get(ctx, c, "k", func(context.Context, string) (string, error) { runtime.Goexit(); return "", nil }).fails(t, mlcache.ErrPanic, mlcache.Miss)
	get(ctx, c, "k", gives("new")).is(t, "new", mlcache.L3)
}

func TestSoftTimeoutDoesNotServeWhatWasDeletedDuringTheWait(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	c := h.worker()
	must.OK(t, c.Set(ctx, "k", "old", mlcache.Tags("t")))
	h.Advance(time.Minute)
	g, _ := startLoad(t, ctx, h.worker())
	waiter := startWaiter(t, ctx, c, gives("needless"), mlcache.SoftTimeout(time.Millisecond))
	must.OK(t, c.Invalidate(ctx, "t"))
	h.Advance(time.Millisecond)
	select {
	case a := <-waiter:
		t.Fatalf("got %+v", a)
	case <-time.After(20 * time.Millisecond):
	}
	g.next <- gives("new")
	must.Receive(t, waiter).is(t, "new", mlcache.L2)
}

func TestExpireMakesAnEntryStaleAndOvertakesItsLoad(t *testing.T) {
	bothLayouts(t, func(t *testing.T, h *host) {
		c, other, ctx := h.worker(mlcache.TTL(0), mlcache.ResurrectTTL(time.Hour)), h.worker(), t.Context()
		must.OK(t, other.Expire(ctx, "k"))
		must.OK(t, c.SetNotFound(ctx, "k"))
		must.OK(t, other.Expire(ctx, "k"))
		absent(t, c)

		must.OK(t, c.Set(ctx, "k", "old"))
		must.OK(t, other.Expire(ctx, "k"))
		absent(t, c)
		g, loading := startLoad(t, ctx, c)
		must.OK(t, other.Expire(ctx, "k"))
		g.next <- gives("loaded before")
		must.Receive(t, loading)
		get(ctx, c, "k", fails(errBackend)).is(t, "old", mlcache.Stale)
	})
}

func TestPreviousGivesTheLoaderWhatItReplaces(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	c := h.worker()
	unchanged := func(ctx context.Context, _ string) (string, error) {
		_, isInt := mlcache.Previous[int](ctx)
		must.Equal(t, isInt, false)
		return appendPlus(mlcache.Previous[string](ctx))
	}
	get(ctx, c, "k", unchanged, mlcache.Tags("t")).is(t, "none+", mlcache.L3)
	h.Advance(time.Minute)
	get(ctx, c, "k", unchanged).is(t, "none++", mlcache.L3)
	must.OK(t, must.Err(c.Refresh(ctx, "k", unchanged)))
	cached(c).is(t, "none+++", mlcache.L1)
	must.OK(t, c.Invalidate(ctx, "t")) // which the entry has kept
	get(ctx, c, "k", unchanged, mlcache.Tags("t")).is(t, "none+", mlcache.L3)

	must.OK(t, must.Err(c.Refresh(ctx, "k", tagging(unchanged, "new"))))
	must.OK(t, c.Invalidate(ctx, "t")) // which it has now lost
	cached(c).is(t, "none++", mlcache.L1)
	_, outside := mlcache.Previous[string](ctx)
	must.Equal(t, outside, false)
}

func TestJitterShortensEachTTLAtRandom(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	for jitter, least := range map[time.Duration]time.Duration{10 * time.Second: 20 * time.Second, time.Hour: 15 * time.Second} {
		c := open[string](h, jitter.String(), mlcache.Jitter(jitter))
		shortest, longest := time.Hour, time.Duration(0)
		for i, key := range numberedKeys(400) {
			if i%2 == 0 {
				must.OK(t, c.Set(ctx, key, "v"))
			}
			get(ctx, c, key, gives("v"))
			e, _ := c.Peek(key)
			must.Equal(t, e.TTL < 30*time.Second, true)
			shortest, longest = min(shortest, e.TTL), max(longest, e.TTL)
		}
		if shortest < least || shortest > least+time.Second || longest < 29*time.Second {
			t.Errorf("with %v, the TTLs are from %v to %v", jitter, shortest, longest)
		}
		must.OK(t, c.Set(ctx, "k", "v", mlcache.TTL(0)))
		e, _ := c.Peek("k")
		must.Equal(t, e.Forever, true)
	}
}
