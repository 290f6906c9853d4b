package mlcache_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

const mib = 1 << 20

var errBackend = errors.New("backend down")

// host is the zones, clock and log that a test's workers share. A worker here is a cache with
// handles of its own on the zones; package integration/processes has real ones.
type host struct {
	zonetest.Clock
	t                          testing.TB
	values, misses, locks, bus *shm.Zone
	split                      bool // workers use misses and locks

	mu  sync.Mutex
	log bytes.Buffer
}

func newHost(t testing.TB) *host { return newHostOf(t, mib) }

func newHostOf(t testing.TB, valuesSize int64) *host {
	h := &host{t: t, values: zonetest.New(t, valuesSize), misses: zonetest.New(t, mib/4), locks: zonetest.New(t, mib/4), bus: zonetest.New(t, mib/4)}
	h.Drive(h.values, h.misses, h.locks)
	return h
}

// bothLayouts runs a test with everything in one zone, and with miss and lock zones.
func bothLayouts(t *testing.T, test func(*testing.T, *host)) {
	for name, split := range map[string]bool{"one zone": false, "three zones": true} {
		t.Run(name, func(t *testing.T) {
			h := newHost(t)
			h.split = split
			test(t, h)
		})
	}
}

func (h *host) Write(line []byte) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.log.Write(line)
}

func (h *host) logged(phrase string) bool { return h.timesLogged(phrase) > 0 }

func (h *host) timesLogged(phrase string) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return strings.Count(h.log.String(), phrase)
}

func (h *host) attach(z *shm.Zone) *shm.Zone {
	z = zonetest.Attach(h.t, z)
	h.Drive(z)
	return z
}

func open[V any](h *host, name string, opts ...mlcache.Option) *mlcache.Cache[V] {
	h.t.Helper()
	base := []mlcache.Option{mlcache.IPC(ipc.New(h.attach(h.bus))), mlcache.Logger(slog.New(slog.NewTextHandler(h, nil)))}
	if h.split {
		base = append(base, mlcache.MissZone(h.attach(h.misses)), mlcache.LockZone(h.attach(h.locks)))
	}
	c, err := mlcache.New[V](name, h.attach(h.values), append(base, opts...)...)
	must.OK(h.t, err)
	h.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (h *host) worker(opts ...mlcache.Option) *mlcache.Cache[string] {
	h.t.Helper()
	return open[string](h, "c", opts...)
}

func countInto(counters *cacheopt.Counters) mlcache.Option {
	return cacheopt.Func(func(c *cacheopt.Config) error { c.Counters = counters; return nil })
}

func gives[V any](value V) mlcache.Loader[V] {
	return func(context.Context, string) (V, error) { return value, nil }
}

func fails(err error) mlcache.Loader[string] {
	return func(context.Context, string) (string, error) { return "", err }
}

// answer is what Get returns.
type answer struct {
	value string
	level mlcache.Level
	err   error
}

func get(ctx context.Context, c *mlcache.Cache[string], key string, load mlcache.Loader[string], opts ...mlcache.CallOption) (a answer) {
	a.value, a.level, a.err = c.Get(ctx, key, load, opts...)
	return a
}

func (a answer) is(t testing.TB, value string, level mlcache.Level) {
	t.Helper()
	if a != (answer{value, level, nil}) {
		t.Fatalf("got %.40q at %v, %v; want %.40q at %v", a.value, a.level, a.err, value, level)
	}
}

func (a answer) fails(t testing.TB, err error, level mlcache.Level, phrases ...string) {
	t.Helper()
	must.Is(t, a.err, err, phrases...)
	must.Equal(t, answer{a.value, a.level, nil}, answer{"", level, nil})
}

// cached is a Get of "k" with no loader.
func cached(c *mlcache.Cache[string]) answer { return get(context.Background(), c, "k", nil) }

func absent(t testing.TB, caches ...*mlcache.Cache[string]) {
	t.Helper()
	for _, c := range caches {
		cached(c).fails(t, mlcache.ErrNotFound, mlcache.Miss)
	}
}

// passEveryGuard writes so many other keys that some share their guard with any given one.
func passEveryGuard(t testing.TB, c *mlcache.Cache[string]) {
	for i := range 3000 {
		must.OK(t, c.Delete(t.Context(), strconv.Itoa(i)))
	}
}

// start is a Get of "k" on another goroutine.
func start(ctx context.Context, c *mlcache.Cache[string], load mlcache.Loader[string], opts ...mlcache.CallOption) <-chan answer {
	result := make(chan answer, 1)
	go func() {
		a := answer{err: errors.New("the goroutine exited")}
		defer func() { result <- a }()
		a = get(ctx, c, "k", load, opts...)
	}()
	return result
}

// startWaiter is start that returns once the call is waiting for another's load.
func startWaiter(t testing.TB, ctx context.Context, c *mlcache.Cache[string], load mlcache.Loader[string], opts ...mlcache.CallOption) <-chan answer {
	t.Helper()
	before := c.Stats().Waits
	result := start(ctx, c, load, opts...)
	must.Eventually(t, "a call waits", func() bool { return c.Stats().Waits > before })
	return result
}

// gate is a loader that stops until the test tells it how to go on.
type gate struct {
	entered chan struct{}
	next    chan mlcache.Loader[string]
	calls   atomic.Int32
}

func newGate() *gate {
	return &gate{entered: make(chan struct{}, 100), next: make(chan mlcache.Loader[string], 100)}
}

func (g *gate) load(ctx context.Context, key string) (string, error) {
	g.calls.Add(1)
	g.entered <- struct{}{}
	select {
	case then := <-g.next:
		return then(ctx, key)
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// startLoad is start that returns once a new gate's loader is running.
func startLoad(t testing.TB, ctx context.Context, c *mlcache.Cache[string], opts ...mlcache.CallOption) (*gate, <-chan answer) {
	t.Helper()
	g := newGate()
	result := start(ctx, c, g.load, opts...)
	must.Receive(t, g.entered)
	return g, result
}
