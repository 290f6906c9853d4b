//go:build linux && !prong_portable

package integration

import (
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// BenchmarkClusterRemote measures the remote level beside a plain GET by rueidis from the same worker,
// one call at a time, with values of 256 bytes. Its sizes are fixed: run it with -benchtime 1x.
func BenchmarkClusterRemote(b *testing.B) {
	redis := redistest.Start(b)
	start := func() clusterBenchHost {
		s := harness.Start(b, harness.App(b, "rates"), `
			worker_processes 1;
			http {
				cluster `+redis.URL+` name=bench;
				shared_dict values 128m;
				cache main { shm values; ttl 1h; remote on; }
				set redis `+redis.Addr+`;
				server { listen {{addr}}; }
			}`)
		return clusterBenchHost{s, harness.NewClient(b)}
	}
	first, second := start(), start()
	const rounds, keys, batchKeys = 9, 2000, 100
	steps := []struct {
		name, route string
		host        clusterBenchHost
		calls       int
	}{
		{"", "set", second, keys},
		{"GET", "get", second, keys},
		{"load", "share", first, keys},
		{"hit", "fetch", second, keys},
		{"batch-load", "sharemany", first, keys / batchKeys},
		{"batch-hit", "fetchmany", second, keys / batchKeys},
	}
	samples := map[string][]float64{}
	for round := range rounds {
		for _, s := range steps {
			cpu, began := redisCPU(b, redis), time.Now()
			s.host.all(b, s.route, round*keys, s.calls)
			if took := time.Since(began); s.name != "" {
				samples[s.name+"-µs"] = append(samples[s.name+"-µs"], took.Seconds()*1e6/keys)
				samples[s.name+"-redis-µs"] = append(samples[s.name+"-redis-µs"], (redisCPU(b, redis)-cpu)*1e6/keys)
			}
		}
		samples["hit/GET"] = append(samples["hit/GET"], samples["hit-µs"][round]/samples["GET-µs"][round])
	}
	for unit, all := range samples {
		slices.Sort(all)
		b.ReportMetric(all[rounds/2], unit)
	}
	b.ReportMetric(0, "ns/op")

	const entries = 50_000
	scripts := func() float64 { return redisFigure(b, redis, "commandstats", `cmdstat_evalsha:calls=\d+,usec=(\d+)`) }
	before := scripts()
	// A miss brings the index up to date. After one burst of them all, it would give up on Redis instead.
	for sent := 0; sent < entries; sent += keys {
		first.all(b, "delete", sent, keys)
		must.Eventually(b, "the deletes", func() bool { return second.Status().Cluster.Received == uint64(sent+keys) })
		second.all(b, "share", rounds*keys+sent, 1)
	}
	b.ReportMetric((scripts()-before)/entries, "index-redis-µs")
}

// redisCPU returns the seconds that the server has computed for.
func redisCPU(b *testing.B, redis *redistest.Server) float64 {
	return redisFigure(b, redis, "cpu", `used_cpu_(?:sys|user):([\d.]+)`)
}

// redisFigure returns the sum of the numbers that a pattern finds in a section of INFO.
func redisFigure(b *testing.B, redis *redistest.Server, section, pattern string) (sum float64) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(redis.Do("INFO", section), -1) {
		n, err := strconv.ParseFloat(match[1], 64)
		must.OK(b, err)
		sum += n
	}
	return sum
}
