package cluster_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/mlcache"
)

// These tests are about what the scripts ask of a server.

func TestTheRemoteLevelWorksWhereScriptsCannotCallINFO(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t, "rename-command INFO FACTS")
	proxy := redistest.StartProxy(t, redis)
	proxy.Rename("INFO", "FACTS")
	a := startSharer(t, proxy.URL)
	a.mustLoad("42", "old")
	b := startSharer(t, proxy.URL)
	b.mustFetch("42", "old")
	b.stop()

	redis.Do("SAVE")
	a.delete("users/42")
	a.stop() // so no host is left to add a reset
	redis.Kill()
	redis.Start()
	must.Equal(t, redis.Do("EXISTS", copyOf42), "1")
	startSharer(t, proxy.URL).mustLoad("42", "new")
}

func TestScriptsTouchOnlyTheKeysThatTheyDeclare(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	calls := redis.ScriptsDuring(func() {
		a, b := useEveryCommand(t, redis, redis.URL)
		a.mustLoad("43", "v")
		b.delete("users/43")
		redis.Await("0", "EXISTS", strings.TrimSuffix(copyOf42, "42")+"43")
	})
	seen := map[string]bool{}
	for _, call := range calls {
		for _, command := range call.Commands {
			seen[command[0]] = true
			keys := command[1:2] // INFO fails here too, since its section is no declared key
			if command[0] == "UNLINK" {
				keys = command[1:]
			}
			for _, key := range keys {
				if !slices.Contains(call.Keys, key) {
					t.Errorf("a script ran %.100q, and declared %q", command, call.Keys)
				}
			}
		}
	}
	if !seen["UNLINK"] || !seen["ZREMRANGEBYSCORE"] {
		t.Errorf("the scripts ran only %v", seen)
	}
}

func numbered(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = prefix + strconv.Itoa(i)
	}
	return names
}

// shareCopies leaves a copy of each key, past the host's own levels.
func shareCopies(s *sharer, keys []string, c remote.Copy) {
	s.t.Helper()
	must.Eventually(s.t, "the copies", func() bool { // a lease may lapse on a busy machine
		var leases []remote.Lease
		copies := map[string]remote.Copy{}
		answers := askFor(s, keys)
		for i, a := range answers {
			if a.Kind == remote.Leased {
				leases, copies[keys[i]] = append(leases, remote.Lease{Key: keys[i], Ticket: a.Ticket}), c
			}
		}
		s.node.Remote("users", s.counts).Hold(leases, must.Patience)(copies)
		return !slices.ContainsFunc(answers, func(a remote.Answer) bool { return a.Kind != remote.Found })
	})
}

func askFor(s *sharer, keys []string) []remote.Answer {
	questions := make([]remote.Question, len(keys))
	for i, key := range keys {
		questions[i].Key = key
	}
	return s.node.Remote("users", s.counts).Ask(context.Background(), questions)
}

func TestAScriptsWorkIsBounded(t *testing.T) {
	t.Parallel()
	const maxCommands, maxBytes = 3 * l2.MaxTags, 6 << 20
	fetchAll := func(a *sharer, keys []string, c remote.Copy) {
		shareCopies(a, keys, c)
		must.OK(a.t, a.Invalidate(a.t.Context(), "another"))
		for _, answer := range askFor(a, keys) {
			must.Equal(a.t, answer.Kind, remote.Found)
		}
	}
	// catchUp has the index fall behind by n entries, and one more that voids the key 42.
	catchUp := func(a *sharer, redis *redistest.Server, n int, fields ...string) {
		a.mustLoad("42", "old")
		a.stop()
		addMany(redis, n, fields...)
		invalidate(redis, "users", "42")
		b := newHost(a.t, redis.URL)
		b.cfg.History = a.cfg.History
		b.share().mustLoad("42", "new")
	}
	purgeOf := func(tags []string) []string {
		return strings.Fields("op purge cache users tag " + strings.Join(tags, " tag ") + " tag")
	}
	for name, work := range map[string]func(*sharer, *redistest.Server){
		"copies with many tags": func(a *sharer, _ *redistest.Server) {
			fetchAll(a, numbered("", 6), remote.Copy{Tags: numbered("", l2.MaxTags)})
		},
		"copies with long tags": func(a *sharer, _ *redistest.Server) {
			fetchAll(a, numbered("", 40), remote.Copy{Tags: numbered(strings.Repeat("t", 1000), 200)})
		},
		"long keys": func(a *sharer, _ *redistest.Server) {
			askFor(a, numbered(strings.Repeat("k", 16<<10), 200))
		},
		"many deletes": func(a *sharer, redis *redistest.Server) {
			catchUp(a, redis, 15000, "op", "delete", "cache", "users", "key")
		},
		"entries with many tags": func(a *sharer, redis *redistest.Server) {
			catchUp(a, redis, 300, purgeOf(numbered("t", 62))...)
		},
		"an entry with more tags than any copy has": func(a *sharer, redis *redistest.Server) {
			a.mustLoad("42", "old", "t14999")
			redis.Do(slices.Concat([]string{"XADD", stream, "*", "v", "1"}, purgeOf(numbered("t", 15000)), []string{"last"})...)
			must.Equal(a.t, askFor(a, []string{"42"})[0].Kind, remote.Leased)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := redistest.Start(t)
			h := newHost(t, redis.URL)
			h.cfg.History = 100000
			a := h.share()
			for _, call := range redis.ScriptsDuring(func() { work(a, redis) }) {
				if len(call.Commands) > 0 && call.Commands[0][0] == "XADD" {
					continue // the test's own
				}
				bytes := 0
				for _, word := range slices.Concat(call.Commands...) {
					bytes += len(word)
				}
				if len(call.Commands) > maxCommands || bytes > maxBytes {
					t.Fatalf("one script ran %d commands, of %d bytes", len(call.Commands), bytes)
				}
			}
		})
	}
}

func TestAHitIsOneScriptWhateverElseHasBeenInvalidated(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a := startSharer(t, redis.URL)
	defer a.node.StallRelay(t)() // so that only hits run scripts
	keys := numbered("key", 20)
	shareCopies(a, keys, remote.Copy{Tags: []string{"team"}})
	calls := redis.ScriptsDuring(func() {
		for _, key := range keys {
			invalidate(redis, "users", "not "+key)
			redis.Do("XADD", stream, "*", "v", "1", "op", "purge", "cache", "users", "tag", key)
			must.Equal(t, askFor(a, []string{key})[0].Kind, remote.Found)
		}
	})
	hits := slices.DeleteFunc(calls, func(c redistest.ScriptCall) bool {
		return !slices.ContainsFunc(c.Keys, func(key string) bool { return strings.Contains(key, "users:key") })
	})
	must.Equal(t, len(hits), len(keys))
}

func TestADeleteThatIsIndexedLateSparesANewerCopy(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a := startSharer(t, redis.URL)
	for i := range 5 {
		// The script that is asked for 42 cannot get past the first of these.
		invalidate(redis, "users", "41")
		invalidate(redis, "users", "42")
		redis.Do("XADD", stream, "*", "v", "1", "op", "purge", "cache", "users", "tag", "team")
		a.awaitGone("users/42")
		value := fmt.Sprint(i)
		a.mustLoad("42", value, "team")
		must.OK(t, a.node.Index())
		startSharer(t, redis.URL).mustGet("42", gives("needlessly loaded"), value, mlcache.Remote)
	}
}
