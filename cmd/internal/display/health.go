package display

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/prong/prong/internal/metrics"
)

// health gives the master's verdict, and a line for each trouble.
func health(s *metrics.Status) [][2]string {
	h := s.Health
	if h == nil {
		return nil
	}
	verdict := h.State
	if verdict == metrics.Degraded || verdict == metrics.Down {
		verdict = strings.ToUpper(verdict)
	}
	lines := [][2]string{{"health", fmt.Sprintf("%s, %d of %d workers", verdict, h.Healthy, h.Wanted)}}
	add := func(trouble string) { lines = append(lines, [2]string{"", trouble}) }

	var silent []string
	for _, w := range s.Workers {
		if w.Silent {
			silent = append(silent, strconv.Itoa(w.ID))
		}
	}
	switch {
	case len(silent) == 1:
		add("worker " + silent[0] + " is SILENT: paused or hung")
	case len(silent) > 1:
		add("workers " + strings.Join(silent, ", ") + " are SILENT: paused or hung")
	}
	for _, loop := range h.CrashLoops {
		add(fmt.Sprintf("worker %d KEEPS DYING, %d times so far: %s", loop.Worker, loop.Deaths, loop.Cause))
	}
	if f := h.FailedReload; f != nil {
		add(fmt.Sprintf("the last %s FAILED at %s (%s ago): %s", f.Verb, f.Time.Format("2006-01-02 15:04:05 MST"), age(s.Time.Sub(f.Time)), f.Cause))
	}
	return lines
}
