package zone

import (
	"encoding/binary"
	"math"

	"github.com/prong/prong/internal/zone/gcra"
)

// A key's rate is the time at which the key will have recovered. The entry's deadline is the nanosecond after
// that, so the entry expires when it says nothing any more, and a state file carries it over as it does any TTL.
//
//	| that time's fraction of a nanosecond: 8 | interval: 4 | slack: 4 |
//
// The last two are float32 nanoseconds from the key's last charge, allowed or refused, and serve only to weigh the key. The value
// is changed in place with no journal: a writer that dies before it stores the deadline has moved the time by under a nanosecond.
const (
	rateIntervalAt = 8
	rateSlackAt    = 12
	rateSize       = 16
)

func isRate(value []byte) bool { return len(value) == rateSize }

// storedRate points into the zone.
type storedRate struct {
	deadline *int64
	value    *[rateSize]byte
}

func (s *shard) rateAt(off uint32) storedRate {
	return storedRate{&s.entry(off).deadline, (*[rateSize]byte)(s.short(off))}
}

// debt is how long the key needs to recover.
func (r storedRate) debt(now int64) gcra.Span {
	if *r.deadline <= now {
		return gcra.Span{}
	}
	return gcra.Span{Nanos: uint64(*r.deadline - 1 - now), Fraction: binary.LittleEndian.Uint64(r.value[:])}
}

func (r storedRate) set(now int64, debt gcra.Span, c *gcra.Charge) {
	binary.LittleEndian.PutUint64(r.value[:], debt.Fraction)
	r.weighBy(c)
	*r.deadline = now + min(int64(debt.Nanos)+1, never-1-now)
}

func (r storedRate) weighBy(c *gcra.Charge) {
	binary.LittleEndian.PutUint32(r.value[rateIntervalAt:], math.Float32bits(c.RoughInterval))
	binary.LittleEndian.PutUint32(r.value[rateSlackAt:], math.Float32bits(c.RoughSlack))
}

// atLimit is the least weight of a key whose next call would be refused.
const atLimit = 1

// weight says how much would be forgiven with the key. Below atLimit it is the share of its burst that the key
// has used, and above it grows with the time that the key needs. With a burst of one every newcomer is at its
// limit, so such keys weigh less than those that took several calls to get there.
func (r storedRate) weight(now int64) float64 {
	debt := float64(*r.deadline - now)
	interval := float64(math.Float32frombits(binary.LittleEndian.Uint32(r.value[rateIntervalAt:])))
	slack := float64(math.Float32frombits(binary.LittleEndian.Uint32(r.value[rateSlackAt:])))
	switch {
	case debt <= slack:
		return debt / (slack + interval)
	case slack == 0:
		return atLimit + debt
	}
	return debt * never
}

// Spend makes the charge against a key's rate, if that fits. It returns the key's debt afterwards.
func (z *Zone) Spend(key *LimitKey, c *gcra.Charge) (debt gcra.Span, fits bool, err error) {
	k := z.limitKey(spaceRates, key)
	s, room := z.shardOf(k.hash), room{hash: k.hash}
	err = s.write(&room, func() error {
		// The clock is read under the mutex, so that a key's times never go back.
		off, epoch, now := s.find(&k), z.Epoch(spaceRates), z.Now()
		if off == 0 || s.entry(off).epoch != epoch {
			if debt, fits = c.Apply(gcra.Span{}); c.IsFree() {
				return nil
			}
			var value [rateSize]byte
			r := record{Key: k, value: value[:], epoch: epoch}
			storedRate{&r.deadline, &value}.set(now, debt, c)
			return s.storeLimit(&r, &room)
		}
		rate := s.rateAt(off)
		if debt, fits = c.Apply(rate.debt(now)); c.IsFree() {
			return nil
		}
		if !fits {
			rate.weighBy(c) // the key may be far from the limit of the rate that it last passed
			return nil
		}
		if z.hdr.vacancy.Load() != unwatched {
			if err := z.occupy(spaceRates); err != nil {
				return err
			}
		}
		rate.set(now, debt, c) // the deadline only grows, so the due table holds
		return nil
	})
	return debt, fits, limitOutcome(err)
}
