package zone

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/sys"
)

// never is later than every deadline.
const never = math.MaxInt64

// SetClock replaces this handle's clock, for tests. Call it before any other use.
func (z *Zone) SetClock(now func() int64) { z.clock = now }

// Now is the time that deadlines are compared with.
func (z *Zone) Now() int64 {
	if z.clock != nil {
		return z.clock()
	}
	return sys.Now()
}

// Deadline is the time ttl from now, or 0, meaning none, for a ttl of 0. It does not wrap.
func (z *Zone) Deadline(ttl time.Duration) int64 {
	if ttl == 0 {
		return 0
	}
	now := z.Now()
	return now + min(int64(ttl), never-1-now)
}

// Reading the clock is a third of an L1 hit, and stalls the processor until its cache misses are
// served. Most deadlines are far off, and for them a horizon is enough: a time that cannot have come
// yet, since the clock was read fewer than horizonTicks ago. Unlike a clock that a timer updates,
// this holds in a process that has just been paused for an hour.
//
// A counter that jumps, or differs between processors, only costs a read of the clock. To mislead, it
// must lose over horizonLead against the clock and yet show one of the horizonTicks values after the
// last look, as when a virtual machine is resumed with its clock put forward and its counter not. The
// error then ends within horizonTicks.
const (
	horizonTicks = 1 << 24 // some milliseconds, and less than horizonLead at any rate above 17 MHz
	horizonLead  = time.Second
)

type horizon struct {
	// time is stored first, so it is never from before ticks.
	ticks atomic.Uint64
	time  atomic.Int64
}

// Expired reports whether a deadline, unless 0, has passed.
func (z *Zone) Expired(deadline int64) bool { return deadline != 0 && z.hasPassed(deadline) }

func (z *Zone) hasPassed(deadline int64) bool {
	if !sys.HasTicks || z.clock != nil {
		return deadline <= z.Now()
	}
	h := &z.horizon
	// Unsigned, so a counter that has jumped back is not recent either.
	ticks := sys.Ticks()
	recent := ticks-h.ticks.Load() < horizonTicks
	if recent && deadline > h.time.Load() {
		return false
	}
	now := sys.Now()
	if !recent {
		// Only ever forward, or a goroutine that was held up here would undo a later one's work.
		for old, next := h.time.Load(), now+int64(horizonLead); old < next && !h.time.CompareAndSwap(old, next); {
			old = h.time.Load()
		}
		h.ticks.Store(ticks)
	}
	return deadline <= now
}
