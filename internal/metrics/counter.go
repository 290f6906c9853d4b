package metrics

import (
	"fmt"
	"strings"
	"sync/atomic"
)

// A Counter is a figure of the app's that only grows.
//
// It is stored in one of two ways, and the status lists those apart. A counter with no labels is a record
// of its own, which this file writes and reads. Any other is a series: the whole part of an [amount].
type Counter struct{ n atomic.Uint64 }

// Add adds n to the counter.
func (c *Counter) Add(n uint64) { c.n.Add(n) }

// Counter returns a counter with no labels. Those with one name are shown as one.
// A final "_total" is dropped from the name, since Prometheus's form adds it.
func (b *Board) Counter(name, help string) (c *Counter, err error) {
	short := strings.TrimSuffix(name, "_total")
	if err = checkAppName(short, help); err == nil {
		c, err = recordOf[Counter](b, recordID{kindCounter, short + " " + help})
	}
	if err != nil {
		return nil, fmt.Errorf("counter %q: %w", name, err)
	}
	return c, nil
}

// counterStatus merges the counters of each name, since a deploy may change
// the help, and takes the help from the newest worker that has the counter.
func counterStatus(total sums, newest sums) []CounterStatus {
	var counters []CounterStatus
	for _, id := range total.idsWhere(func(id recordID) bool { return id.kind == kindCounter }) {
		name, help, _ := strings.Cut(id.name, " ")
		if !validCounterName(name) {
			continue
		}
		if len(counters) == 0 || counters[len(counters)-1].Name != name {
			counters = append(counters, CounterStatus{Name: name, Help: help})
		}
		c := &counters[len(counters)-1]
		c.Value += decode[Counter](total[id]).n.Load()
		if _, ok := newest[id]; ok {
			c.Help = help
		}
	}
	return counters
}
