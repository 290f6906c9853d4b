package metrics

import (
	"math"
	"testing"
	"time"
)

// simulate sends n requests at the given gap on a clock of its own, and returns
// how many were timed.
func simulate(h *HTTP, now *time.Duration, n int, gap time.Duration, latency func(i int) time.Duration) (timed int) {
	for i := range n {
		*now += gap
		if number := h.values.requests.Add(1); number >= h.next.Load() {
			h.observe(latency(i), h.sample(number, *now).weight)
			timed++
		}
	}
	return timed
}

func steady(int) time.Duration { return 20 * time.Microsecond }

func total(counts []uint64) (n uint64) {
	for _, c := range counts {
		n += c
	}
	return n
}

func TestAQuietWorkerTimesEveryRequest(t *testing.T) {
	var now time.Duration
	if timed := simulate(must(Detached().Server("")), &now, 1000, time.Millisecond, steady); timed != 1000 {
		t.Errorf("timed %d of 1000", timed)
	}
}

func TestABusyWorkerTimesASampleThatStandsForAll(t *testing.T) {
	const n = 1_600_000
	h := must(Detached().Server(""))
	var now time.Duration
	// One request in each pipelined batch is slow: a fixed stride would see all or none.
	timed := simulate(h, &now, n, 2*time.Microsecond, func(i int) time.Duration {
		if i%16 == 0 {
			return 3 * time.Millisecond
		}
		return 0
	})
	if timed > n/64 {
		t.Errorf("timed %d of %d", timed, n)
	}
	latency := httpStatus(h.values).Latency
	if got := total(latency.Counts); got > n || got <= n-maxStride {
		t.Errorf("the histogram counts %d of %d", got, n)
	}
	for name, ratio := range map[string]float64{
		"slow requests": float64(n-latency.Counts[0]) / (n / 16),
		"sum":           latency.Sum / (n / 16 * 0.003),
	} {
		if math.Abs(ratio-1) > 0.2 {
			t.Errorf("%s: the sample gives %.2f times the truth", name, ratio)
		}
	}

	if timed := simulate(h, &now, 1000, 10*time.Millisecond, steady); timed < 1000-2*maxStride {
		t.Errorf("timed %d of 1000 once it was quiet again", timed)
	}
}

func TestADurationOnABoundBelongsToTheLowerBucket(t *testing.T) {
	h := must(Detached().Server(""))
	h.observe(latencyBounds[0], 1)
	h.observe(latencyBounds[0]+1, 2)
	h.observe(time.Hour, 3)
	if c := httpStatus(h.values).Latency.Counts; c[0] != 1 || c[1] != 2 || c[len(c)-1] != 3 {
		t.Errorf("got %v", c)
	}
}

func TestCountingARequestAllocatesNothing(t *testing.T) {
	h := must(Detached().Server(""))
	if n := testing.AllocsPerRun(10, func() { serve(h, 1000, 500) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkRequest(b *testing.B) {
	h := must(Detached().Server(""))
	for b.Loop() {
		h.End(h.Begin(), 200)
	}
}
