//go:build linux && !prong_portable

package integration

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

var (
	fleetRuns = flag.Uint64("fleet.runs", 1, "how many seeded runs of three hosts to make")
	fleetSeed = flag.Uint64("fleet.seed", 1, "the seed of the first")
)

// A seededRun is three hosts with a remote level, under reads, writes and faults.
//
// The origin's values are versions, which only grow. Each host has a floor for each key: the newest
// version whose write is known to have reached that host. No read that starts later may give less.
// A write is known to have reached
//
//   - its own host, when it returns;
//   - another host, when a later delete by the same writer has removed a probe there, while a second
//     probe shows that this was no purge;
//   - every host, once the fault is over and each host's probes have reached all the others.
//
// The writes of a host that is killed may never leave it, so they set no floor unless they had.
type seededRun struct {
	*fleet
	random  *rand.Rand
	keys    []string
	version int
	probes  int

	unsettled [3]versions // by writer: not yet known to have reached every host
	settled   versions

	mu     sync.Mutex // guards the rest, which the readers use
	floors [3]versions
	levels map[string]int // of the reads that were checked
}

type versions map[string]int

func (v versions) raise(to versions) {
	for key, version := range to {
		v[key] = max(v[key], version)
	}
}

func startSeededRun(t *testing.T, seed uint64, urls ...string) *seededRun {
	r := &seededRun{fleet: newFleet(t), random: rand.New(rand.NewPCG(seed, 0)), settled: versions{}, levels: map[string]int{}}
	r.maxDelay = 3 * time.Millisecond // so that writes overtake loads
	for i := range 12 {
		key := fmt.Sprint("tag", i%3, ".", i)
		r.keys = append(r.keys, key)
		r.values.Store(key, "0")
	}
	for i, url := range urls {
		r.floors[i], r.unsettled[i] = versions{}, versions{}
		r.addApp(harness.App(t, "fleet"), url+" name=default", "remote on; stale_while_revalidate 1h;")
	}
	r.awaitConnected()
	var readers sync.WaitGroup
	for i := range 2 * len(urls) {
		url, random := r.hosts[i/2].URL, rand.New(rand.NewPCG(seed, uint64(i+1)))
		readers.Go(func() {
			for client := harness.NewClient(t); t.Context().Err() == nil && !t.Failed(); time.Sleep(5 * time.Millisecond) {
				r.read(client, i/2, url, r.keys[random.IntN(len(r.keys))])
			}
		})
	}
	t.Cleanup(func() {
		readers.Wait()
		t.Logf("%d writes; reads by level: %v", r.version, r.levels)
		if r.levels["REMOTE"] == 0 {
			t.Error("no read came from Redis")
		}
	})
	return r
}

// read checks one answer, if there is one: the host may be down.
func (r *seededRun) read(client *http.Client, host int, url, key string) {
	r.mu.Lock()
	floors := r.floors[host]
	floor := floors[key]
	r.mu.Unlock()
	got, err := harness.Fetch(client, http.MethodGet, url+"/cache/"+key, "")
	if err != nil || got.Status != http.StatusOK {
		return
	}
	level := got.Header.Get("X-Cache")
	r.mu.Lock()
	defer r.mu.Unlock()
	r.levels[level]++
	// The floor is lower now if the host was killed meanwhile. An expired value may be served as stale.
	floor = min(floor, r.floors[host][key])
	if level == "STALE" {
		floor = min(floor, r.floors[host][removed+key])
	}
	if version, _ := strconv.Atoi(got.Body); version < floor {
		r.t.Errorf("host %d gave version %s of %s at %s, after the write of version %d had reached it", host, got.Body, key, level, floor)
	}
}

// removed, before a key, names its floor for stale answers, which Expire does not raise.
const removed = "removed "

func (r *seededRun) reached(host int, written versions) {
	r.mu.Lock()
	r.floors[host].raise(written)
	r.mu.Unlock()
	for key := range written {
		if !strings.HasPrefix(key, removed) {
			r.read(nil, host, r.hosts[host].URL, key)
		}
	}
}

// write changes the origin, and tells the cache on one host in one of the ways.
func (r *seededRun) write(host int) {
	ways := []string{"DELETE /cache/", "DELETE /cache/", "PUT /cache/", "PUT /cache/", "POST /expire/", "POST /invalidate/", "POST /invalidate/", "POST /purge/"}
	method, path, _ := strings.Cut(ways[r.random.IntN(len(ways))], " ")
	chosen := r.keys[r.random.IntN(len(r.keys))]
	r.version++
	written := versions{}
	for _, key := range r.keys {
		if key == chosen || path == "/purge/" || path == "/invalidate/" && key[:4] == chosen[:4] {
			r.values.Store(key, strconv.Itoa(r.version))
			written[key] = r.version
			if path != "/expire/" {
				written[removed+key] = r.version
			}
		}
	}
	r.do(r.hosts[host], method, path+chosen, strconv.Itoa(r.version))
	r.unsettled[host].raise(written)
	r.reached(host, written)
}

