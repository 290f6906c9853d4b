package cluster

import (
	"slices"
	"testing"
	"time"
)

func TestTheWatchdogPurgesOnceForEachMaxStaleOfSilence(t *testing.T) {
	w := watchdog{maxStale: 10, heard: 103}
	var purges []time.Duration
	for now := time.Duration(103); now < 170; now++ {
		if now == 140 {
			w.heard = 138
		}
		if w.overdue(now) {
			w.purged, purges = now, append(purges, now)
		}
	}
	if want := []time.Duration{113, 123, 133, 148, 158, 168}; !slices.Equal(purges, want) {
		t.Errorf("purged at %d, want %d", purges, want)
	}
}

func TestAWorkerStartedDuringAnOutagePurgesAndFallsInStep(t *testing.T) {
	w := watchdog{maxStale: 10, heard: 103}
	if !w.overdue(127) || w.next(127) != 133 {
		t.Errorf("overdue %v, next %d", w.overdue(127), w.next(127))
	}
}
