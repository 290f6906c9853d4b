package cluster_test

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/mlcache"
)

// startImpatientSharer is for a test in which time-outs must run out.
func startImpatientSharer(t *testing.T, url string) *sharer {
	t.Helper()
	h := newHost(t, url+"?write_timeout=1s&dial_timeout=1s")
	h.isImpatient = true
	return h.share()
}

// awaitSharing waits until a key that one host loads is fetched by the other.
func awaitSharing(a, b *sharer) {
	a.t.Helper()
	must.Eventually(a.t, "a shared load", func() bool {
		key := strconv.FormatInt(time.Now().UnixNano(), 10)
		a.mustLoad(key, "v", "team")
		_, level, err := b.Get(a.t.Context(), key, gives("v"))
		must.OK(a.t, err)
		return level == mlcache.Remote
	})
}

func TestASilentServerCostsOneWaitAndIsUsedAgainWhenItIsBack(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	proxy := redistest.StartProxy(t, redis)
	a, b := startImpatientSharer(t, proxy.URL), startSharer(t, redis.URL)
	proxy.Cut()
	// With a wait for each, these would take longer than the test may.
	const reads = 2000
	for i := range reads {
		a.mustLoad(strconv.Itoa(i), "v")
		if a.node.HasRemote() {
			t.Fatal("the remote level is still in use")
		}
	}
	must.Equal(t, a.counts.RemoteSkips.Load(), reads)
	proxy.Restore(redis)
	awaitSharing(a, b)
}

func TestAServerThatRefusesTheScriptsStillCarriesInvalidations(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t, manualsUser(t, "shop"))
	h := newHost(t, "redis://shop:password@"+redis.Addr)
	h.cfg.Remote = []string{"users"}
	h.start()
	s := &sharer{host: h, counts: cacheopt.NewCounters()}
	s.Cache = openShared[string](s)
	h.awaitConnected()
	s.mustLoad("42", "v")
	invalidate(redis, "users", "42")
	h.awaitGone("users/42")
	must.Eventually(t, "the warning", func() bool { return strings.Contains(h.log.String(), "without the remote level\" cause=\"NOPERM") })
}

func TestAFullServerEvictsCopiesAndKeepsTheStream(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t, "maxmemory 8mb", "maxmemory-policy volatile-lru")
	a, b := startSharer(t, redis.URL), startSharer(t, redis.URL)
	for i := range 200 {
		a.mustLoad(strconv.Itoa(i), strings.Repeat("v", 64<<10))
	}
	must.Match(t, redis.Do("INFO", "stats"), `evicted_keys:[1-9]`)
	awaitSharing(a, b)
	must.Equal(t, a.status().Purges, 0)
}

// Hosts of two versions run their scripts on the same keys. The copy's data is pinned in testdata.
func TestWhatRedisHoldsHasTheLayoutOfVersion1(t *testing.T) {
	t.Parallel()
	const prefix = "{" + stream + "}:1:"
	redis := redistest.Start(t)
	a := startSharer(t, redis.URL)
	must.OK(t, a.Purge(t.Context()))
	must.OK(t, a.Invalidate(t.Context(), "team"))
	finish := a.holdLoad("42", gives("v", "team"))
	era := redis.Do("HGET", prefix+"index", "era")
	ticket := redis.Do("GET", leaseOf42)
	must.Match(t, ticket, `^`+era+`:2:\w+$`)
	must.Equal(t, finish(), "v L3 <nil>")

	must.Equal(t, redis.Do("HMGET", copyOf42, "ticket", "tags"), "["+ticket+" 4:team]")
	must.Match(t, redis.Do("HGETALL", prefix+"index"), `^map\[clock:2 digest:\w{40} era:\w+ id:\d+-\d+ server:\w{40}\]$`)
	must.Equal(t, redis.Do("ZRANGE", prefix+"marks", "0", "-1", "WITHSCORES"), "[["+era+" 0] [5:users: 1] [5:users:team 2]]")
	must.Say(t, redis.Do("INFO", "keyspace"), "keys=4,expires=3") // all but the stream
}

// remoteUser returns the manual's user for the cluster, with the rights that it adds for the remote level.
func remoteUser(t *testing.T) string {
	rule := regexp.MustCompile(`(?m)^ACL SETUSER shop (~.*)$`).FindStringSubmatch(must.Read(t, "../../docs/cluster.md"))
	if rule == nil {
		t.Fatal("the manual has no ACL")
	}
	return manualsUser(t, "shop") + " " + strings.ReplaceAll(rule[1], "prong:shop", stream)
}

// useEveryCommand makes the scripts take each of their branches, and checks that the server refused nothing.
func useEveryCommand(t *testing.T, redis *redistest.Server, url string) (a, b *sharer) {
	t.Helper()
	start := func() *sharer {
		h := newHost(t, url)
		h.cfg.History = 100
		return h.share()
	}
	a, b = start(), start()
	finish := a.holdLoad("42", gives("v", "team"))
	result := b.getLater(t.Context(), "42", gives("needlessly loaded"))
	b.awaitWaits(1)
	redis.Do("PEXPIRE", leaseOf42, "3600000")
	must.Eventually(t, "a renewal", func() bool { return len(redis.Do("PTTL", leaseOf42)) <= 4 })
	finish()
	must.Equal(t, result(), "v REMOTE <nil>")
	for i := range 120 {
		must.OK(t, a.Invalidate(t.Context(), strconv.Itoa(i)))
		a.mustLoad("key"+strconv.Itoa(i), "v")
	}
	a.delete("users/42")
	a.mustLoad("42", "new")
	must.Equal(t, a.counts.RemoteSkips.Load()+b.counts.RemoteSkips.Load(), 0)
	return a, b
}

func TestTheRemoteLevelWorksWithTheManualsRightsOnEveryKindOfServer(t *testing.T) {
	t.Parallel()
	t.Run("protocol 2 and another database", func(t *testing.T) {
		t.Parallel()
		redis := redistest.Start(t, remoteUser(t))
		url := "redis://shop:password@" + redis.Addr + "/1?protocol=2"
		a, b := startSharer(t, url), startSharer(t, url)
		a.mustLoad("42", "v")
		b.mustFetch("42", "v")
	})
	t.Run("no replication ID", func(t *testing.T) {
		t.Parallel()
		url := hideInfo(t, redistest.Start(t), "master_replid")
		awaitSharing(startSharer(t, url), startSharer(t, url))
	})
	t.Run("Sentinel", func(t *testing.T) {
		t.Parallel()
		user := remoteUser(t) + " +role"
		primary := redistest.Start(t, user)
		replica := redistest.StartReplica(t, primary, user)
		sentinel := redistest.StartSentinel(t, primary)
		a, b := useEveryCommand(t, primary, "redis://shop:password@"+sentinel.Addr+"?master_set=main")
		sentinel.Await("OK", "SENTINEL", "FAILOVER", "main")
		replica.Await("role:master", "INFO", "replication")
		primary.Kill()
		awaitSharing(a, b)
	})
	t.Run("Redis Cluster", func(t *testing.T) {
		t.Parallel()
		owner, replica, other := redistest.StartCluster(t, stream, remoteUser(t)+" +cluster|slots +cluster|shards")
		a, b := useEveryCommand(t, owner, "redis://shop:password@"+other.Addr)
		owner.Kill()
		replica.Do("CLUSTER", "FAILOVER", "TAKEOVER")
		awaitSharing(a, b)
	})
}
