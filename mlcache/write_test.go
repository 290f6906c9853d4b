package mlcache_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
)

// write is one way to replace the value of "k", and what a Get with no loader gives afterwards.
type write struct {
	do    func(*mlcache.Cache[string]) error
	after answer
}

func eachWrite(t *testing.T, test func(*testing.T, *host, write)) {
	ctx := t.Context()
	for name, w := range map[string]write{
		"Set":         {func(c *mlcache.Cache[string]) error { return c.Set(ctx, "k", "new") }, answer{"new", mlcache.L2, nil}},
		"SetNotFound": {func(c *mlcache.Cache[string]) error { return c.SetNotFound(ctx, "k") }, answer{"", mlcache.L2, mlcache.ErrNotFound}},
		"Delete":      {func(c *mlcache.Cache[string]) error { return c.Delete(ctx, "k") }, answer{"", mlcache.Miss, mlcache.ErrNotFound}},
		"Purge":       {func(c *mlcache.Cache[string]) error { return c.Purge(ctx) }, answer{"", mlcache.Miss, mlcache.ErrNotFound}},
	} {
		t.Run(name, func(t *testing.T) { bothLayouts(t, func(t *testing.T, h *host) { test(t, h, w) }) })
	}
}

func TestTheVeryNextGetSeesAWrite(t *testing.T) {
	eachWrite(t, func(t *testing.T, h *host, w write) {
		a, b := h.worker(), h.worker()
		for _, load := range []mlcache.Loader[string]{gives("old"), fails(mlcache.ErrNotFound)} {
			must.OK(t, a.Delete(t.Context(), "k"))
			get(t.Context(), b, "k", load)
			must.OK(t, w.do(a))
			must.Equal(t, cached(b), w.after)
			must.Equal(t, cached(a).value, w.after.value)
		}
	})
}

// The serializer runs after the read of L2 and before the entry goes into L1.
func TestAWriteDuringPromotionLeavesNothingInL1(t *testing.T) {
	eachWrite(t, func(t *testing.T, h *host, w write) {
		a, b := h.worker(), h.worker()
		must.OK(t, a.Set(t.Context(), "k", "old"))
		get(t.Context(), b, "k", nil, mlcache.L1Serializer(func(s string) (string, error) { return s, w.do(a) })).is(t, "old", mlcache.L2)
		must.Equal(t, cached(b), w.after)
	})
}

func TestAWriteDuringALoadDiscardsTheResult(t *testing.T) {
	eachWrite(t, func(t *testing.T, h *host, w write) {
		a, b, ctx := h.worker(), h.worker(), t.Context()
		g, leader := startLoad(t, ctx, a)
		waiter := startWaiter(t, ctx, a, g.load)
		must.OK(t, w.do(b))
		g.next <- gives("old")
		must.Receive(t, leader).is(t, "old", mlcache.L3)
		if got := must.Receive(t, waiter); got.value != "old" && got != w.after {
			t.Fatalf("the waiter got %+v", got)
		}
		must.Equal(t, cached(a), w.after)
		must.Equal(t, cached(h.worker()), w.after)
	})
}

func TestCallersAfterAWriteDoNotJoinTheOvertakenLoad(t *testing.T) {
	for _, purge := range []bool{false, true} {
		for _, sameWorker := range []bool{false, true} {
			h, ctx := newHost(t), t.Context()
			a, b := h.worker(), h.worker()
			g, leader := startLoad(t, ctx, a)
			if purge {
				must.OK(t, b.Purge(ctx))
			} else {
				must.OK(t, b.Delete(ctx, "k"))
			}
			if sameWorker {
				b = a
			}
			get(ctx, b, "k", gives("new"), mlcache.LockTimeout(0)).is(t, "new", mlcache.L3)
			g.next <- gives("old")
			must.Receive(t, leader).is(t, "old", mlcache.L3)
			must.Equal(t, cached(a).value, "new")
		}
	}
}

func TestAnOvertakenValueTooLargeForL2StaysOutOfL1Too(t *testing.T) {
	eachWrite(t, func(t *testing.T, h *host, w write) {
		a := h.worker()
		g, leader := startLoad(t, t.Context(), a)
		must.OK(t, w.do(h.worker()))
		g.next <- gives(strings.Repeat("x", mib))
		must.OK(t, must.Receive(t, leader).err)
		must.Equal(t, cached(a), w.after)
	})
}

func TestWritesToOtherKeysDoNotOvertakeALoad(t *testing.T) {
	h := newHost(t)
	a, b := h.worker(), h.worker()
	g, leader := startLoad(t, t.Context(), a)
	passEveryGuard(t, b)
	g.next <- gives("v")
	must.Receive(t, leader).is(t, "v", mlcache.L3)
	cached(b).is(t, "v", mlcache.L2)
}

