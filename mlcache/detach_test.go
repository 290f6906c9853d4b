package mlcache_test

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

// waysIntoTheBackground runs a test under each option that takes a load there. The keys have been
// stored as "old", and a read of any starts its load.
func waysIntoTheBackground(t *testing.T, keys []string, test func(*testing.T, *host, *mlcache.Cache[string])) {
	for name, way := range map[string]struct {
		option mlcache.Option
		age    time.Duration
	}{
		"StaleWhileRevalidate": {mlcache.StaleWhileRevalidate(time.Hour), time.Minute},
		"RefreshAhead":         {mlcache.RefreshAhead(10 * time.Second), 25 * time.Second},
		"SoftTimeout":          {mlcache.SoftTimeout(time.Nanosecond), time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHost(t)
			c := h.worker(way.option)
			for _, key := range keys {
				must.OK(t, c.Set(t.Context(), key, "old"))
			}
			h.Advance(way.age)
			test(t, h, c)
		})
	}
}

// givesUser gives the user of the loader's context, unless that has ended.
func givesUser(ctx context.Context, _ string) (string, error) { return userOf(ctx), ctx.Err() }

func TestALoadInTheBackgroundHasItsCallersValuesAndNotItsEnd(t *testing.T) {
	type reader func(ctx context.Context, c *mlcache.Cache[string], load mlcache.Loader[string]) string
	plain := func(ctx context.Context, c *mlcache.Cache[string], load mlcache.Loader[string]) string {
		return get(ctx, c, "k", load).value
	}
	for name, read := range map[string]reader{
		"Get": plain,
		"GetBulk": func(ctx context.Context, c *mlcache.Cache[string], load mlcache.Loader[string]) string {
			return c.GetBulk(ctx, mlcache.NewBulk[string](1).Add("k", load))[0].Value
		},
		"GetMany": func(ctx context.Context, c *mlcache.Cache[string], load mlcache.Loader[string]) string {
			return c.GetMany(ctx, []string{"k"}, func(ctx context.Context, _ []string) (map[string]string, error) {
				value, err := load(ctx, "k")
				return map[string]string{"k": value}, err
			})[0].Value
		},
		"from a loader that returns first": func(ctx context.Context, c *mlcache.Cache[string], load mlcache.Loader[string]) string {
			return get(ctx, c, "outer", func(ctx context.Context, _ string) (string, error) {
				ctx, cancel := context.WithTimeout(ctx, time.Hour)
				defer cancel()
				return plain(ctx, c, load), nil
			}).value
		},
	} {
		t.Run(name, func(t *testing.T) {
			waysIntoTheBackground(t, []string{"k"}, func(t *testing.T, _ *host, c *mlcache.Cache[string]) {
				g := newGate()
				ctx, cancel := context.WithTimeout(as(t.Context(), "A"), time.Hour)
				must.Equal(t, read(ctx, c, g.load), "old")
				cancel()
				g.next <- givesUser
				awaitStored(t, c, "k", "A")
			})
		})
	}
}

// pooledRequest is a context as gin's is: a request that the framework gives to the next user.
type pooledRequest struct{ user string }

func (*pooledRequest) Deadline() (time.Time, bool) { return time.Time{}, false }
func (*pooledRequest) Done() <-chan struct{}       { return nil }
func (*pooledRequest) Err() error                  { return nil }
func (r *pooledRequest) Value(key any) any {
	if key == (userKey{}) {
		return r.user
	}
	return nil
}

// pooledRoute is a value as that of an older chi is, which cannot clone itself.
type pooledRoute struct{}

func (*pooledRoute) Reset()                 {}
func (*pooledRoute) URLParam(string) string { return "" }

func TestNoLoadOutlivesARequestThatAFrameworkReuses(t *testing.T) {
	prefork := new(fasthttp.RequestCtx) // of a server that is not prong's
	prefork.Init(new(fasthttp.Request), nil, nil)
	prefork.SetUserValue(userKey{}, "A")
	derived, cancel := context.WithTimeout(&pooledRequest{"A"}, time.Hour)
	defer cancel()
	routed := context.WithValue(context.WithValue(t.Context(), userKey{}, "A"), pooledRoute{}, new(pooledRoute))
	for _, ctx := range []context.Context{prefork, &pooledRequest{"A"}, derived, routed} {
		waysIntoTheBackground(t, []string{"k"}, func(t *testing.T, h *host, c *mlcache.Cache[string]) {
			first := get(ctx, c, "k", givesUser)
			must.Equal(t, h.logged("pass a context that lasts"), true)
			if first.level == mlcache.L1 { // which is still fresh
				h.Advance(time.Minute)
				first = get(ctx, c, "k", givesUser)
			}
			first.is(t, "A", mlcache.L3)
		})
	}
}

