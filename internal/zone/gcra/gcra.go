// Package gcra is the arithmetic of the generic cell rate algorithm. It knows nothing of clocks or zones.
//
// A rate gives each call an interval, and a burst of calls a tolerance. A key's debt is how long it needs to
// recover: each call adds an interval to it, and time pays it off. A call fits if the debt stays within the tolerance.
package gcra

import (
	"math"
	"math/bits"
	"time"
)

// MaxYears bounds a tolerance, so that a clock's reading plus a debt fits an int64.
const MaxYears = 250

const maxTolerance = uint64(MaxYears * 366 * 24 * time.Hour)

// A Span is a length of time with 64 bits below the nanosecond, so that no interval rounds to nothing.
type Span struct{ Nanos, Fraction uint64 }

func (a Span) plus(b Span) Span {
	fraction, carry := bits.Add64(a.Fraction, b.Fraction, 0)
	return Span{a.Nanos + b.Nanos + carry, fraction}
}

// minus also reports whether b is the longer, in which case the difference means nothing.
func (a Span) minus(b Span) (_ Span, isNegative bool) {
	fraction, borrow := bits.Sub64(a.Fraction, b.Fraction, 0)
	nanos, borrow := bits.Sub64(a.Nanos, b.Nanos, borrow)
	return Span{nanos, fraction}, borrow != 0
}

func (a Span) times(n uint64) (_ Span, overflows bool) {
	carried, fraction := bits.Mul64(a.Fraction, n)
	high, nanos := bits.Mul64(a.Nanos, n)
	nanos, carry := bits.Add64(nanos, carried, 0)
	return Span{nanos, fraction}, high|carry != 0
}

// over is how often b fits into a, which must be less than 1<<63 times.
func (a Span) over(b Span) uint64 {
	switch {
	case b.Fraction == 0:
		return a.Nanos / b.Nanos
	case b.Nanos == 0:
		n, _ := bits.Div64(a.Nanos, a.Fraction, b.Fraction)
		return n
	}
	// Dividing by b's highest 64 bits gives the answer or one more.
	drop := uint(bits.Len64(b.Nanos))
	n, _ := bits.Div64(a.Nanos>>drop, a.Nanos<<(64-drop)|a.Fraction>>drop, b.Nanos<<(64-drop)|b.Fraction>>drop)
	whole, _ := b.times(n)
	if _, isOver := a.minus(whole); isOver {
		n--
	}
	return n
}

// A Charge is some calls at some rate.
type Charge struct {
	// These are in nanoseconds. Slack is the greatest debt with which one more call fits.
	RoughInterval, RoughSlack float32

	interval, tolerance, cost Span
}

// Set makes c that many calls at n in each per. It needs 0 <= calls <= burst, and all the others above 0. It
// reports whether the burst recovers within MaxYears.
//
// The interval is rounded down, and the rest are its exact multiples. So exactly a burst fits at once, and n calls never take longer than per.
func (c *Charge) Set(calls, n int, per time.Duration, burst int) bool {
	c.interval = Span{Nanos: uint64(per) / uint64(n)}
	c.RoughInterval = float32(int64(c.interval.Nanos))
	if rest := uint64(per) % uint64(n); rest != 0 {
		c.interval.Fraction, _ = bits.Div64(rest, 0, uint64(n))
		c.RoughInterval = float32(per) / float32(n)
	}
	c.RoughSlack = c.RoughInterval * float32(burst-1)
	var overflows bool
	c.cost, _ = c.interval.times(uint64(calls))
	c.tolerance, overflows = c.interval.times(uint64(burst))
	return !overflows && c.tolerance.Nanos <= maxTolerance
}

// IsFree reports whether c has no calls.
func (c *Charge) IsFree() bool { return c.cost == Span{} }

// Apply returns the debt with the charge added, if that fits, and else as it was.
func (c *Charge) Apply(debt Span) (_ Span, fits bool) {
	after := debt.plus(c.cost)
	if _, isOver := c.tolerance.minus(after); isOver {
		return debt, c.IsFree()
	}
	return after, true
}

// Remaining is how many single calls would fit with that debt.
func (c *Charge) Remaining(debt Span) int {
	left, isOver := c.tolerance.minus(debt)
	if isOver {
		return 0
	}
	return int(left.over(c.interval))
}

// Wait is how long a charge that does not fit with that debt has to wait.
func (c *Charge) Wait(debt Span) time.Duration {
	excess, _ := debt.plus(c.cost).minus(c.tolerance)
	return time.Duration(excess.plus(Span{Fraction: math.MaxUint64}).Nanos)
}
