package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2/remote"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

// A sharer is a host whose cache "users" has `remote on`. The cache is embedded.
type sharer struct {
	*host
	*mlcache.Cache[string]
	counts *cacheopt.Counters
}

// The names in Redis of what belongs to the key 42.
const (
	copyOf42  = "{" + stream + "}:1:copy:5:users:42"
	leaseOf42 = "{" + stream + "}:1:lease:5:users:42"
)

func startSharer(t *testing.T, url string, opts ...mlcache.Option) *sharer {
	t.Helper()
	return newHost(t, url).share(opts...)
}

func (h *host) share(opts ...mlcache.Option) *sharer {
	h.t.Helper()
	s := h.shareLater(opts...)
	s.awaitRemote(true)
	return s
}

// shareLater is share that does not wait for the remote level to come into use.
func (h *host) shareLater(opts ...mlcache.Option) *sharer {
	h.t.Helper()
	h.cfg.Remote = []string{"users"}
	h.start()
	s := &sharer{host: h, counts: cacheopt.NewCounters()}
	s.Cache = openShared[string](s, opts...)
	h.caches["users"] = s.Cache
	return s
}

func useRemote(store remote.Store, counts *cacheopt.Counters) mlcache.Option {
	return cacheopt.Func(func(c *cacheopt.Config) error { c.Remote, c.Counters = store, counts; return nil })
}

func openShared[V any](s *sharer, opts ...mlcache.Option) *mlcache.Cache[V] {
	s.t.Helper()
	base := []mlcache.Option{
		mlcache.TTL(time.Hour), mlcache.LockTimeout(must.Patience), mlcache.Logger(s.cfg.Log),
		useRemote(s.node.Remote("users", s.counts), s.counts),
	}
	c, err := mlcache.New[V]("users", (*shm.Zone)(s.cfg.Caches[0].Values), append(base, opts...)...)
	must.OK(s.t, err)
	s.t.Cleanup(func() { c.Close() })
	return c
}

func (s *sharer) awaitRemote(isOpen bool) {
	s.t.Helper()
	must.Eventually(s.t, fmt.Sprint("the remote level's being in use: ", isOpen), func() bool { return s.node.HasRemote() == isOpen })
}

func gives(value string, tags ...string) mlcache.Loader[string] {
	return func(ctx context.Context, _ string) (string, error) {
		mlcache.Tag(ctx, tags...)
		return value, nil
	}
}

// mustLoad checks that a read reaches its loader, which gives value.
func (s *sharer) mustLoad(key, value string, tags ...string) {
	s.t.Helper()
	s.mustGet(key, gives(value, tags...), value, mlcache.L3)
}

func (s *sharer) mustFetch(key, want string) {
	s.t.Helper()
	s.mustGet(key, gives("needlessly loaded"), want, mlcache.Remote)
}

func (s *sharer) mustGet(key string, load mlcache.Loader[string], want string, wantLevel mlcache.Level) {
	s.t.Helper()
	if got, level, err := s.Get(s.t.Context(), key, load); got != want || level != wantLevel || err != nil {
		s.t.Fatalf("%s is %.40q at %v, %v; want %.40q at %v", key, got, level, err, want, wantLevel)
	}
}

// getLater starts a read, and returns a function that waits for it and gives "VALUE LEVEL ERROR".
func (s *sharer) getLater(ctx context.Context, key string, load mlcache.Loader[string]) func() string {
	done := make(chan string, 1)
	go func() {
		value, level, err := s.Get(ctx, key, load)
		done <- fmt.Sprint(value, " ", level, " ", err)
	}()
	return func() string { return must.Receive(s.t, done) }
}

// holdLoad starts a load, which stays in its loader until finish.
func (s *sharer) holdLoad(key string, load mlcache.Loader[string]) (finish func() string) {
	entered, release := make(chan struct{}), make(chan struct{})
	result := s.getLater(s.t.Context(), key, func(ctx context.Context, key string) (string, error) {
		close(entered)
		select {
		case <-release:
		case <-ctx.Done():
		}
		return load(ctx, key)
	})
	must.Receive(s.t, entered)
	return func() string {
		close(release)
		return result()
	}
}

func (s *sharer) awaitWaits(n uint64) {
	s.t.Helper()
	must.Eventually(s.t, "a wait for another host", func() bool { return s.counts.RemoteWaits.Load() >= n })
}

func TestACopyServesOtherHostsWithItsTimeAndItsTags(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL, mlcache.TTL(100*time.Hour))
	odd := "a {b}\r\n\x00\xff"
	a.mustLoad(odd, "", "3:x", odd)
	b.mustFetch(odd, "")
	b.mustGet(odd, nil, "", mlcache.L1)
	if e, err := b.Peek(odd); err != nil || e.TTL > time.Hour || e.TTL < 50*time.Minute {
		t.Errorf("the fetched entry has %v left, %v", e.TTL, err)
	}
	must.OK(t, b.Invalidate(t.Context(), odd))
	b.mustLoad(odd, "new")

	absent := func(context.Context, string) (string, error) { return "", mlcache.ErrNotFound }
	_, _, _ = a.Get(t.Context(), "none", absent, mlcache.NegTTL(0))
	_, level, err := b.Get(t.Context(), "none", gives("needlessly loaded"))
	must.Is(t, err, mlcache.ErrNotFound)
	must.Equal(t, level, mlcache.Remote)
	must.Equal(t, b.Stats().Remote, 2)

	for _, name := range strings.Fields(strings.Trim(redis.Do("KEYS", "*:[imn]*"), "[]")) {
		if ttl, _ := strconv.Atoi(redis.Do("TTL", name)); ttl <= 0 {
			t.Errorf("%s has no expiry", name)
		}
	}
}

