package metrics

import (
	"cmp"
	"slices"
	"time"
)

// Fill completes a status that the master has begun. It may run on any
// goroutine, even after some of the listed workers have been retired.
func (l *Ledger) Fill(s *Status) {
	total, boards, past := l.read()
	s.Version, s.Time = StatusVersion, time.Now()
	s.HTTP = httpStatus(total.allServers())
	for i := range s.Caches {
		s.Caches[i].fill(total)
	}

	slices.SortStableFunc(s.Workers, func(a, b WorkerStatus) int {
		return cmp.Or(cmp.Compare(b.Generation, a.Generation), cmp.Compare(a.ID, b.ID))
	})
	var newest sums
	if len(s.Workers) > 0 {
		newest = boards[s.Workers[0].Account]
	}
	s.Counters = counterStatus(total, newest)
	live := make([]sums, len(s.Workers))
	for i := range s.Workers {
		w := &s.Workers[i]
		live[i] = boards[w.Account]
		http := live[i].allServers()
		w.Requests, w.Connections = http.requests.Load(), http.open()
		w.Memory, w.CPUSeconds = ProcessMemory(w.PID), processCPUSeconds(w.PID)
		s.HTTP.Connections += w.Connections
	}
	s.Servers = serverStatus(total, live)
	isServing := slices.ContainsFunc(s.Workers, func(w WorkerStatus) bool { return w.State == Serving })
	s.Metrics = metricStatus(total, servingFirst(s.Workers, boards), past, isServing)
	s.RefusedSeries = decode[Counter](total[recordID{kind: kindRefusals}]).n.Load()

	// An empty list is [] in JSON, where a nil one would be null.
	s.Listeners, s.Workers = orEmpty(s.Listeners), orEmpty(s.Workers)
	s.Zones, s.Caches, s.Counters = orEmpty(s.Zones), orEmpty(s.Caches), orEmpty(s.Counters)
}

// servingFirst returns the workers' boards in the order in which their descriptions of a
// metric count. One that is starting comes last, since its reload may yet fail.
func servingFirst(workers []WorkerStatus, boards map[*Account]sums) []sums {
	rank := map[string]int{Serving: 0, Draining: 1, Starting: 2}
	var ordered []sums
	for _, w := range slices.SortedStableFunc(slices.Values(workers), func(a, b WorkerStatus) int { return rank[a.State] - rank[b.State] }) {
		ordered = append(ordered, boards[w.Account])
	}
	return ordered
}

// read holds the lock throughout, so that a board being retired is counted
// exactly once.
func (l *Ledger) read() (total sums, boards map[*Account]sums, past past) {
	l.mu.Lock()
	defer l.mu.Unlock()
	total.addAll(l.retired)
	boards = make(map[*Account]sums, len(l.open))
	for a := range l.open {
		boards[a] = a.read()
		total.addAll(boards[a])
	}
	return total, boards, l.past()
}

func httpStatus(v *httpValues) HTTPStatus {
	return HTTPStatus{
		Requests:     v.requests.Load(),
		ClientErrors: v.clientErrors.Load(),
		ServerErrors: v.serverErrors.Load(),
		Rejected:     v.rejected.Load(),
		Panics:       v.panics.Load(),
		Accepted:     v.opened.Load(),
		Latency:      histogram(latencyBounds[:], func(i int) uint64 { return v.latency[i].Load() }, float64(v.latencyMicro.Load())/1e6),
	}
}

func histogram(bounds []time.Duration, count func(bucket int) uint64, sum float64) Histogram {
	h := Histogram{Sum: sum}
	for _, b := range bounds {
		h.Bounds = append(h.Bounds, b.Seconds())
	}
	for i := range len(bounds) + 1 {
		h.Counts = append(h.Counts, count(i))
	}
	return h
}

func orEmpty[T any](s []T) []T {
	if s == nil {
		return []T{}
	}
	return s
}
