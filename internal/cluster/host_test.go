package cluster_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

const stream = "prong:test"

func TestMain(m *testing.M) {
	// Each test has servers of its own, and spends nearly all its time waiting for a timer of theirs or
	// of a host's. A flag on the command line comes later, and wins.
	os.Args = slices.Insert(os.Args, 1, "-test.parallel=12")
	harness.Main(m)
}

// A host is a set of zones with one node at a time, all in the test's process.
// The integration tests do the same with masters and workers.
type host struct {
	t      *testing.T
	cfg    cluster.Config
	node   *cluster.Node
	events *ipc.Bus
	caches map[string]*mlcache.Cache[string]
	log    must.Buffer

	isImpatient bool // the URL's own time-outs hold
}

// newHost makes a host with the caches "users" and "items". It has no node yet.
func newHost(t *testing.T, url string) *host {
	h := &host{t: t, caches: map[string]*mlcache.Cache[string]{}}
	h.cfg = cluster.Config{
		URL: url, Name: "test", History: 1000, Log: slog.New(slog.NewTextHandler(&h.log, nil)),
		Backlog: zonetest.Core(h.zone(256 << 10)), Relay: zonetest.Core(h.zone(256 << 10)),
	}
	h.events = ipc.New(h.zone(256 << 10))
	t.Cleanup(func() { h.events.Close() })
	h.addCache("users")
	h.addCache("items")
	return h
}

func startHost(t *testing.T, url string) *host {
	t.Helper()
	h := newHost(t, url)
	h.start()
	h.awaitConnected()
	return h
}

func (h *host) zone(size int64) *shm.Zone {
	z, err := shm.New("test", size)
	must.OK(h.t, err)
	h.t.Cleanup(func() { z.Close() })
	return z
}

func (h *host) addCache(name string) {
	h.cfg.Caches = append(h.cfg.Caches, cluster.Cache{Name: name, Values: zonetest.Core(h.zone(1 << 20))})
}

// start starts a worker, to which h's methods then go. An earlier one keeps running.
func (h *host) start() {
	h.t.Helper()
	cfg := h.cfg
	if !h.isImpatient {
		cfg.URL = redistest.Patient(cfg.URL)
	}
	node, err := cluster.Start(cfg)
	must.OK(h.t, err)
	h.node = node
	h.t.Cleanup(func() {
		node.Close()
		if h.t.Failed() {
			h.t.Log(h.log.String())
		}
	})
	h.openCaches()
}

func (h *host) openCaches() {
	h.t.Helper()
	for _, c := range h.cfg.Caches {
		cache, err := mlcache.New[string](c.Name, (*shm.Zone)(c.Values), mlcache.TTL(time.Hour), mlcache.IPC(h.events),
			cacheopt.Func(func(conf *cacheopt.Config) error { conf.Queue = h.node.Queue(c.Name); return nil }))
		must.OK(h.t, err)
		h.t.Cleanup(func() { cache.Close() })
		h.caches[c.Name] = cache
	}
}

// stop leaves the host without a relay. Its caches still work, and queue their writes.
func (h *host) stop() { h.node.Close() }

func (h *host) status() cluster.Status {
	s, err := cluster.ReadStatus(h.cfg.Relay, h.cfg.Backlog)
	must.OK(h.t, err)
	return s
}

func (h *host) await(what string, ok func(cluster.Status) bool) {
	h.t.Helper()
	must.Eventually(h.t, what, func() bool { return ok(h.status()) })
}

func (h *host) awaitConnected() {
	h.t.Helper()
	h.await("a connection and an empty backlog", func(s cluster.Status) bool { return s.Connected && s.Backlog == 0 })
}

func (h *host) awaitError(text string) {
	h.t.Helper()
	h.await("the error "+text, func(s cluster.Status) bool { return !s.Connected && strings.Contains(s.Error, text) })
}

// The keys below are "CACHE/KEY".

func (h *host) split(path string) (*mlcache.Cache[string], string) {
	cache, key, _ := strings.Cut(path, "/")
	return h.caches[cache], key
}

func (h *host) load(paths ...string) {
	h.t.Helper()
	for _, path := range paths {
		c, key := h.split(path)
		_, _, err := c.Get(h.t.Context(), key, func(context.Context, string) (string, error) { return "loaded", nil })
		must.OK(h.t, err)
	}
}

func (h *host) delete(path string) {
	h.t.Helper()
	c, key := h.split(path)
	must.OK(h.t, c.Delete(h.t.Context(), key))
}

// refusedWrite queues a write that is too large for the backlog.
func (h *host) refusedWrite(cache string) {
	must.OK(h.t, h.node.Queue(cache)(l2.Event{Key: strings.Repeat("k", 1<<20)}))
}

func (h *host) has(path string) bool {
	h.t.Helper()
	c, key := h.split(path)
	_, _, err := c.Get(h.t.Context(), key, nil)
	if !errors.Is(err, mlcache.ErrNotFound) {
		must.OK(h.t, err)
	}
	return err == nil
}

func (h *host) awaitGone(paths ...string) {
	h.t.Helper()
	for _, path := range paths {
		must.Eventually(h.t, "the removal of "+path, func() bool { return !h.has(path) })
	}
}

func (h *host) mustHave(paths ...string) {
	h.t.Helper()
	for _, path := range paths {
		if !h.has(path) {
			h.t.Errorf("%s is gone", path)
		}
	}
}

// catchUp waits until h has applied all that is in the stream.
func (h *host) catchUp(redis *redistest.Server) {
	h.t.Helper()
	for range 2 { // the first key may go in a purge instead
		h.load("users/marker")
		invalidate(redis, "users", "marker")
		h.awaitGone("users/marker")
	}
}

// invalidate is the command that the manual gives to other programs.
func invalidate(redis *redistest.Server, cache, key string) {
	redis.Do("XADD", stream, "*", "v", "1", "op", "delete", "cache", cache, "key", key)
}
