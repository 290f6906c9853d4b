package mlcache_test

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache"
)

func TestEveryWaiterWhoseDeadlinePassesGetsTheStaleValue(t *testing.T) {
	h := newHost(t)
	a, b := expired(t, h, mlcache.ResurrectTTL(time.Hour))
	g, _ := startLoad(t, t.Context(), a)
	parent, pass := context.WithCancel(t.Context())
	ctx, many := timedOut{parent}, make(chan answer, 1)
	var waiters []<-chan answer
	for _, c := range []*mlcache.Cache[string]{a, b, b} { // a follower, a leader that waits for the lock, and its follower
		waiters = append(waiters, startWaiter(t, ctx, c, g.load))
	}
	cancelled, strict := startWaiter(t, parent, a, g.load), startWaiter(t, ctx, a, g.load, mlcache.ResurrectTTL(0))
	go func() { many <- answerOf(b.GetMany(ctx, []string{"k"}, new(batches).load)[0]) }()
	must.Eventually(t, "GetMany waits", func() bool { return b.Stats().Waits == 3 })
	pass()
	for _, w := range append(waiters, many) {
		must.Receive(t, w).is(t, "stale", mlcache.Stale)
	}
	get(ctx, b, "k", g.load).is(t, "stale", mlcache.Stale) // its deadline had passed before the call
	must.Receive(t, cancelled).fails(t, context.Canceled, mlcache.Miss)
	must.Receive(t, strict).fails(t, context.DeadlineExceeded, mlcache.Miss)
	must.Equal(t, g.calls.Load(), 1)
}

func TestAWaiterWhoseDeadlinePassesNeverGetsAReplacedValue(t *testing.T) {
	eachWrite(t, func(t *testing.T, h *host, w write) {
		a, b := expired(t, h, mlcache.ResurrectTTL(time.Hour))
		g, _ := startLoad(t, t.Context(), a)
		parent, pass := context.WithCancel(t.Context())
		waiter := startWaiter(t, timedOut{parent}, a, g.load)
		must.OK(t, w.do(b))
		pass()
		must.Equal(t, must.Receive(t, waiter).value, w.after.value)
	})
}

// The timeouts are short because a sleeper looks at the test's clock only when a real timer wakes it.
func TestACallerThatLeavesCostsNoWaiterItsTime(t *testing.T) {
	for _, lease := range []time.Duration{time.Minute, mlcache.Forever} {
		t.Run(lease.String(), func(t *testing.T) { aCallerLeaves(t, lease) })
	}
}

func aCallerLeaves(t *testing.T, lease time.Duration) {
	const timeout = 10 * time.Millisecond
	h, opts := newHost(t), []mlcache.Option{mlcache.LockTimeout(timeout), mlcache.LockExpiry(lease)}
	workers := []*mlcache.Cache[string]{h.worker(opts...), h.worker(opts...), h.worker(opts...)}
	ctx, leave := context.WithCancel(t.Context())
	g, first := startLoad(t, ctx, workers[0])
	var waiters []<-chan answer
	for i := range 9 {
		waiters = append(waiters, startWaiter(t, t.Context(), workers[i%3], g.load))
	}
	h.Advance(timeout / 2)
	leave()
	must.Receive(t, first).fails(t, context.Canceled, mlcache.Miss)
	must.Receive(t, g.entered)
	h.Advance(timeout * 3 / 4)
	<-time.After(5 * timeout) // for those timers; on a slow machine the test is only less strict
	g.next <- gives("v")
	for _, w := range waiters {
		must.OK(t, must.Receive(t, w).err)
	}
	must.Equal(t, g.calls.Load(), 2)
}

