// Package zonetest makes zones for tests.
package zonetest

import (
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
)

// T is the part of testing.TB that rapid.T has too.
type T interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
	Errorf(format string, args ...any)
}

// New returns a zone that is checked and closed when the test ends.
func New(t T, size int64, opts ...shm.Option) *shm.Zone {
	t.Helper()
	z, err := shm.New("test", size, opts...)
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() {
		if err := z.Check(); err != nil {
			t.Errorf("after the test: %v", err)
		}
		_ = z.Close()
	})
	return z
}

// Core returns what lies behind z, for the internal packages.
func Core(z *shm.Zone) *zone.Zone { return (*zone.Zone)(z) }

// LetEvict makes z a zone that has shm.Evicting.
func LetEvict(z *shm.Zone) { Core(z).SetEvicts(true) }

// Attach returns another handle on z, as another process would have.
func Attach(t T, z *shm.Zone) *shm.Zone {
	t.Helper()
	other, err := Core(z).NewHandle()
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { _ = other.Close() })
	return (*shm.Zone)(other)
}

// Clock is a clock that moves only when told to.
type Clock struct{ elapsed atomic.Int64 }

// Drive makes the zones' handles use the clock.
func (c *Clock) Drive(zones ...*shm.Zone) {
	for _, z := range zones {
		Core(z).SetClock(c.Now)
	}
}

// Now starts at one hour.
func (c *Clock) Now() int64 { return int64(time.Hour) + c.elapsed.Load() }

// Advance moves the clock on.
func (c *Clock) Advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// DriveFast is Drive with a clock that moves on by a second whenever it is read, so that a wait for
// a paused process soon runs out.
func (c *Clock) DriveFast(zones ...*shm.Zone) {
	for _, z := range zones {
		Core(z).SetClock(func() int64 { c.Advance(time.Second); return c.Now() })
	}
}