func TestTwentyHostsLoadOnce(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	hosts := make([]*sharer, 20)
	for i := range hosts {
		hosts[i] = startSharer(t, redis.URL)
	}
	var loads atomic.Int32
	load := func(context.Context, string) (string, error) {
		loads.Add(1)
		for waits := uint64(0); waits < 19 && loads.Load() == 1; time.Sleep(time.Millisecond) {
			waits = 0
			for _, h := range hosts {
				waits += h.counts.RemoteWaits.Load()
			}
		}
		return "v", nil
	}
	var reads []func() string
	for _, h := range hosts {
		reads = append(reads, h.getLater(t.Context(), "42", load))
	}
	got := map[string]int{}
	for _, result := range reads {
		got[result()]++
	}
	if !maps.Equal(got, map[string]int{"v L3 <nil>": 1, "v REMOTE <nil>": 19}) {
		t.Errorf("the hosts got %v", got)
	}
}

func scriptCalls(redis *redistest.Server) (n int) {
	_, stats, _ := strings.Cut(redis.Do("INFO", "commandstats"), "cmdstat_evalsha:calls=")
	_, _ = fmt.Sscan(strings.Replace(stats, ",", " ", 1), &n) // none so far reads as 0
	return n
}

func TestABatchStaysABatch(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
	var keys []string
	for i := range 1000 {
		keys = append(keys, strconv.Itoa(i))
	}
	var batches []int
	load := func(_ context.Context, keys []string) (map[string]string, error) {
		batches = append(batches, len(keys))
		values := map[string]string{}
		for _, key := range keys {
			values[key] = "v" + key
		}
		return values, nil
	}
	before := scriptCalls(redis)
	a.GetMany(t.Context(), keys[:700], load)
	redis.Do("HSET", copyOf42, "data", "damaged")
	for _, r := range b.GetMany(t.Context(), keys, load) {
		must.Equal(t, r.Value, "v"+r.Key)
	}
	if calls := scriptCalls(redis) - before; !slices.Equal(batches, []int{700, 301}) || calls > 100 {
		t.Errorf("loads of %v keys, and %d scripts", batches, calls)
	}
	must.Equal(t, b.counts.RemoteHits.Load(), 699)
}

func TestBatchesThatOverlapLoadEachKeyOnce(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
	finish := a.holdLoad("both", gives("a's"))
	results := b.GetMany(t.Context(), []string{"both", "own"}, func(_ context.Context, keys []string) (map[string]string, error) {
		must.Equal(t, fmt.Sprint(keys), "[own]")
		finish()
		return map[string]string{"own": "b's"}, nil
	})
	must.Equal(t, fmt.Sprint(results), "[{both a's REMOTE <nil>} {own b's L3 <nil>}]")
}

func TestLargeValuesAreSharedUpToTheLimit(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
	sizes := map[string]int{"1": 1 << 20, "2": 1 << 20, "3": 1 << 20, "4": 2 << 20, "5": 1}
	load := func(context.Context, []string) (map[string]string, error) {
		values := map[string]string{}
		for key, size := range sizes {
			values[key] = strings.Repeat(key, size)
		}
		return values, nil
	}
	keys := slices.Sorted(maps.Keys(sizes))
	a.GetMany(t.Context(), keys, load)
	var levels []mlcache.Level
	for _, r := range b.GetMany(t.Context(), keys, load) {
		must.Equal(t, len(r.Value), sizes[r.Key])
		levels = append(levels, r.Level)
	}
	must.Equal(t, fmt.Sprint(levels), "[REMOTE REMOTE REMOTE L3 REMOTE]")
}

func TestALeaseOutlastsASlowLoad(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL, mlcache.LockTimeout(10*time.Millisecond))
	finish := a.holdLoad("42", gives("v"))
	_, _, err := b.Get(t.Context(), "42", gives("needlessly loaded"))
	must.Is(t, err, mlcache.ErrLockTimeout)
	for range 2 {
		redis.Do("PEXPIRE", leaseOf42, "3600000")
		must.Eventually(t, "a renewal", func() bool { return len(redis.Do("PTTL", leaseOf42)) <= 4 })
	}
	finish()
	b.mustFetch("42", "v")
}

