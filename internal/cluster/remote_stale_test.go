package cluster_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/mlcache"
)

// These tests try each way in which an old value could come back from Redis.

// writes void the key 42, which has the tag "team".
var writes = map[string]func(*sharer) error{
	"Delete":     func(s *sharer) error { return s.Delete(s.t.Context(), "42") },
	"Expire":     func(s *sharer) error { return s.Expire(s.t.Context(), "42") },
	"Purge":      func(s *sharer) error { return s.Purge(s.t.Context()) },
	"Invalidate": func(s *sharer) error { return s.Invalidate(s.t.Context(), "other", "team") },
	// These two leave a value, which is gone by the next read.
	"Set": func(s *sharer) error { return s.Set(s.t.Context(), "42", "set", mlcache.TTL(1)) },
	"Compute": func(s *sharer) error {
		return must.Err(s.Compute(s.t.Context(), "42", func(string, bool) (string, error) { return "computed", nil }, mlcache.TTL(1)))
	},
}

func TestAMissWaitsUntilItsHostsOwnWriteHasBeenSent(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	for name, write := range writes {
		t.Run(name, func(t *testing.T) {
			redis.Do("FLUSHALL")
			a := startSharer(t, redis.URL)
			a.mustLoad("42", "old", "team")
			resume := a.node.StallRelay(t)
			must.OK(t, write(a))
			time.Sleep(2 * time.Millisecond) // for a TTL of 1 ns, by a clock that may be coarse
			result := a.getLater(t.Context(), "42", gives("new"))
			time.Sleep(20 * time.Millisecond) // a read that does not wait has the old value by now
			must.Equal(t, redis.Do("EXISTS", copyOf42), "1")
			resume()
			must.Equal(t, result(), "new L3 <nil>")
			startSharer(t, redis.URL).mustFetch("42", "new")
		})
	}
}

// readsFirst is a remote level on which a read comes just before each write is queued.
type readsFirst struct {
	remote.Store
	read func()
}

func (r readsFirst) Void(e l2.Event) {
	r.read()
	r.Store.Void(e)
}

func TestAReadInTheMiddleOfAWriteBringsNothingBack(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a := startSharer(t, redis.URL)
	reader := a.Cache
	a.Cache = openShared[string](a, useRemote(readsFirst{a.node.Remote("users", a.counts), func() {
		time.Sleep(2 * time.Millisecond) // for a TTL of 1 ns, by a clock that may be coarse
		value, _, _ := reader.Get(t.Context(), "42", gives("new"))
		must.Equal(t, value, "old")
	}}, a.counts))
	for name, write := range writes {
		must.OK(t, reader.Delete(t.Context(), "42"))
		a.mustLoad("42", "old", "team")
		must.OK(t, write(a))
		time.Sleep(2 * time.Millisecond)
		if value, _, _ := a.Get(t.Context(), "42", gives("new")); value != "new" {
			t.Errorf("after %s the value is %q", name, value)
		}
	}
}

func TestAnUnsentWriteHoldsUpNoOtherKey(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
	a.mustLoad("42", "v")
	defer b.node.StallRelay(t)()
	b.delete("users/43")
	b.delete("items/42")
	b.mustFetch("42", "v")
}

func TestAWriteThatIsQueuedAfterItWasMadeIsMadeAgain(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a := startSharer(t, redis.URL)
	a.mustLoad("42", "old")
	store, err := a.cfg.Caches[0].Open()
	must.OK(t, err)

	// The two halves of an earlier version's Delete, with a read between them.
	must.OK(t, store.Delete("42"))
	a.mustFetch("42", "old")
	must.OK(t, cluster.Record(a.cfg.Backlog, "users", l2.Event{Key: "42", Zone: store.Zone().ID()}))
	a.awaitGone("users/42")
	a.mustLoad("42", "new")
}

func TestALoadThatAWriteOvertookOnAnotherHostLeavesNoCopy(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	for name, write := range writes {
		t.Run(name, func(t *testing.T) {
			a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
			finish := a.holdLoad("42", gives("old", "team"))
			defer a.node.StallRelay(t)() // so only Redis can know
			must.OK(t, write(b))
			b.awaitConnected()
			must.Equal(t, finish(), "old L3 <nil>")
			must.Equal(t, redis.Do("EXISTS", copyOf42, leaseOf42), "0")
		})
	}
}

func TestALoaderNeverReadsWhatItsLeaseIsNewerThan(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a := startSharer(t, redis.URL)
	a.load("items/row")
	resume := a.node.StallRelay(t)
	invalidate(redis, "items", "row")
	invalidate(redis, "users", "42")
	result := a.getLater(t.Context(), "42", func(ctx context.Context, _ string) (string, error) {
		row, _, err := a.caches["items"].Get(ctx, "row", gives("new"))
		return "a list of " + row, err
	})
	must.Eventually(t, "the lease", func() bool { return redis.Do("EXISTS", leaseOf42, copyOf42) != "0" })
	resume()
	must.Equal(t, result(), "a list of new L3 <nil>")
}

