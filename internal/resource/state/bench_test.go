package state_test

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"testing"
	"time"

	"github.com/prong/prong/internal/resource/state"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/shm"
)

// BenchmarkFullZone saves a full zone of 1 GiB, down to the disk, and restores it into another. The
// file goes to TMPDIR, and is read from the kernel's cache, as at a restart on the same machine.
func BenchmarkFullZone(b *testing.B) {
	for _, length := range []int{100, 4 << 10, 256 << 10, 8 << 20} {
		b.Run(fmt.Sprint(length, "-byte values"), func(b *testing.B) {
			const conf = "shared_dict main 1024m state=main.state;"
			dir, quiet := b.TempDir(), slog.New(slog.DiscardHandler)
			full := newServer(b, dir, conf)
			z, value := full.zone("main"), make([]byte, length)
			for i := 0; ; i++ {
				key := fmt.Sprintf("key-%012d", i)
				err := z.Set(key, value, time.Hour, shm.NoEvict())
				if errors.Is(err, shm.ErrNoMemory) {
					break
				}
				must.OK(b, err)
				for range i % 4 {
					value, _ = z.AppendGet(value[:0], key)
				}
			}
			measure := func(what string, step func()) {
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				began := time.Now()
				step()
				b.ReportMetric(time.Since(began).Seconds(), what+"-s")
				runtime.ReadMemStats(&after)
				b.ReportMetric(float64(after.TotalAlloc-before.TotalAlloc)/(1<<20), what+"-MiB-allocated")
			}
			for b.Loop() {
				measure("save", func() { must.Equal(b, len(full.files.Save(full.cfg, full.core, quiet)), 0) })
				measure("load", func() {
					next := newServer(b, dir, conf)
					report, err := state.Restore(next.cfg, next.core, nil, quiet)
					must.OK(b, err)
					must.OK(b, state.Consume(next.cfg))
					b.ReportMetric(float64(report["main"].Saved), "entries")
					b.ReportMetric(100*float64(report["main"].Restored)/float64(report["main"].Saved), "%restored")
				})
			}
		})
	}
}
