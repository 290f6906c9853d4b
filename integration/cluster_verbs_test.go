//go:build linux && !prong_portable

package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/shm"
)

// A write that cannot get its pending lock is queued a second time, which voids any copy of the old entry.
func TestClusterVerbsTakeThePendingLockAsTheCacheDoes(t *testing.T) {
	t.Parallel()
	redis, f := redistest.Start(t), newFleet(t)
	host := f.addApp(harness.App(t, "fleet"), redistest.Patient(redis.URL)+" name=shop", "remote on;")
	f.awaitConnected()
	shared, err := host.Control().Zones(t.Context())
	must.OK(t, err)
	defer shared.Close()
	values, err := shm.Attach(shared.Files["values"])
	must.OK(t, err)
	defer values.Close()
	store, err := l2.Cache{Name: "main", Values: zonetest.Core(values)}.Open()
	must.OK(t, err)

	entries := func() int {
		f.awaitConnected()
		return strings.Count(redis.Do("XRANGE", "prong:shop", "-", "+"), "cache main")
	}
	for verb, lockName := range map[string]string{"delete main key": "key", "invalidate main tag": "", "purge main": ""} {
		args, before := strings.Fields("cache "+verb), entries()
		end, isLocked := store.BeginWrite(lockName)
		must.Equal(t, isLocked, true)
		host.MustRun(args...)
		end()
		must.Equal(t, entries()-before, 2)
		host.MustRun(args...)
		must.Equal(t, entries()-before, 3)
	}
	f.awaitAgreement("key")
	f.change("key")
	host.MustRun("cache", "delete", "main", "key")
	must.Equal(t, f.agrees(host, "key"), true)
}

func TestClusterLeavesACacheWithClusterOffToItsHost(t *testing.T) {
	t.Parallel()
	redis, f := redistest.Start(t), newFleet(t)
	conf := strings.NewReplacer(
		"ttl 1h; }", "ttl 1h; cluster off; } cache other { shm values; }", "values 2m", "values 2m state=values.state",
	).Replace(f.conf(redistest.Patient(redis.URL) + " name=shop max_stale=1s"))
	host := harness.Start(t, harness.App(t, "fleet"), conf)
	f.hosts = append(f.hosts, host)
	f.awaitConnected()
	f.do(host, http.MethodPost, "/compute/count", "41")
	mustKeep := func() {
		t.Helper()
		must.Equal(t, f.do(host, http.MethodGet, "/cache/count", "").Body, "41")
	}

	f.do(host, http.MethodDelete, "/cache/key", "")
	host.MustRun("cache", "delete", "main", "key")
	host.MustRun("cache", "delete", "other", "last")
	redis.Await("last", "XRANGE", "prong:shop", "-", "+")
	if entries := redis.Do("XRANGE", "prong:shop", "-", "+"); strings.Contains(entries, "main") {
		t.Errorf("the stream has its writes: %s", entries)
	}

	for _, entry := range []string{"op delete cache main key count", "op purge cache main", "op reset"} {
		redis.Do(strings.Fields("XADD prong:shop * v 1 " + entry)...)
	}
	host.WaitLog("purged all caches, as told to")
	mustKeep()
	redis.Do("FLUSHALL")
	host.WaitLog("as invalidations may have been lost")
	mustKeep()
	redis.Kill()
	host.WaitLog("cut off for max_stale")
	mustKeep()
	host.Stop()
	host.Start()
	host.WaitLog("purged the restored caches")
	mustKeep()
}