// The expired entry is read before the lease is taken, so an invalidation can come between the two.
func TestALoaderIsGivenNoPreviousValueThatItsLeaseIsNewerThan(t *testing.T) {
	t.Parallel()
	for _, fields := range []string{"op delete cache users key 42", "op purge cache users tag team", "op purge cache users"} {
		redis := redistest.Start(t)
		a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
		must.OK(t, a.Set(t.Context(), "42", "old", mlcache.Tags("team"), mlcache.TTL(time.Nanosecond)))
		must.Eventually(t, "an empty backlog", func() bool { return a.status().Backlog == 0 })
		resume := a.node.StallRelay(t)
		redis.Do(strings.Fields("XADD " + stream + " * v 1 " + fields)...)
		result := a.getLater(t.Context(), "42", func(ctx context.Context, _ string) (string, error) {
			if previous, ok := mlcache.Previous[string](ctx); ok {
				return previous, nil
			}
			return "new", nil
		})
		must.Eventually(t, "the lease", func() bool { return redis.Do("EXISTS", leaseOf42, copyOf42) != "0" })
		resume()
		must.Equal(t, result(), "new L3 <nil>")
		b.mustFetch("42", "new")
	}
}

func TestAnEntryFromAnotherProgramVoidsJustItsCopies(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	for fields, want := range map[string]string{
		"op delete cache users key 42":                                    "L3 REMOTE",
		"op delete cache users key 42 expire 1":                           "L3 REMOTE",
		"op purge cache users tag x tag team":                             "L3 REMOTE",
		"op purge cache users tag tea":                                    "REMOTE REMOTE",
		"op purge cache users":                                            "L3 L3",
		"op purge cache users tag " + strings.Repeat("x", l2.MaxTagLen+1): "L3 L3",
		"op reset":                      "L3 L3",
		"op purge cache items":          "REMOTE REMOTE",
		"op purge cache items tag team": "REMOTE REMOTE",
		"op delete cache items key 42":  "REMOTE REMOTE",
		"op delete cache users":         "REMOTE REMOTE",
	} {
		t.Run(fmt.Sprintf("%.50s", fields), func(t *testing.T) {
			redis.Do("FLUSHALL")
			a := startSharer(t, redis.URL)
			a.mustLoad("42", "old", "first", "team")
			a.mustLoad("43", "old", "other")
			a.stop()
			redis.Do(append([]string{"XADD", stream, "*", "v", "1"}, strings.Fields(fields)...)...)
			// This host joins after the entry, and never reads it.
			b := startSharer(t, redis.URL)
			_, tagged, _ := b.Get(t.Context(), "42", gives("new"))
			_, other, _ := b.Get(t.Context(), "43", gives("new"))
			must.Equal(t, fmt.Sprint(tagged, other), want)
		})
	}
}

// addMany adds n entries, each with its number as the last value.
func addMany(redis *redistest.Server, n int, fields ...string) {
	const script = `for i = 1, ARGV[1] do local f = {unpack(ARGV, 2)}; f[#f+1] = i; redis.call('XADD', KEYS[1], '*', unpack(f)) end return 0`
	redis.Do(slices.Concat([]string{"EVAL", script, "1", stream, strconv.Itoa(n), "v", "1"}, fields)...)
}

func TestWhateverRedisLosesNoInvalidatedCopyReturns(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	const index, marks = "{" + stream + "}:1:index", "{" + stream + "}:1:marks"
	do := func(args ...string) func() { return func() { redis.Do(args...) } }
	for name, c := range map[string]struct {
		isIndexed bool // before the loss
		lose      func()
	}{
		"the stream":         {false, do("DEL", stream)},
		"the stream's start": {false, do("XADD", stream, "MAXLEN", "1", "*", "v", "1", "op", "join")},
		"the index":          {false, do("DEL", index)},
		"the index's type":   {false, do("SET", index, "x")},
		"the marks":          {true, do("DEL", marks)},
		"the marks' type":    {true, do("SET", marks, "x")},
		"the oldest marks":   {true, func() { addMany(redis, 1100, "op", "purge", "cache", "users", "tag") }},
	} {
		t.Run(name, func(t *testing.T) {
			redis.Do("FLUSHALL")
			a := startSharer(t, redis.URL)
			a.mustLoad("42", "old", "team")
			defer a.node.StallRelay(t)() // or it would trim the stream
			redis.Do("XADD", stream, "*", "v", "1", "op", "purge", "cache", "users", "tag", "team")
			if c.isIndexed {
				must.OK(t, a.node.Index())
			}
			c.lose()
			_ = a.node.Index() // fails without a stream
			startSharer(t, redis.URL).mustLoad("42", "new", "team")
			startSharer(t, redis.URL).mustFetch("42", "new")
			if n, _ := strconv.Atoi(redis.Do("ZCARD", marks)); n > a.cfg.History+1 {
				t.Errorf("%d marks", n)
			}
		})
	}
}

