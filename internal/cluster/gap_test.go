package cluster_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/shm"
)

func TestAHostThatWasAwayCatchesUpWithoutAPurge(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := newHost(t, redis.URL), newHost(t, redis.URL)
	for _, h := range []*host{a, b} {
		h.cfg.History = 10_000 // room for batches that are sent twice
		h.start()
		h.awaitConnected()
	}
	a.load("users/b")
	b.load("users/699", "users/other")
	b.stop()
	b.delete("users/b")
	for i := range 700 { // more than one batch
		a.delete("users/" + strconv.Itoa(i))
	}
	a.awaitConnected()
	b.start()
	a.awaitGone("users/b")
	b.awaitGone("users/699")
	b.mustHave("users/other")
}

func TestOnlyTheHostThatMissedEntriesPurges(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(redis *redistest.Server, lastSeen string){
		"trimmed": func(redis *redistest.Server, _ string) { redis.Do("XTRIM", stream, "MAXLEN", "1") },
		"trimmed, and its last ID used again": func(redis *redistest.Server, lastSeen string) {
			redis.Do("DEL", stream)
			redis.Do("XADD", stream, lastSeen, "v", "1", "op", "join")
		},
		"deleted": func(redis *redistest.Server, _ string) { redis.Do("FLUSHALL") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := redistest.Start(t)
			away := startHost(t, redis.URL)
			away.load("users/42", "items/42")
			away.stop()
			lastSeen := strings.Fields(strings.TrimLeft(redis.Do("XRANGE", stream, "-", "+"), "["))[0]
			invalidate(redis, "users", "42")
			invalidate(redis, "users", "43")
			lose(redis, lastSeen)

			other := startHost(t, redis.URL)
			other.load("users/42")
			away.start()
			away.awaitGone("users/42", "items/42")
			away.await("a counted purge", func(s cluster.Status) bool { return s.Purges == 1 })
			other.catchUp(redis)
			other.mustHave("users/42")
		})
	}
}

// The snapshot holds the host's last entry, so the stream looks whole to it, and
// the writer is not there to say otherwise.
func TestARestartFromAnOlderSnapshotPurgesAHostThatNeverSawTheLoss(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := startHost(t, redis.URL)
	h.load("users/42")
	h.stop()
	redis.Do("SAVE")
	saved := redis.Do("XLEN", stream)
	invalidate(redis, "users", "42")
	redis.Kill()
	redis.Start()
	if n := redis.Do("XLEN", stream); n != saved {
		t.Fatalf("the snapshot has %s entries, want %s", n, saved)
	}
	h.start()
	h.awaitGone("users/42")
}

// The reader has moved to the new primary, purged and loaded again before the
// writer's entry is acknowledged by the old one.
func TestAWriteToADeposedPrimaryStillReachesTheOthers(t *testing.T) {
	t.Parallel()
	old := redistest.Start(t)
	promoted := redistest.StartReplica(t, old)
	writer, reader := startHost(t, old.URL), startHost(t, old.URL)
	promoted.Do("REPLICAOF", "NO", "ONE")

	move := func(h *host) {
		h.stop()
		h.cfg.URL = promoted.URL
		h.start()
	}
	move(reader)
	reader.await("a purge", func(s cluster.Status) bool { return s.Purges == 1 })
	reader.load("users/42")
	writer.delete("users/42")
	writer.awaitConnected()
	move(writer)
	reader.awaitGone("users/42")
}

func TestANewLineageIsNoticedOnConnectionsThatStayOpen(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := startHost(t, redis.URL)
	h.load("users/42")
	redistest.StartReplica(t, redis) // a server's first replica gives it a new ID
	h.awaitGone("users/42")
}

func TestAnOverflowedBacklogPurgesTheOtherHosts(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startHost(t, redis.URL), startHost(t, redis.URL)
	a.load("items/own")
	b.load("items/first")
	a.stop()
	a.delete("items/first")
	for i := range 2000 {
		a.delete("users/" + strings.Repeat("k", 200) + strconv.Itoa(i))
	}
	a.start()
	b.awaitGone("items/first")
	a.awaitConnected()
	a.catchUp(redis)
	a.mustHave("items/own")
	if s := a.status(); s.Sent != 1 {
		t.Errorf("sent %d messages, want one reset", s.Sent)
	}
}

