package metrics

import (
	"math"
	"sync/atomic"
)

// An amount is a sum of real numbers, kept to ten decimal places in three integers.
//
// A float would not do. The ledger adds boards up in no fixed order, and a sum of floats
// depends on the order, so a total could fall by its last digit. Prometheus takes any fall
// for a reset, and would count the whole total again. Masters also add the words of kinds
// that they do not know as integers.
//
// Nothing is carried from one word to the next until the amount is read, so each word only
// grows, and a reader that sees half an addition sees less than it will later. The parts of
// the fraction are small enough for 3e14 additions.
type amount struct {
	whole atomic.Uint64 // in two's complement; it comes first, as a series' Counter
	high  atomic.Uint64 // in units of 1/fractionBase
	low   atomic.Uint64 // in units of 1/fractionBase²
}

const (
	fractionBase = 100_000
	fractionUnit = fractionBase * fractionBase

	// maxAddend keeps one wild value from overflowing a sum for good.
	maxAddend = 1e15
)

// A decimal is whole + fraction/fractionUnit. The fraction is below fractionUnit.
type decimal struct {
	whole    int64
	fraction uint64
}

// toDecimal rounds v to ten places.
func toDecimal(v float64) decimal {
	whole := math.Floor(v)
	fraction := uint64((v-whole)*fractionUnit + 0.5)
	return decimal{int64(whole) + int64(fraction/fractionUnit), fraction % fractionUnit}
}

func (d decimal) minus(other decimal) decimal {
	if d.fraction < other.fraction {
		d.whole, d.fraction = d.whole-1, d.fraction+fractionUnit
	}
	return decimal{d.whole - other.whole, d.fraction - other.fraction}
}

// addChange adds the difference between two readings of a sum. It rounds the readings and
// not their difference, so that rounding errors do not pile up over many calls. It adds
// nothing if either is not a number, or they are more than maxAddend apart.
func (a *amount) addChange(from, to float64) {
	if math.Abs(to-from) <= maxAddend && math.Abs(to) < 1<<62 {
		a.addDecimal(toDecimal(to).minus(toDecimal(from)))
	}
}

// add adds v, unless it is not a number or is beyond maxAddend.
func (a *amount) add(v float64) {
	if math.Abs(v) <= maxAddend {
		a.addDecimal(toDecimal(v))
	}
}

func (a *amount) addDecimal(d decimal) {
	if d.whole != 0 {
		a.whole.Add(uint64(d.whole))
	}
	if d.fraction != 0 {
		a.high.Add(d.fraction / fractionBase)
		a.low.Add(d.fraction % fractionBase)
	}
}

func (a *amount) value() float64 {
	high, low := a.high.Load(), a.low.Load()
	fraction := high%fractionBase*fractionBase + low%fractionUnit
	whole := int64(a.whole.Load() + high/fractionBase + low/fractionUnit + fraction/fractionUnit)
	// One division is exact where adding the fraction would not be: 1.1 stays 1.1.
	if whole > -100_000 && whole < 100_000 {
		return float64(whole*fractionUnit+int64(fraction%fractionUnit)) / fractionUnit
	}
	return float64(whole) + float64(fraction%fractionUnit)/fractionUnit
}
