//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// BenchmarkCluster measures invalidations from one host to two others, through a
// Redis on loopback. Its sizes are fixed: run it with -benchtime 1x.
func BenchmarkCluster(b *testing.B) {
	redis := redistest.Start(b)
	var hosts []clusterBenchHost
	for range 3 {
		s := harness.Start(b, harness.App(b, "rates"), `
			worker_processes 2;
			http {
				cluster `+redis.URL+`;
				shared_dict values 128m;
				cache main { shm values; ttl 1h; }
				server { listen {{addr}}; }
			}`)
		s.WaitLog("cluster: connected")
		hosts = append(hosts, clusterBenchHost{s, harness.NewClient(b)})
	}
	b.Run("delay", func(b *testing.B) { measureClusterDelay(b, hosts) })
	b.Run("delay_under_load", func(b *testing.B) {
		stop := paceClusterDeletes(b, clusterBenchHost{hosts[0].Server, harness.NewClient(b)})
		measureClusterDelay(b, hosts)
		b.ReportMetric(stop(), "invalidations/s")
	})
	b.Run("rate", func(b *testing.B) { measureClusterRate(b, hosts) })
	for _, h := range hosts {
		if s := h.Status().Cluster; s.Purges != 0 {
			b.Errorf("a host purged instead of keeping up: %+v", s)
		}
	}
}

type clusterBenchHost struct {
	*harness.Server
	client *http.Client
}

// call returns for how many keys of a range the route succeeded.
func (h clusterBenchHost) call(b *testing.B, route string, first, count int) int {
	r, err := harness.Fetch(h.client, http.MethodPost, fmt.Sprintf("%s/%s/%d/%d", h.URL, route, first, count), "")
	if err != nil || r.Status != http.StatusOK {
		b.Errorf("%s: status %d, %v", route, r.Status, err)
	}
	n, _ := strconv.Atoi(r.Body)
	return n
}

func (h clusterBenchHost) all(b *testing.B, route string, first, count int) {
	if n := h.call(b, route, first, count); n != count {
		b.Errorf("%s succeeded for %d keys of %d", route, n, count)
	}
}

func (h clusterBenchHost) awaitGone(b *testing.B, key int) {
	for deadline := time.Now().Add(must.Patience); h.call(b, "cached", key, 1) != 0; {
		if time.Now().After(deadline) {
			b.Fatalf("key %d is still cached", key)
		}
	}
}

// measureClusterDelay times from before the request that deletes a key until both
// other hosts have answered that it is gone.
func measureClusterDelay(b *testing.B, hosts []clusterBenchHost) {
	delays := make([]time.Duration, 2000)
	for key := range delays {
		for _, h := range hosts[1:] {
			h.all(b, "load", key, 1)
		}
		time.Sleep(time.Millisecond) // the relays go to sleep, as between real writes
		start := time.Now()
		hosts[0].all(b, "delete", key, 1)
		for _, h := range hosts[1:] {
			h.awaitGone(b, key)
		}
		delays[key] = time.Since(start)
	}
	slices.Sort(delays)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(delays[len(delays)/2].Seconds()*1000, "p50-ms")
	b.ReportMetric(delays[len(delays)*99/100].Seconds()*1000, "p99-ms")
}

// paceClusterDeletes deletes 20,000 other keys a second until stop, which returns the rate reached.
func paceClusterDeletes(b *testing.B, h clusterBenchHost) (stop func() float64) {
	const batch, every = 100, 5 * time.Millisecond
	start, deleted, done := time.Now(), 0, make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		for next := start; !b.Failed(); next = next.Add(every) {
			select {
			case <-done:
				return
			case <-time.After(time.Until(next)):
				h.all(b, "delete", 1e9+deleted, batch)
				deleted += batch
			}
		}
	})
	return func() float64 {
		close(done)
		wg.Wait()
		return float64(deleted) / time.Since(start).Seconds()
	}
}

// measureClusterRate deletes keys that all hosts have cached, as fast as the other
// hosts follow. There are several times more than backlog and stream can hold.
func measureClusterRate(b *testing.B, hosts []clusterBenchHost) {
	const keys, batch, ahead = 500_000, 2000, 10_000
	for _, h := range hosts {
		for first := 0; first < keys; first += batch {
			h.all(b, "load", first, batch)
		}
		h.all(b, "cached", 0, keys)
	}
	start := time.Now()
	for first := 0; first < keys+ahead; first += batch {
		if first < keys {
			hosts[0].all(b, "delete", first, batch)
		}
		for _, h := range hosts[1:] {
			if last := first + batch - 1 - ahead; last >= 0 {
				must.Eventually(b, "the deletes", func() bool { return h.call(b, "cached", last, 1) == 0 })
			}
		}
	}
	took := time.Since(start)
	for _, h := range hosts {
		if n := h.call(b, "cached", 0, keys); n != 0 {
			b.Errorf("%d keys are still cached", n)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(keys/took.Seconds(), "invalidations/s")
}