// probe reports whether the writer's writes so far reach both other hosts within the time.
func (r *seededRun) probe(writer int, within time.Duration) bool {
	r.probes++
	probe, witness := fmt.Sprint("probe", r.probes), fmt.Sprint("witness", r.probes)
	waiting := map[int]bool{(writer + 1) % 3: true, (writer + 2) % 3: true}
	has := func(host int, key string) bool {
		return r.do(r.hosts[host], http.MethodGet, "/has/"+key, "").Body == "live"
	}
	arrivals := 0
	for host := range waiting {
		r.do(r.hosts[host], http.MethodGet, "/cache/"+witness, "")
		r.do(r.hosts[host], http.MethodGet, "/cache/"+probe, "")
		if !has(host, probe) { // a purge overtook its load
			delete(waiting, host)
		}
	}
	r.do(r.hosts[writer], http.MethodDelete, "/cache/"+probe, "")
	for deadline := time.Now().Add(within); len(waiting) > 0 && time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		for host := range waiting {
			if has(host, probe) {
				continue
			}
			delete(waiting, host)
			if has(host, witness) {
				arrivals++
				r.reached(host, r.unsettled[writer])
			}
		}
	}
	return arrivals == 2
}

func (r *seededRun) writes(n int) {
	for range n {
		host := r.random.IntN(3)
		r.write(host)
		if r.random.IntN(4) == 0 { // a Refresh is no write, and must bring back nothing either
			r.do(r.hosts[r.random.IntN(3)], http.MethodPost, "/refresh/"+r.keys[r.random.IntN(len(r.keys))], "")
		}
		r.probe(host, 10*time.Millisecond)
	}
}

func (r *seededRun) settle() {
	for host := range r.hosts {
		must.Eventually(r.t, "a host's writes on the others", func() bool { return r.probe(host, 200*time.Millisecond) })
		r.settled.raise(r.unsettled[host])
		r.unsettled[host] = versions{}
	}
}

// restart kills a host and starts it with empty caches, so that all it has comes from Redis or the origin.
func (r *seededRun) restart(host int) {
	r.mu.Lock()
	r.floors[host], r.unsettled[host] = maps.Clone(r.settled), versions{}
	r.mu.Unlock()
	killHost(r.t, r.hosts[host])
	r.hosts[host].Start()
	r.reached(host, r.settled)
}

// survive has each fault happen once, in a random order, with writes before and after.
func (r *seededRun) survive(faults ...func()) {
	faults = append(faults, func() { r.write(0); r.restart(0) }, func() {
		host := r.hosts[r.random.IntN(3)]
		relay := r.relay(host, 0)
		host.SignalWorker(relay, syscall.SIGKILL)
		host.AwaitWorkers(fleetWorkers, relay)
	})
	r.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	for _, fault := range faults {
		r.writes(8)
		fault()
		r.writes(4)
		r.settle()
	}
	r.writes(8)
}

func TestClusterWithARemoteLevelServesNothingInvalidatedUnderFaults(t *testing.T) {
	t.Parallel()
	const timeouts = "write_timeout=500ms&dial_timeout=500ms"
	for seed := *fleetSeed; seed < *fleetSeed+*fleetRuns; seed++ {
		t.Run(fmt.Sprint("cuts and restarts, seed ", seed), func(t *testing.T) {
			t.Parallel()
			redis := redistest.Start(t)
			proxy := redistest.StartProxy(t, redis)
			r := startSeededRun(t, seed, redis.URL, redis.URL, proxy.URL+"?"+timeouts)
			r.survive(func() {
				proxy.Cut()
				r.writes(8)
				proxy.Restore(redis)
			}, func() {
				redis.Do("SAVE") // it comes back with these copies, and without the writes that follow
				r.writes(8)
				redis.Kill()
				r.writes(3)
				redis.Start()
			})
		})
		t.Run(fmt.Sprint("Sentinel, seed ", seed), func(t *testing.T) {
			t.Parallel()
			primary := redistest.Start(t)
			replica := redistest.StartReplica(t, primary)
			sentinel := redistest.StartSentinel(t, primary)
			url := sentinel.URL + "?master_set=main"
			r := startSeededRun(t, seed, url, url, url)
			r.survive(func() {
				replica.Do("CONFIG", "SET", "masterauth", "wrong") // it keeps its copies, and hears of no more writes
				primary.Do("CLIENT", "KILL", "TYPE", "replica")
				r.writes(8)
				sentinel.Await("OK", "SENTINEL", "FAILOVER", "main")
				r.writes(8) // some of these go to the deposed primary
				sentinel.Await(replica.Port, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")
				primary.Kill()
			})
		})
	}
}
