package display

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/metrics"
)

// Status returns a summary of the server followed by a table for each kind of
// thing that it has.
func Status(s *metrics.Status) string {
	var out strings.Builder
	for _, line := range summary(s) {
		fmt.Fprintf(&out, "%-10s%s\n", line[0], logs.Printable(line[1]))
	}
	for _, t := range []table{servers(s), workers(s), zones(s), caches(s), activity(s), remotes(s), counters(s), appMetrics(s)} {
		if len(t.rows) > 0 {
			out.WriteString("\n" + t.String())
		}
	}
	return out.String()
}

func summary(s *metrics.Status) [][2]string {
	master := fmt.Sprintf("pid %d, up %s, generation %d, %s", s.PID, age(s.Time.Sub(s.Started)), s.Generation, s.Build)
	if s.Stopping {
		master += ", STOPPING"
	}
	h := s.HTTP
	lines := slices.Concat([][2]string{{"master", master}}, health(s), [][2]string{
		{"listen", strings.Join(s.Listeners, ", ")},
		{"changes", fmt.Sprintf("reloads %d, failed reloads %d, worker restarts %d", s.Reloads, s.FailedReloads, s.WorkerRestarts)},
		{"http", fmt.Sprintf("requests %d, 4xx %d, 5xx %d, panics %d, rejected %d, connections %d",
			h.Requests, h.ClientErrors, h.ServerErrors, h.Panics, h.Rejected, h.Connections)},
	})
	if c := s.Cluster; c != nil {
		connection := "connected"
		if !c.Connected {
			connection = "NOT CONNECTED: " + cmp.Or(c.Error, "the relay is starting")
		}
		lines = append(lines, [2]string{"cluster", fmt.Sprintf("%s at %s, %s", c.Name, c.URL, connection)})
		if !c.Unread {
			lines = append(lines, [2]string{"", fmt.Sprintf("lag %.1fs, backlog %d, sent %d, received %d, purges %d, malformed %d",
				c.Lag, c.Backlog, c.Sent, c.Received, c.Purges, c.Malformed)})
		}
	}
	for _, z := range s.Zones {
		if z.State != nil {
			lines = append(lines, [2]string{"state", z.Name + ": " + stateOutcome(z.State)})
		}
	}
	if s.RefusedSeries > 0 {
		lines = append(lines, [2]string{"metrics", fmt.Sprintf("%d updates of series were REFUSED; the error log says why", s.RefusedSeries)})
	}
	return lines
}

func stateOutcome(s *metrics.StateStatus) string {
	switch {
	case s.SetAside != "":
		return fmt.Sprintf("%s was SET ASIDE: %s", s.Path, s.SetAside)
	case s.SavedAt.IsZero():
		return "nothing was read from " + s.Path
	}
	return fmt.Sprintf("restored %d of %d entries from %s, expired %d, left out %d", s.Restored, s.Saved, s.Path, s.Expired, s.LeftOut)
}

func servers(s *metrics.Status) table {
	t := newTable("<SERVER", "REQUESTS", "4XX", "5XX", "PANICS", "REJECTED", "CONNECTIONS")
	for _, h := range s.Servers {
		t.add(cmp.Or(h.Name, "(unnamed)"), h.Requests, h.ClientErrors, h.ServerErrors, h.Panics, h.Rejected, h.Connections)
	}
	return t
}

func workers(s *metrics.Status) table {
	t := newTable("<WORKER", "<STATE", "PID", "GENERATION", "AGE", "MEMORY", "CONNECTIONS", "REQUESTS")
	for _, w := range s.Workers {
		if w.Silent {
			w.State = "silent"
		}
		t.add(w.ID, w.State, w.PID, w.Generation, age(s.Time.Sub(w.Started)), size(float64(w.Memory)), w.Connections, w.Requests)
	}
	return t
}

func zones(s *metrics.Status) table {
	t := newTable("<ZONE", "SIZE", "FILL", "ENTRIES", "EVICTIONS", "EXPIRATIONS", "RECOVERIES", "REFUSALS", "<")
	for _, z := range s.Zones {
		if z.Error != "" {
			t.add(z.Name, size(float64(z.Size)), "-", "-", "-", "-", "-", "-", z.Error)
			continue
		}
		t.add(z.Name, size(float64(z.Size)), percent(float64(z.Used), float64(z.Size)), z.Entries, z.Evictions, z.Expirations, z.Recoveries, z.Refusals)
	}
	return t
}

func caches(s *metrics.Status) table {
	t := newTable("<CACHE", "HITS", "L1", "L2", "L3", "STALE", "MISS", "LOADS", "ERRORS", "WAITS", "TIMEOUTS", "WRITES", "FAILED")
	for _, c := range s.Caches {
		reads := c.L1 + c.L2 + c.L3 + c.Stale + c.Misses + c.Failed
		if c.Remote != nil {
			reads += c.Remote.Hits
		}
		hits := percent(float64(c.L1+c.L2), float64(reads))
		t.add(c.Name, hits, c.L1, c.L2, c.L3, c.Stale, c.Misses, c.Loads, c.LoadErrors, c.Waits, c.LockTimeouts, c.Writes, c.Failed)
	}
	return t
}

// activity lists only the caches that use these features.
func activity(s *metrics.Status) table {
	t := newTable("<CACHE", "INVALIDATIONS", "EXPIRES", "COMPUTES", "RETRIES", "AHEAD", "SOFT")
	for _, c := range s.Caches {
		if c.Invalidations|c.Expires|c.Computes|c.ComputeRetries|c.RefreshesAhead|c.SoftTimeouts != 0 {
			t.add(c.Name, c.Invalidations, c.Expires, c.Computes, c.ComputeRetries, c.RefreshesAhead, c.SoftTimeouts)
		}
	}
	return t
}

func remotes(s *metrics.Status) table {
	t := newTable("<CACHE", "REMOTE", "STORES", "WAITS", "SKIPS", "REJECTED")
	for _, c := range s.Caches {
		if r := c.Remote; r != nil {
			t.add(c.Name, r.Hits, r.Stores, r.Waits, r.Skips, r.Rejected)
		}
	}
	return t
}

func counters(s *metrics.Status) table {
	t := newTable("<COUNTER", "TOTAL")
	for _, c := range s.Counters {
		t.add(c.Name, c.Value)
	}
	return t
}

// age gives the two largest units of d.
func age(d time.Duration) string {
	s := int(max(d, 0) / time.Second)
	switch m, h := s/60, s/3600; {
	case h >= 24:
		return fmt.Sprintf("%dd%dh", h/24, h%24)
	case h > 0:
		return fmt.Sprintf("%dh%dm", h, m%60)
	case m > 0:
		return fmt.Sprintf("%dm%ds", m, s%60)
	}
	return fmt.Sprintf("%ds", s)
}

func size(bytes float64) string {
	n, units := bytes/1024, []string{"KiB", "MiB", "GiB", "TiB"}
	for ; n >= 1024 && len(units) > 1; units = units[1:] {
		n /= 1024
	}
	return fmt.Sprintf("%.1f%s", n, units[0])
}

func percent(part, whole float64) string {
	if whole == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1f%%", 100*part/whole)
}
