package mlcache_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
)

// loggedAtABoundedRate asserts that ten happenings give one line, and that a later one tells of the rest.
func loggedAtABoundedRate(t *testing.T, h *host, message string, happen func(i int)) {
	t.Helper()
	for i := range 10 {
		happen(i)
	}
	must.Equal(t, h.timesLogged(message), 1)
	h.Advance(time.Second)
	happen(10)
	must.Equal(t, h.timesLogged(message), 2)
	must.Equal(t, h.logged("not_logged=9"), true)
}

func TestValuesTooLargeForL2AreLoggedAndCounted(t *testing.T) {
	h, counters := newHost(t), cacheopt.NewCounters()
	c := h.worker(countInto(counters))
	loggedAtABoundedRate(t, h, "value too large", func(i int) { get(t.Context(), c, strconv.Itoa(i), gives(strings.Repeat("x", mib))) })
	must.Equal(t, counters.Unstored.Load(), 11)
}

func TestStaleAnswersAfterALockTimeoutAreLoggedAndCounted(t *testing.T) {
	h := newHost(t)
	a, b := expired(t, h, mlcache.ResurrectTTL(time.Hour))
	startLoad(t, t.Context(), a)
	loggedAtABoundedRate(t, h, "lock timeout", func(int) {
		get(t.Context(), b, "k", gives("v"), mlcache.LockTimeout(0)).is(t, "stale", mlcache.Stale)
	})
	must.Equal(t, b.Stats(), mlcache.Stats{Stale: 11, Waits: 11, LockTimeouts: 11})
}

func TestPurgesForEventsThatWereGarbledOrLostAreLoggedAndCounted(t *testing.T) {
	h, bus, counters := newHost(t), new(polledBus), cacheopt.NewCounters()
	c := h.worker(mlcache.IPC(bus), countInto(counters))
	loggedAtABoundedRate(t, h, "purging the cache", func(i int) {
		bus.pending = []ipc.Event{{Payload: []byte("garbled"), Gap: i%2 == 1}}
		must.OK(t, c.Update(t.Context()))
	})
	must.Equal(t, counters.BusPurges.Load(), 11)
}

func TestAFailingBackendDoesNotFillTheLog(t *testing.T) {
	h := newHost(t)
	c := h.worker(mlcache.ResurrectTTL(time.Hour))
	for i := range 11 {
		get(t.Context(), c, strconv.Itoa(i), gives("stale"))
	}
	h.Advance(time.Minute)
	loggedAtABoundedRate(t, h, "loader failed", func(i int) { get(t.Context(), c, strconv.Itoa(i), fails(errBackend)) })
}
