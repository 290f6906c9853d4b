package metrics

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/prong/prong/internal/sys"
)

// A Gauge is a series that goes up and down. It is a stored format.
type Gauge struct {
	bits   atomic.Uint64 // of a float64
	hidden atomic.Uint64 // not 0 while the series is left out
}

// Set sets the gauge.
func (g *Gauge) Set(v float64) { g.bits.Store(math.Float64bits(v)) }

// Add adds delta to the gauge.
func (g *Gauge) Add(delta float64) {
	for {
		old := g.bits.Load()
		if g.bits.CompareAndSwap(old, math.Float64bits(math.Float64frombits(old)+delta)) {
			return
		}
	}
}

// Hide leaves the gauge out of the status until Show is called.
func (g *Gauge) Hide() { g.hidden.Store(1) }

// Show undoes Hide.
func (g *Gauge) Show() { g.hidden.Store(0) }

// A HostGauge is a series of which the host has one value: the one that any worker set last.
// It is a stored format.
type HostGauge struct {
	gauge Gauge
	setAt atomic.Uint64 // by the monotonic clock, which all processes share; 0 for never
}

// Set sets the gauge for the host.
func (h *HostGauge) Set(v float64) {
	h.gauge.Set(v)
	h.gauge.Show()
	for now := max(uint64(sys.Now()), 1); ; {
		if old := h.setAt.Load(); old >= now || h.setAt.CompareAndSwap(old, now) {
			return
		}
	}
}

// setAt returns when the gauge with these values was last set for the host, or 0.
func setAt(values []uint64) uint64 { return decode[HostGauge](values).setAt.Load() }

// A Distribution is a series of a histogram. Its record is an amount, the sum, and then a
// count for each bound and one for the values above them all. The counts are not cumulative,
// and there is no count of the whole, so no moment shows buckets that disagree.
type Distribution struct {
	bounds []float64
	sum    *amount
	counts words
}

func distributionWords(bounds []float64) uint64 { return wordsIn[amount]() + uint64(len(bounds)) + 1 }

// Observe counts v in the first bucket whose bound is not below it, and adds it to the sum.
func (d *Distribution) Observe(v float64) {
	bucket := len(d.bounds)
	if !math.IsNaN(v) {
		bucket, _ = slices.BinarySearch(d.bounds, v)
	}
	d.counts[bucket].Add(1)
	d.sum.add(v)
}

// A Reading is the counts and the sum of a histogram that is kept elsewhere. The zero value is an empty one.
type Reading struct {
	Counts []uint64 // as a Distribution's
	Sum    float64
}

// AddChange adds what such a histogram has gained between two readings. No count may have fallen.
func (d *Distribution) AddChange(from, to Reading) {
	for i, n := range to.Counts {
		if from.Counts != nil {
			n -= from.Counts[i]
		}
		d.counts[i].Add(n)
	}
	d.sum.addChange(from.Sum, to.Sum)
}

// rebucket returns the values of a distribution's record as they would be with other bounds.
//
// Each count goes to the first new bucket that covers the whole of its old one. So the sum and
// the count stay exact, and so does the cumulative count at each bound that both lists have.
// At a bound that is new, old observations seem slower than they were, which no rate shows.
func rebucket(values []uint64, from, to []float64) []uint64 {
	first := int(wordsIn[amount]())
	values = addValues(make([]uint64, distributionWords(from)), values)
	moved := make([]uint64, distributionWords(to))
	copy(moved, values[:first])
	for i, n := range values[first : first+len(from)+1] {
		bucket := len(to)
		if i < len(from) {
			bucket, _ = slices.BinarySearch(to, from[i])
		}
		moved[first+bucket] += n
	}
	return moved
}