// slowBus is a bus of the app's own, to which a cache subscribes. It delivers nothing until resume is closed.
type slowBus struct {
	*ipc.Bus
	resume chan struct{}
}

func (b slowBus) Subscribe(channel string, handle func(ipc.Event)) (func(), error) {
	return b.Bus.Subscribe(channel, func(e ipc.Event) { <-b.resume; handle(e) })
}

func TestNoInvalidationIsLostWhenTheBusOverflows(t *testing.T) {
	h, otherHost, ctx := newHost(t), newHost(t), t.Context()
	bus := slowBus{ipc.New(zonetest.Attach(t, h.bus)), make(chan struct{})}
	defer bus.Close()
	resume := sync.OnceFunc(func() { close(bus.resume) })
	defer resume()
	a, sameZone, otherZone := h.worker(), h.worker(), otherHost.worker(mlcache.IPC(bus))
	get(ctx, sameZone, "k", gives("old"))
	get(ctx, otherZone, "k", gives("old"))
	flood := func() {
		for i := range 10_000 {
			must.OK(t, a.Delete(ctx, strconv.Itoa(i)))
		}
	}
	flood() // so that the subscriber has taken all that it can before the event that matters
	must.OK(t, a.Set(ctx, "k", "new"))
	flood()
	cached(sameZone).is(t, "new", mlcache.L2)
	cached(otherZone).is(t, "old", mlcache.L1)

	resume()
	must.Eventually(t, "the old value has gone", func() bool { return cached(otherZone).level == mlcache.Miss })
	must.Equal(t, otherHost.logged("the bus has lost events"), true)
}

func TestCachesInOneZoneAreSeparate(t *testing.T) {
	bothLayouts(t, func(t *testing.T, h *host) {
		pairs, ctx := [][2]string{{"a", "bc"}, {"ab", "c"}, {"a:b", "c"}, {"a", "b:c"}, {"a\x00misses", "bc"}, {"b", "bc"}}, t.Context()
		must.OK(t, h.values.Set("bc", []byte("the dictionary's"), 0))
		for i, p := range pairs {
			must.OK(t, open[string](h, p[0]).Set(ctx, p[1], strconv.Itoa(i)))
		}
		must.OK(t, open[string](h, "b").SetNotFound(ctx, "miss"))
		must.OK(t, open[string](h, "a").Purge(ctx))
		for i, p := range pairs {
			if got := get(ctx, open[string](h, p[0]), p[1], nil); p[0] == "a" {
				got.fails(t, mlcache.ErrNotFound, mlcache.Miss)
			} else {
				got.is(t, strconv.Itoa(i), mlcache.L2)
			}
		}
		get(ctx, open[string](h, "b"), "miss", nil).fails(t, mlcache.ErrNotFound, mlcache.L2)
		must.OK(t, must.Err(h.values.Get("bc")))
	})
}

func TestPurgeFreesNothingUntilFlushExpiredAndIsNeverForgotten(t *testing.T) {
	bothLayouts(t, func(t *testing.T, h *host) {
		c, ctx := h.worker(mlcache.TTL(0), mlcache.ResurrectTTL(time.Hour)), t.Context()
		empty, _ := h.values.Stats()
		must.OK(t, errors.Join(c.Set(ctx, "k", "v"), c.Set(ctx, "large", strings.Repeat("x", mib/8)), c.SetNotFound(ctx, "miss")))
		before, _ := h.values.Stats()
		must.OK(t, c.Purge(ctx))
		after, _ := h.values.Stats()
		must.Equal(t, after, before) // it visited no entry
		n, err := c.FlushExpired()
		must.OK(t, err)
		must.Equal(t, n, 3)
		after, _ = h.values.Stats()
		must.Equal(t, after.Free, empty.Free)

		must.OK(t, errors.Join(c.Set(ctx, "k", "v"), c.Purge(ctx)))
		zonetest.LetEvict(h.values)
		for i := range 20_000 {
			must.OK(t, h.values.Set(strconv.Itoa(i), make([]byte, 100), 0))
		}
		must.OK(t, h.values.FlushAll())
		absent(t, c, h.worker())
		must.OK(t, c.Set(ctx, "k", "later"))
		cached(h.worker()).is(t, "later", mlcache.L2)
	})
}

func TestPurgedEntriesMakeRoomBeforeLiveOnes(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	a, b, value := h.worker(), open[string](h, "other"), strings.Repeat("x", 100)
	for i := range 5000 {
		must.OK(t, a.Set(ctx, strconv.Itoa(i), value))
	}
	must.OK(t, a.Purge(ctx))
	for i := range 5000 {
		must.OK(t, b.Set(ctx, strconv.Itoa(i), value))
	}
	st, _ := h.values.Stats()
	must.Equal(t, st.Evictions, 0)
}