// A later release may give the backlog another size, and so a reload another zone.
func TestAReplacedBacklogPurgesTheOtherHosts(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startHost(t, redis.URL), startHost(t, redis.URL)
	a.delete("users/sent")
	a.awaitConnected()
	a.stop()
	b.load("users/old", "users/new")
	a.delete("users/old")

	// The new zone's first event has the number that the place records as sent.
	a.cfg.Backlog = zonetest.Core(a.zone(512 << 10))
	must.OK(t, cluster.Record(a.cfg.Backlog, "users", l2.Event{Key: "new"}))
	if s := a.status(); s.Backlog != 1 {
		t.Errorf("the backlog is %d, want 1", s.Backlog)
	}
	a.start()
	b.awaitGone("users/old", "users/new")
	a.awaitConnected()
}

func TestARefusedWriteIsMadeUpForOnceThoughItsWorkerIsGone(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startHost(t, redis.URL), startHost(t, redis.URL)
	b.load("users/42", "items/42")
	a.stop()
	a.refusedWrite("users")
	a.start()
	b.awaitGone("users/42")
	a.await("the purge's record", func(s cluster.Status) bool { return s.Sent == 1 })

	a.stop()
	a.start()
	a.delete("items/other")
	a.awaitConnected()
	if s := a.status(); s.Sent != 2 {
		t.Errorf("sent %d messages, want a purge and a delete", s.Sent)
	}
	b.mustHave("items/42")
}

func TestAHostThatStartedWithoutRedisPurgesAndSendsWhenItComes(t *testing.T) {
	t.Parallel()
	redis := redistest.New(t)
	h := newHost(t, redis.URL)
	h.start()
	h.awaitError("connection refused")
	h.load("users/loaded")
	h.delete("users/deleted")
	redis.Start()
	h.awaitGone("users/loaded")
	redis.Await("deleted", "XRANGE", stream, "-", "+")
}

func TestARelayKilledBeforeRecordingItsPlaceLosesNothing(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startHost(t, redis.URL), startHost(t, redis.URL)
	before, err := (*shm.Zone)(a.cfg.Relay).Get(cluster.PlaceKey)
	must.OK(t, err)
	must.OK(t, a.caches["users"].Set(t.Context(), "own", "value"))
	invalidate(redis, "users", "in")
	a.await("both steps", func(s cluster.Status) bool { return s.Sent == 1 && s.Received == 1 })
	b.await("both entries", func(s cluster.Status) bool { return s.Received >= 2 })
	a.stop()
	must.OK(t, (*shm.Zone)(a.cfg.Relay).Set(cluster.PlaceKey, before, 0))

	a.load("users/in", "users/other")
	b.load("users/own", "users/other")
	a.start()
	a.awaitGone("users/in")
	b.awaitGone("users/own")
	a.mustHave("users/own", "users/other")
	b.mustHave("users/other")
}

func TestACacheAddedByAReloadIsPurgedOfWhatTheOldRelayPassedOver(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := startHost(t, redis.URL)
	old := h.node
	h.addCache("added")
	h.cfg.Caches[1].Values = zonetest.Core(h.zone(2 << 20)) // "items" is resized
	h.openCaches()                                          // a new worker's node would take over early if the old one stalled
	h.load("users/42", "items/42", "added/42")
	invalidate(redis, "items", "42")
	invalidate(redis, "added", "42")
	h.catchUp(redis)
	h.await("the old relay's place", func(s cluster.Status) bool { return s.Received == 3 })
	h.mustHave("items/42", "added/42")

	h.start()
	old.Drain()
	h.awaitGone("items/42", "added/42")
	h.mustHave("users/42")
}

