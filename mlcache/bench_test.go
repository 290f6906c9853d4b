package mlcache_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
)

// These are for profiling. integration/bench has the comparisons.

func filledCache(b *testing.B, keys int) (*mlcache.Cache[[]byte], []string) {
	c, err := mlcache.New[[]byte]("c", zonetest.New(b, 64*mib), mlcache.LRUSize(1000), mlcache.TTL(mlcache.Forever/2))
	must.OK(b, err)
	names, ctx := make([]string, keys), b.Context()
	for i := range names {
		names[i] = fmt.Sprintf("key:%012d", i)
		_, _, _ = c.Get(ctx, names[i], gives(make([]byte, 256)))
	}
	b.ReportAllocs()
	return c, names
}

func benchmarkHits(b *testing.B, keys int, want mlcache.Level) {
	c, names := filledCache(b, keys)
	ctx := b.Context()
	for i := 0; b.Loop(); i++ {
		if i == keys {
			i = 0
		}
		if _, level, _ := c.Get(ctx, names[i], nil); level != want {
			b.Fatal(level)
		}
	}
}

func BenchmarkL1(b *testing.B) { benchmarkHits(b, 500, mlcache.L1) }
func BenchmarkL2(b *testing.B) { benchmarkHits(b, 100_000, mlcache.L2) }

func BenchmarkL2Many(b *testing.B) {
	const together = 16
	c, names := filledCache(b, 100_000)
	for i := 0; b.Loop(); i = (i + 1) % len(names) {
		if i%together == 0 && c.GetMany(b.Context(), names[i:i+together], nil)[0].Level != mlcache.L2 {
			b.Fatal("not from L2")
		}
	}
}

// BenchmarkMiss loads a new key each time, from a backend that takes no time.
func BenchmarkMiss(b *testing.B) {
	c, _ := filledCache(b, 200_000)
	ctx, load := b.Context(), gives(make([]byte, 256))
	for i := 0; b.Loop(); i++ {
		if _, level, _ := c.Get(ctx, "new:"+strconv.Itoa(i), load); level != mlcache.L3 {
			b.Fatal(level)
		}
	}
}

// BenchmarkSet gives each writer handles of its own, as a process has. Run it with -cpu 1,2.
func BenchmarkSet(b *testing.B) {
	values, events := zonetest.New(b, 64*mib), zonetest.New(b, mib)
	names, value := make([]string, 100_000), make([]byte, 100)
	for i := range names {
		names[i] = fmt.Sprintf("key:%012d", i)
	}
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		c, err := mlcache.New[[]byte]("c", zonetest.Attach(b, values), mlcache.IPC(ipc.New(zonetest.Attach(b, events))))
		for i := rand.IntN(len(names)); err == nil && pb.Next(); i++ {
			err = c.Set(b.Context(), names[i%len(names)], value)
		}
		if err != nil {
			b.Error(err)
		}
	})
}