func TestMissesInAMissZoneEvictNoValue(t *testing.T) {
	h := newHost(t)
	h.split = true
	c := h.worker()
	must.OK(t, c.Set(t.Context(), "k", "v"))
	before, _ := h.values.Stats()
	for i := range 20_000 {
		get(t.Context(), c, strconv.Itoa(i), fails(mlcache.ErrNotFound))
	}
	after, _ := h.values.Stats()
	must.Equal(t, after, before)
}

func TestAReplacedAnswerDoesNotSurfaceWhenItsSuccessorGoes(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	h.split = true
	c, brief, lasting := h.worker(), []mlcache.CallOption{mlcache.TTL(1), mlcache.NegTTL(1)}, []mlcache.CallOption{mlcache.TTL(0), mlcache.NegTTL(0)}
	for _, replace := range []func() error{
		func() error { return errors.Join(c.SetNotFound(ctx, "k", lasting...), c.Set(ctx, "k", "v", brief...)) },
		func() error { return errors.Join(c.Set(ctx, "k", "v", lasting...), c.SetNotFound(ctx, "k", brief...)) },
	} {
		must.OK(t, replace())
		h.Advance(1)
		must.OK(t, must.Err(c.FlushExpired()))
		absent(t, c)
	}
}

func TestWritesNeedNoBus(t *testing.T) {
	eachWrite(t, func(t *testing.T, h *host, w write) {
		writer, err := mlcache.New[string]("c", h.attach(h.values))
		must.OK(t, err)
		reader := h.worker()
		get(t.Context(), reader, "k", gives("old"))
		must.OK(t, errors.Join(w.do(writer), writer.Update(t.Context())))
		must.Equal(t, cached(reader), w.after)
	})
}

func TestWritesAreAnnouncedOnTheBundledBus(t *testing.T) {
	h, events := newHost(t), make(chan ipc.Event, 10)
	bus := ipc.New(h.bus)
	defer bus.Close()
	must.OK(t, must.Err(bus.Subscribe("mlcache:c", func(e ipc.Event) { events <- e })))
	c := h.worker()
	must.OK(t, errors.Join(c.Delete(t.Context(), "k"), c.Purge(t.Context()), c.Update(t.Context())))
	for _, want := range []l2.Event{{Key: "k"}, {Purge: true}} {
		got, err := l2.ParseEvent(must.Receive(t, events).Payload)
		must.OK(t, err)
		got.Zone = 0
		must.Equal(t, got, want)
	}
}

func TestWritesLeaveTheBundledBusAloneUntilItHasAListener(t *testing.T) {
	h := newHost(t)
	must.OK(t, h.worker().Set(t.Context(), "k", "v"))
	must.Equal(t, eventlog.Open(zonetest.Core(h.bus)).Head(), 0)
}

// polledBus is a user's own bus, which delivers only when polled.
type polledBus struct {
	pending  []ipc.Event
	handlers []func(ipc.Event)
	deadline time.Time
	err      error
}

func (b *polledBus) Publish(channel string, payload []byte) error {
	b.pending = append(b.pending, ipc.Event{Channel: channel, Payload: payload})
	return b.err
}

func (b *polledBus) Subscribe(_ string, handle func(ipc.Event)) (func(), error) {
	b.handlers = append(b.handlers, handle)
	return func() {}, nil
}

func (b *polledBus) Poll(ctx context.Context) error {
	b.deadline, _ = ctx.Deadline()
	for _, e := range b.pending {
		for _, handle := range b.handlers {
			handle(e)
		}
	}
	b.pending = nil
	return b.err
}

func TestUpdatePollsACustomBusThatReachesOtherZones(t *testing.T) {
	bus, ctx := new(polledBus), t.Context()
	here, there := newHost(t).worker(mlcache.IPC(bus)), newHost(t).worker(mlcache.IPC(bus))
	for _, write := range []func() error{
		func() error { return here.Delete(ctx, "k") },
		func() error { return here.Purge(ctx) },
		func() error { bus.pending = []ipc.Event{{Gap: true}}; return nil },
		func() error { return bus.Publish("mlcache:c", []byte("garbled")) },
		func() error { return here.Set(ctx, "k", "new") },
	} {
		get(ctx, there, "k", gives("old"))
		must.OK(t, write())
		cached(there).is(t, "old", mlcache.L1)
		must.OK(t, there.Update(ctx))
		absent(t, there)
	}
	cached(here).is(t, "new", mlcache.L1) // its own event undid nothing
	if left := time.Until(bus.deadline); bus.deadline.IsZero() || left > 300*time.Millisecond {
		t.Fatalf("the poll had %v", left)
	}

	bus.err = errBackend
	must.Is(t, here.Update(ctx), errBackend)
	must.Is(t, here.Delete(ctx, "k"), errBackend, "not announced")
	absent(t, here)
}