func TestACopyOutlivesTheStreamsHistory(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a := startSharer(t, redis.URL)
	a.mustLoad("kept", "v")
	a.mustLoad("900", "old")
	for range 2 {
		addMany(redis, 900, "op", "delete", "cache", "users", "key")
		last := redis.Do("XADD", stream, "*", "v", "1", "op", "join")
		redis.Await(last, "HGET", "{"+stream+"}:1:index", "id") // with no miss on any host
		redis.Do("XTRIM", stream, "MAXLEN", "1")
	}
	b := startSharer(t, redis.URL)
	b.mustFetch("kept", "v")
	b.mustLoad("900", "new")
}

func TestAServerThatHasForgottenAnInvalidationGivesOutNoOlderCopy(t *testing.T) {
	t.Parallel()
	t.Run("restart", func(t *testing.T) {
		t.Parallel()
		redis := redistest.Start(t)
		a := startSharer(t, redis.URL)
		a.mustLoad("42", "old")
		redis.Do("SAVE")
		a.delete("users/42")
		a.stop() // so no host is left to add a reset
		redis.Kill()
		redis.Start()
		must.Equal(t, redis.Do("EXISTS", copyOf42), "1")
		startSharer(t, redis.URL).mustLoad("42", "new")
	})
	t.Run("a write to the deposed primary", func(t *testing.T) {
		t.Parallel()
		deposed := redistest.Start(t)
		promoted := redistest.StartReplica(t, deposed)
		proxy := redistest.StartProxy(t, deposed)
		a := startImpatientSharer(t, proxy.URL)
		promoted.Do("REPLICAOF", "NO", "ONE")
		startSharer(t, promoted.URL).mustLoad("42", "old")
		a.delete("users/42")
		a.awaitConnected()

		proxy.Cut()
		proxy.Restore(promoted)
		a.await("the new lineage", func(s cluster.Status) bool { return s.Purges > 0 })
		a.awaitRemote(true)
		a.mustLoad("42", "new")
	})
	t.Run("a worker that gets there before its relay", func(t *testing.T) {
		t.Parallel()
		redis := redistest.Start(t)
		a := startSharer(t, redis.URL)
		defer a.node.StallRelay(t)()
		redistest.StartReplica(t, redis) // which gives the server a new ID, as a promotion does
		startSharer(t, redis.URL).mustLoad("42", "old")
		a.mustLoad("42", "new")
		must.Equal(t, a.counts.RemoteSkips.Load(), 1)
	})
}

func TestACopyThatCannotBeUsedCountsAsAbsentAndIsReplaced(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	const other = "{" + stream + "}:1:copy:5:users:43"
	for name, damage := range map[string][]string{
		"a changed byte": {"EVAL", `redis.call('HSET', KEYS[1], 'data', (redis.call('HGET', KEYS[1], 'data'):gsub('old', 'odd'))) return 0`, "1", copyOf42},
		"cut short":      {"HSET", copyOf42, "data", "x"},
		"too large":      {"HSET", copyOf42, "data", strings.Repeat("x", 3<<20)},
		"no data":        {"HDEL", copyOf42, "data"},
		"no tags":        {"HDEL", copyOf42, "tags"},
		"fewer tags":     {"HSET", copyOf42, "tags", ""},
		"garbled tags":   {"HSET", copyOf42, "tags", "99:x"},
		"garbled ticket": {"HSET", copyOf42, "ticket", "\x00"},
		"another key's":  {"RENAME", other, copyOf42},
		"another type":   {"SET", copyOf42, "x"},
		"no expiry":      {"PERSIST", copyOf42},
	} {
		t.Run(name, func(t *testing.T) {
			redis.Do("FLUSHALL")
			a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
			a.mustLoad("42", "old", "team")
			a.mustLoad("43", "another key's")
			redis.Do(damage...)
			redis.Do("LPUSH", leaseOf42, "no lease")
			b.mustLoad("42", "new")
			must.Equal(t, b.counts.RemoteStores.Load(), 1)
		})
	}
}

func TestBuildsWithDifferentShapesDoNotReadEachOthersCopies(t *testing.T) {
	t.Parallel()
	type before struct{ Name string }
	type after struct{ Name, Email string }
	redis := redistest.Start(t)
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
	_, _, err := openShared[before](a).Get(t.Context(), "42", func(context.Context, string) (before, error) { return before{"n"}, nil })
	must.OK(t, err)
	for i, h := range []*sharer{b, startSharer(t, redis.URL)} {
		got, level, err := openShared[after](h).Get(t.Context(), "42", func(context.Context, string) (after, error) { return after{"n", "e"}, nil })
		must.OK(t, err)
		must.Equal(t, got, after{"n", "e"})
		must.Equal(t, level, []mlcache.Level{mlcache.L3, mlcache.Remote}[i])
	}
	must.Equal(t, b.counts.RemoteRejected.Load(), 1)
}
