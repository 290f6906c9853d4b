package logs

import (
	"sync"
	"time"
)

// WarnEvery is how often a [Throttle] admits a warning.
const WarnEvery = 10 * time.Second

// A Throttle keeps a warning that clients can cause from filling the log.
type Throttle struct {
	mu      sync.Mutex
	last    time.Time
	skipped int
}

// Admit reports whether the warning is due, and how many were left out since the last.
func (t *Throttle) Admit() (skipped int, due bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.last) < WarnEvery {
		t.skipped++
		return 0, false
	}
	skipped, t.skipped, t.last = t.skipped, 0, time.Now()
	return skipped, true
}
