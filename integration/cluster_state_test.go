//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

func keeperConfIn(cluster string) string {
	return keeperConfWith("worker_processes 1", "worker_processes 2", "http {", "http { cluster "+cluster+";")
}

func (k keeper) awaitRelay() {
	k.t.Helper()
	must.Eventually(k.t, "a connection and an empty backlog", func() bool {
		s := k.Status().Cluster
		return s.Connected && s.Backlog == 0
	})
}

func (k keeper) awaitGone(keys string) {
	k.t.Helper()
	must.Eventually(k.t, "the removal of "+keys, func() bool { return k.has(keys) == "" })
}

// mustKeep asserts that the key outlived the start. On a very busy machine a host may not catch up in
// time; it must then have said that it purged.
func (k keeper) mustKeep(key string) {
	k.t.Helper()
	if k.has(key) != key && !strings.Contains(k.Log(), "still behind") {
		k.t.Fatalf("%s is gone", key)
	}
}

func TestRestartedHostCatchesUpBeforeItServes(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startKeeper(t, keeperConfIn(redis.URL)), startKeeper(t, keeperConfIn(redis.URL))
	a.awaitRelay()
	a.set("e-kept e-deleted x-deleted e-tagged1")
	a.Stop()

	// Many batches lie between the host's place and the entries that matter.
	redis.Do("EVAL", `for i = 1, 5000 do
		redis.call('XADD', KEYS[1], '*', 'v', '1', 'op', 'delete', 'cache', 'main', 'key', 'other' .. i)
	end return 1`, "1", "prong:default")
	b.post("/delete/e-deleted", "")
	b.post("/delete/x-deleted", "")
	b.post("/invalidate/1", "")
	b.awaitRelay()
	a.Start()
	must.Equal(t, a.has("e-deleted x-deleted e-tagged1"), "")
	a.mustKeep("e-kept")
}

func TestRestartedHostPurgesWhenItCannotLearnWhatItMissed(t *testing.T) {
	t.Parallel()
	for name, meanwhile := range map[string]func(keeper, *redistest.Server){
		"Redis is down":       func(_ keeper, redis *redistest.Server) { redis.Kill() },
		"Redis has restarted": func(_ keeper, redis *redistest.Server) { redis.Kill(); redis.Start() },
		"the stream is trimmed": func(_ keeper, redis *redistest.Server) {
			redis.Do("XTRIM", "prong:default", "MAXLEN", "0")
		},
		"it has run without the cluster": func(k keeper, redis *redistest.Server) {
			k.WriteConf(keeperConf)
			k.Start()
			k.Stop()
			k.WriteConf(keeperConfIn(redis.URL))
			redis.Kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			redis := redistest.Start(t)
			k := startKeeper(t, keeperConfIn(redis.URL))
			k.awaitRelay()
			k.set("v1 e1 x1")
			k.Stop()
			meanwhile(k, redis)
			k.Start()
			must.Equal(t, k.has("v1 e1 x1"), "v1")

			k.set("e1")
			k.MustRun("reload") // only the start purges
			must.Equal(t, k.has("e1"), "e1")
		})
	}
}

func TestRestartedHostSendsTheWritesThatItStillOwed(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t, "user cut on nopass ~* +@all")
	a := startKeeper(t, keeperConfIn(strings.Replace(redis.URL, "://", "://cut:any@", 1)))
	b := startKeeper(t, keeperConfIn(redis.URL))
	a.awaitRelay()
	b.awaitRelay()
	b.set("e-owed e-kept")

	redis.Do("ACL", "SETUSER", "cut", "-xadd")
	a.post("/delete/e-owed", "")
	a.Stop()
	must.Equal(t, b.has("e-owed"), "e-owed")
	redis.Do("ACL", "SETUSER", "cut", "+xadd")
	a.Start()
	b.awaitGone("e-owed")
	must.Equal(t, b.has("e-kept"), "e-kept")
}

func TestHostsStartedFromCopiesOfOneStateFileHearEachOther(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := startKeeper(t, keeperConfIn(redis.URL)), newKeeper(t, keeperConfIn(redis.URL))
	a.awaitRelay()
	a.set("e0 e1 e-kept")
	a.awaitRelay()
	a.Stop()
	b.WriteFile("values.state", []byte(a.ReadFile("values.state")), 0o600)
	hosts := []keeper{a, b}
	for _, host := range hosts {
		host.Start()
		host.mustKeep("e0")
		host.mustKeep("e1")
	}
	for i, host := range hosts {
		host.post(fmt.Sprint("/delete/e", i), "")
		hosts[1-i].awaitGone(fmt.Sprint("e", i))
		hosts[1-i].mustKeep("e-kept")
	}
}

func TestRestartedHostWithARemoteLevelGetsNothingBackThatATagVoidedWhileItWasDown(t *testing.T) {
	t.Parallel()
	redis, f := redistest.Start(t), newFleet(t)
	url := redistest.Patient(redis.URL) + " name=shop"
	other := f.addApp(harness.App(t, "fleet"), url, "remote on;")
	conf := strings.NewReplacer("ttl 1h;", "ttl 1h; remote on;", "values 2m", "values 2m state=values.state").Replace(f.conf(url))
	host := harness.Start(t, harness.App(t, "fleet"), conf)
	f.hosts = append(f.hosts, host)
	f.awaitConnected()
	read := func(host *harness.Server, key string) string {
		return f.do(host, http.MethodGet, "/cache/"+key, "").Body
	}
	// The host fetches these, so it has their tags only from their copies.
	keys := []string{"down.1", "down.2", "later.1", "kept.1"}
	for _, key := range keys {
		must.Equal(t, read(other, key)+" "+read(host, key), "first first")
	}
	host.Stop()
	for _, key := range keys {
		f.values.Store(key, "second")
	}
	f.do(other, http.MethodPost, "/invalidate/down", "")
	must.Equal(t, read(other, "down.1"), "second")

	host.Start()
	must.Match(t, host.Log(), `restored a zone.* entries=4 `)
	must.Equal(t, read(host, "down.1")+" "+read(host, "down.2"), "second second")
	must.Equal(t, read(host, "later.1"), "first")
	f.do(host, http.MethodPost, "/invalidate/later", "")
	must.Equal(t, read(host, "later.1")+" "+read(host, "kept.1"), "second first")
}
