package statefile

import (
	"math"
	"time"
)

// A Moment is the time by both of a host's clocks, since neither alone can say how long a server was down.
type Moment struct {
	Wall      time.Time
	Boot      [16]byte // tells one run of one kernel from all others; zero if unknown
	Monotonic int64    // comparable within one Boot
}

// Since is the time that has passed since an earlier moment. In doubt it gives more, which only makes
// entries expire early.
//
// Within one boot the monotonic clock is proof against a wall clock that was set back, and the wall
// clock against a suspend, which the other does not count. After a reboot or on another machine there
// is only the wall clock. If that has gone backwards, any time may have passed.
func (m Moment) Since(earlier Moment) time.Duration {
	wall, monotonic := m.Wall.Sub(earlier.Wall), time.Duration(m.Monotonic-earlier.Monotonic)
	switch {
	case m.sameBoot(earlier) && monotonic >= 0:
		return max(wall, monotonic)
	case wall >= 0:
		return wall
	}
	return UnknownTime
}

// UnknownTime is longer than every TTL.
const UnknownTime time.Duration = math.MaxInt64

// After reports whether m is the later of the two, as far as the clocks can tell.
func (m Moment) After(other Moment) bool {
	if m.sameBoot(other) {
		return m.Monotonic > other.Monotonic
	}
	return m.Wall.After(other.Wall)
}

func (m Moment) sameBoot(other Moment) bool { return m.Boot == other.Boot && m.Boot != [16]byte{} }