func TestWhenALoadFailsOneHostTakesOverAndThenAllLoad(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
	finish := a.holdLoad("42", func(context.Context, string) (string, error) { return "", errors.New("origin down") })
	result := b.getLater(t.Context(), "42", gives("b's"))
	b.awaitWaits(1)
	must.Say(t, finish(), "origin down")
	must.Equal(t, result(), "b's L3 <nil>")
	a.mustFetch("42", "b's")

	// One host after another has the lease, and none leaves a copy.
	era, _, _ := strings.Cut(redis.Do("HGET", copyOf42, "ticket"), ":")
	holder := 0
	passOn := func() {
		holder++
		redis.Do("SET", strings.TrimSuffix(leaseOf42, "42")+"43", fmt.Sprint(era, ":0:", holder), "PX", "3600000")
	}
	passOn()
	result = b.getLater(t.Context(), "43", gives("alone"))
	must.Eventually(t, "a load beside the lease", func() bool { passOn(); return b.has("users/43") })
	must.Equal(t, result(), "alone L3 <nil>")
}

func TestACallerThatLeavesEndsItsWaitAndKeepsNoLease(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
	finish := a.holdLoad("held", gives("v"))
	ctx, leave := context.WithCancel(t.Context())
	result := b.getLater(ctx, "held", gives("needlessly loaded"))
	b.awaitWaits(1)
	leave()
	must.Say(t, result(), "context canceled")
	finish()

	redis.Do("CLIENT", "PAUSE", "60000", "WRITE")
	ctx, leave = context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer leave()
	must.Say(t, b.getLater(ctx, "42", gives("needlessly loaded"))(), "deadline exceeded")
	redis.Do("CLIENT", "UNPAUSE")
	a.mustLoad("42", "a's")
}

func TestRefreshReplacesTheCopy(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	proxy := redistest.StartProxy(t, redis)
	a := startImpatientSharer(t, proxy.URL)
	refresh := func(load mlcache.Loader[string], want string) {
		t.Helper()
		got, err := a.Refresh(t.Context(), "42", load)
		must.OK(t, err)
		must.Equal(t, got, want)
	}
	b := startSharer(t, redis.URL)
	b.mustLoad("42", "old")
	_, err := b.Refresh(t.Context(), "42", gives("new"))
	must.OK(t, err)
	startSharer(t, redis.URL).mustFetch("42", "new")

	proxy.Cut()
	refresh(gives("newer"), "newer")
	proxy.Restore(redis)
	a.awaitConnected()
	startSharer(t, redis.URL).mustLoad("42", "newer")
}

func TestABackgroundRefreshLoadsOnceAndNeverFetchesItsOwnValueBack(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	ahead := mlcache.RefreshAhead(30 * time.Minute)
	a, b := startSharer(t, redis.URL, ahead), startSharer(t, redis.URL, ahead)
	startSharer(t, redis.URL).mustLoad("42", "aged")
	redis.Do("PEXPIRE", copyOf42, "600000") // ten minutes are left of its hour
	a.mustFetch("42", "aged")
	b.mustFetch("42", "aged")

	var loads atomic.Int32
	load := func(context.Context, string) (string, error) { loads.Add(1); return "fresh", nil }
	var wg sync.WaitGroup
	for _, h := range []*sharer{a, b} {
		wg.Go(func() { _, _, _ = h.Get(t.Context(), "42", load) }) // one read, so one refresh
	}
	wg.Wait()
	for _, h := range []*sharer{a, b} {
		must.Eventually(t, "the fresh value", func() bool {
			value, _, _ := h.Get(t.Context(), "42", nil)
			return value == "fresh"
		})
	}
	must.Equal(t, loads.Load(), 1)
}

func TestAfterExpireHostsServeStaleWhileOneLoads(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	swr := mlcache.StaleWhileRevalidate(time.Hour)
	a, b := startSharer(t, redis.URL, swr), startSharer(t, redis.URL, swr)
	a.mustLoad("42", "old")
	b.mustFetch("42", "old")
	must.OK(t, a.Expire(t.Context(), "42"))
	b.awaitGone("users/42")
	a.mustGet("42", gives("new"), "old", mlcache.Stale)
	must.Eventually(t, "the new copy", func() bool { return a.counts.RemoteStores.Load() == 2 })
	b.mustGet("42", gives("needlessly loaded"), "old", mlcache.Stale)
	must.Eventually(t, "the refresh", func() bool { return b.has("users/42") })
	b.mustGet("42", nil, "new", mlcache.L1)
}

func TestUnderSoftTimeoutAHostAnswersStaleAndStillFetchesTheOthersLoad(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL, mlcache.SoftTimeout(time.Millisecond))
	b.mustLoad("42", "old")
	must.OK(t, b.Expire(t.Context(), "42"))
	b.awaitConnected()
	finish := a.holdLoad("42", func(ctx context.Context, _ string) (string, error) {
		mlcache.SetTTL(ctx, time.Minute)
		return "new", nil
	})
	b.mustGet("42", gives("needlessly loaded"), "old", mlcache.Stale)
	b.awaitWaits(1)
	finish()
	must.Eventually(t, "the fetch", func() bool { return b.has("users/42") })
	b.mustGet("42", nil, "new", mlcache.L1)
}