func TestALoadThatFailsDoesNotRestartTheWait(t *testing.T) {
	const timeout = 10 * time.Millisecond
	h, ctx := newHost(t), t.Context()
	g, _ := startLoad(t, ctx, h.worker())
	waiters := []<-chan answer{
		startWaiter(t, ctx, h.worker(), g.load, mlcache.LockTimeout(timeout)),
		startWaiter(t, ctx, h.worker(), g.load, mlcache.LockTimeout(timeout)),
	}
	h.Advance(timeout / 2)
	g.next <- fails(errBackend)
	must.Receive(t, g.entered) // one of the two tries in its turn
	h.Advance(timeout / 2)
	select {
	case got := <-waiters[0]:
		got.fails(t, mlcache.ErrLockTimeout, mlcache.Miss)
	case got := <-waiters[1]:
		got.fails(t, mlcache.ErrLockTimeout, mlcache.Miss)
	case <-time.After(must.Patience):
		t.Fatal("the other is still waiting")
	}
}

func TestALoaderThatAsksForItsOwnKeyWithAnotherContextGetsAnError(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	c := h.worker(mlcache.LockTimeout(time.Hour), mlcache.LockExpiry(time.Millisecond))
	for name, ask := range map[string]func() error{
		"Get":            func() error { return get(ctx, c, "k", gives("inner")).err },
		"Refresh":        func() error { return must.Err(c.Refresh(ctx, "k", gives("inner"))) },
		"GetMany":        func() error { return c.GetMany(ctx, []string{"k"}, new(batches).load)[0].Err },
		"after a Delete": func() error { must.OK(t, c.Delete(ctx, "k")); return get(ctx, c, "k", gives("inner")).err },
		"through another key": func() error {
			return get(ctx, c, "other", func(context.Context, string) (string, error) { return "", get(ctx, c, "k", gives("inner")).err }).err
		},
	} {
		t.Log(name)
		get(ctx, c, "k", func(context.Context, string) (string, error) {
			h.Advance(time.Millisecond)
			return "", ask()
		}).fails(t, mlcache.ErrLockTimeout, mlcache.Miss, "the key that it is loading")
	}
}

func TestALoaderThatAsksForItsOwnKeyOnAnotherGoroutineComesToAnEnd(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	c := h.worker(mlcache.LockTimeout(2*time.Millisecond), mlcache.LockExpiry(time.Millisecond))
	var depth atomic.Uint64
	var load mlcache.Loader[string]
	load = func(context.Context, string) (string, error) {
		depth.Add(1)
		return "", (<-start(ctx, c, load)).err
	}
	result := start(ctx, c, load)
	for waits := uint64(1); waits <= 2; waits++ {
		must.Eventually(t, "the inner call waits", func() bool { return c.Stats().Waits == waits })
		h.Advance(time.Duration(waits) * time.Millisecond) // to the end of the lease, and then to the time-out
	}
	must.Receive(t, result).fails(t, mlcache.ErrLockTimeout, mlcache.Miss)
	must.Equal(t, depth.Load(), 2)
}

func TestLoadsThatHangOneAfterAnotherNeverWedgeTheKey(t *testing.T) {
	h := newHost(t)
	c := h.worker(mlcache.LockTimeout(time.Hour), mlcache.LockExpiry(time.Second))
	for range 3 {
		startLoad(t, t.Context(), c)
		h.Advance(time.Second)
	}
	must.Receive(t, start(t.Context(), c, gives("v"))).is(t, "v", mlcache.L3)
}

func TestALoadKeepsToItsContextWhileTheMasterHasYetToPassOnAReloadsZones(t *testing.T) {
	values, common := zonetest.New(t, mib), zonetest.New(t, mib)
	must.OK(t, must.Err(l2.Join(l2.Layout{Zones: map[string]*zone.Zone{"values": zonetest.Core(values)}}, zonetest.Core(common))))
	c, err := mlcache.New[string]("c", values, mlcache.Logger(slog.New(slog.DiscardHandler)))
	must.OK(t, err)
	must.OK(t, l2.AnnounceGeneration(zonetest.Core(common), 1))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	// Each key's store would wait for 5 s, which adds up to more than a test is given.
	results := make(chan []mlcache.Result[string])
	go func() {
		results <- c.GetMany(ctx, numberedKeys(100), func(context.Context, []string) (map[string]string, error) { cancel(); return nil, nil })
	}()
	must.Is(t, must.Receive(t, results)[0].Err, mlcache.ErrNotFound)
}