func TestAReloadPurgesOnlyIfItLeadsToAnotherStream(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := startHost(t, redis.URL)
	reload := func() {
		old := h.node
		h.load("users/42")
		h.start()
		old.Close()
	}
	h.cfg.URL = "redis://tester:tester@" + redis.Addr
	reload()
	h.catchUp(redis)
	h.mustHave("users/42")

	// Hosts that were in the other stream already have missed this one's writes.
	for _, change := range []func(){
		func() { h.cfg.URL = redis.URL + "/1" },
		func() { h.cfg.Name = "renamed" },
	} {
		change()
		there := newHost(t, h.cfg.URL)
		there.cfg.Name = h.cfg.Name
		there.start()
		there.awaitConnected()
		there.load("users/42")
		reload()
		h.awaitGone("users/42")
		there.awaitGone("users/42")
		h.awaitConnected()
	}
}

func TestMaxStalePurgesACutOffHostAgainAndAgain(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	bounded, trusting := newHost(t, redis.URL), startHost(t, redis.URL)
	bounded.cfg.MaxStale = time.Second
	bounded.start()
	bounded.awaitConnected()
	trusting.load("users/42")
	redis.Kill()
	for range 2 {
		bounded.load("users/42")
		bounded.awaitGone("users/42")
	}
	trusting.mustHave("users/42")
}

func TestAWorkerThatStartsDuringAnOutageDoesNotPurgeForThat(t *testing.T) {
	t.Parallel()
	h := newHost(t, redistest.New(t).URL)
	h.cfg.MaxStale = time.Hour
	h.start()
	h.load("users/42")
	h.start()
	h.stop() // waits for the watchdog's first round
	h.mustHave("users/42")
}

func TestAWorkerThatStartsDuringAnOutageGoesOnFromTheLastPurge(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := newHost(t, redis.URL)
	h.cfg.MaxStale = time.Second
	h.start()
	h.awaitConnected()
	redis.Kill()
	must.Eventually(t, "a key that outlives a worker's start", func() bool { // a stall is a reason to purge
		h.load("users/42")
		h.awaitGone("users/42")
		h.stop()
		h.load("users/42")
		h.start()
		h.stop()
		defer h.start()
		return h.has("users/42")
	})
}

func TestADrainingWorkerLeavesAloneACacheThatAReloadHasKeptToItsHost(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := startWatcher(t, redis)
	old := h.node
	h.cfg.Caches, h.cfg.Local = h.cfg.Caches[:1], []string{"items"}
	h.start()
	old.Drain()
	must.Eventually(t, "the new relay", func() bool {
		place, _ := (*shm.Zone)(h.cfg.Relay).Get(cluster.PlaceKey)
		return strings.Contains(string(place), `"local"`)
	})
	must.Eventually(t, "a key that outlives max_stale", func() bool { // a stall is a reason to purge
		h.load("items/42")
		awaitRounds(t, redis, 1)
		return h.has("items/42")
	})
}

func TestMaxStaleNeedsNoRelay(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := startHost(t, redis.URL)
	h.stop()
	lock, err := (*shm.Zone)(h.cfg.Relay).TryLock("relay", 0) // as a relay that hangs for ever would
	must.OK(t, err)
	h.cfg.MaxStale = time.Second
	h.start()
	for range 2 {
		h.load("users/42")
		h.awaitGone("users/42")
	}
	must.OK(t, lock.Unlock())
}

func TestMaxStaleLeavesAnIdleConnectedHostAlone(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := newHost(t, redis.URL)
	h.cfg.MaxStale = time.Second
	h.start()
	h.awaitConnected()
	// A stall is a reason to purge. A host that purged for being idle would do so in every round.
	must.Eventually(t, "a key that outlives max_stale", func() bool {
		h.load("users/42")
		time.Sleep(h.cfg.MaxStale * 3 / 2)
		return h.has("users/42")
	})
}

func TestMaxStaleLeavesWarmCachesAloneWhenAReloadAddsOne(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	h := startHost(t, redis.URL)
	h.load("users/42")
	h.addCache("added")
	h.cfg.MaxStale = time.Minute
	h.start()
	h.stop() // waits for the watchdog's first round
	h.mustHave("users/42")
}