func TestALoadInTheBackgroundSpeaksForItselfAndNotForTheLoaderThatStartedIt(t *testing.T) {
	waysIntoTheBackground(t, []string{"k"}, func(t *testing.T, h *host, c *mlcache.Cache[string]) {
		g := newGate()
		must.OK(t, c.Set(t.Context(), "fragment", "f", mlcache.Tags("t")))
		get(t.Context(), c, "outer", func(ctx context.Context, _ string) (string, error) {
			get(ctx, c, "k", g.load)
			g.next <- func(ctx context.Context, _ string) (string, error) { return get(ctx, c, "fragment", nil).value, nil }
			var apart sync.WaitGroup // on this goroutine, the wait would be a read of the loader's own
			apart.Go(func() { awaitStored(t, h.worker(), "k", "f") })
			apart.Wait()
			return "outer", nil
		})
		must.OK(t, c.Invalidate(t.Context(), "t"))
		absent(t, c)
		must.Equal(t, get(t.Context(), c, "outer", nil).value, "outer")
	})
}

// crowd is a loader that stops until it is released, and counts how many are inside at once.
type crowd struct {
	release      chan struct{}
	inside, most atomic.Int32
}

func (c *crowd) load(context.Context, string) (string, error) {
	now := c.inside.Add(1)
	defer c.inside.Add(-1)
	for most := c.most.Load(); now > most && !c.most.CompareAndSwap(most, now); {
		most = c.most.Load()
	}
	<-c.release
	return "new", nil
}

func TestABulksConcurrencyHoldsInTheBackground(t *testing.T) {
	keys := numberedKeys(200)
	waysIntoTheBackground(t, keys, func(t *testing.T, _ *host, c *mlcache.Cache[string]) {
		loaders, bulk := &crowd{release: make(chan struct{})}, mlcache.NewBulk[string](len(keys)).Concurrency(3)
		for _, key := range keys {
			bulk.Add(key, loaders.load)
		}
		for _, r := range c.GetBulk(t.Context(), bulk) {
			must.Equal(t, r.Value, "old")
		}
		must.Eventually(t, "three loaders run", func() bool { return loaders.inside.Load() >= 3 })
		close(loaders.release)
		for _, key := range keys {
			awaitStored(t, c, key, "new")
		}
		must.Equal(t, loaders.most.Load(), 3)
	})
}

func TestAHundredLoadsRunInTheBackgroundAtMost(t *testing.T) {
	keys := numberedKeys(1000)
	waysIntoTheBackground(t, keys, func(t *testing.T, _ *host, c *mlcache.Cache[string]) {
		loaders := &crowd{release: make(chan struct{})}
		for _, key := range keys {
			must.Equal(t, get(t.Context(), c, key, loaders.load).value, "old")
		}
		must.Eventually(t, "a hundred loaders run", func() bool { return loaders.inside.Load() >= 100 })
		close(loaders.release)
		for _, key := range keys { // a later read starts those that were left
			must.Eventually(t, key+" is loaded", func() bool { return get(t.Context(), c, key, loaders.load).value == "new" })
		}
		must.Equal(t, loaders.most.Load(), 100)
	})
}

func TestRefreshAheadTriesFourTimesAtAnyNumberOfKeys(t *testing.T) {
	h, ctx, keys := newHostOf(t, 8*mib), t.Context(), numberedKeys(12_000)
	c := h.worker(mlcache.TTL(time.Minute), mlcache.RefreshAhead(12*time.Second))
	for _, key := range keys {
		must.OK(t, c.Set(ctx, key, "v"))
	}
	var tries atomic.Int64
	failing := func(_ context.Context, keys []string) (map[string]string, error) {
		tries.Add(int64(len(keys)))
		return nil, errBackend
	}
	h.Advance(48 * time.Second)
	for second := range 12 {
		c.GetMany(ctx, keys, failing)
		want := int64(len(keys) * (second/3 + 1))
		must.Eventually(t, fmt.Sprint(want, " tries have ended"), func() bool { return tries.Load() >= want })
		// This waits until the last key's lock is free. The batch lets go of its keys in order.
		must.Is(t, must.Err(c.Refresh(ctx, keys[len(keys)-1], fails(errBackend))), errBackend)
		must.Equal(t, tries.Load(), want)
		h.Advance(time.Second)
	}
}

func TestRefreshAheadFollowsTheEntrysOwnLifetime(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	opts := []mlcache.Option{mlcache.TTL(time.Hour), mlcache.RefreshAhead(time.Minute)}
	workers := []*mlcache.Cache[string]{h.worker(opts...), h.worker(opts...)}
	var loads atomic.Int32
	load := func(ctx context.Context, _ string) (string, error) {
		mlcache.SetTTL(ctx, 2*time.Second)
		return strconv.Itoa(int(loads.Add(1))), nil
	}
	must.OK(t, h.worker().Set(ctx, "k", "0", mlcache.TTL(2*time.Second)))
	for n := range 7 {
		c := workers[n%2]
		for range 4 {
			must.Equal(t, get(ctx, c, "k", load).value, strconv.Itoa(n))
			h.Advance(250 * time.Millisecond)
		}
		must.Equal(t, get(ctx, c, "k", load).value, strconv.Itoa(n)) // at half of its life
		awaitStored(t, c, "k", strconv.Itoa(n+1))
		must.Is(t, must.Err(c.Refresh(ctx, "k", fails(errBackend))), errBackend) // which waits until the lock is free
	}
	must.Equal(t, loads.Load(), 7)
}
