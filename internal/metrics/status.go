package metrics

import "time"

// StatusVersion changes only when a field of Status goes or changes its meaning.
const StatusVersion = 1

// Status describes a running server. Its JSON form is what "status --json" and
// the admin listener give, so fields may be added but not changed. Nothing of
// the conf's settings or the environment belongs here: they may be secrets.
//
// The master sets the fields marked so, and [Ledger.Fill] the others.
type Status struct {
	Version    int       `json:"version"`
	Time       time.Time `json:"time"`
	PID        int       `json:"pid"`        // master
	Build      string    `json:"build"`      // master: as the verb "version" gives it
	Started    time.Time `json:"started"`    // master: kept across upgrades
	Generation int       `json:"generation"` // master: the one that is serving
	Stopping   bool      `json:"stopping"`   // master
	Listeners  []string  `json:"listeners"`  // master: as URLs, or unix:PATH

	// Since the start, kept across upgrades. An upgrade counts as a reload.
	Reloads        uint64 `json:"reloads"`         // master: those that succeeded
	FailedReloads  uint64 `json:"failed_reloads"`  // master
	WorkerRestarts uint64 `json:"worker_restarts"` // master: workers that died or were replaced, other than by a reload

	Health *Health `json:"health,omitempty"` // master: nil from one that gives no verdict

	HTTP     HTTPStatus      `json:"http"`
	Workers  []WorkerStatus  `json:"workers"` // master
	Zones    []ZoneStatus    `json:"zones"`   // master
	Caches   []CacheStatus   `json:"caches"`  // master
	Counters []CounterStatus `json:"counters"`
	Cluster  *ClusterStatus  `json:"cluster,omitempty"` // master: nil without the directive

	Servers []ServerStatus `json:"servers,omitempty"` // none unless a server has a name

	Metrics       []MetricStatus `json:"metrics,omitempty"` // the app's, other than Counters
	RefusedSeries uint64         `json:"refused_series"`    // updates of series that were past a limit
}

// HTTPStatus covers all workers, living and dead.
type HTTPStatus struct {
	Requests     uint64    `json:"requests"`
	ClientErrors uint64    `json:"responses_4xx"`
	ServerErrors uint64    `json:"responses_5xx"`
	Rejected     uint64    `json:"rejected"`
	Panics       uint64    `json:"panics"`
	Accepted     uint64    `json:"connections_accepted"`
	Connections  uint64    `json:"connections"`
	Latency      Histogram `json:"latency"`
}

// ServerStatus is one server block's share of the HTTPStatus.
type ServerStatus struct {
	Name string `json:"name"` // empty for the unnamed server
	HTTPStatus
}

// The states of a worker.
const (
	Starting = "starting"
	Serving  = "serving"
	Draining = "draining"
)

// WorkerStatus describes one live worker process.
type WorkerStatus struct {
	ID         int       `json:"id"`               // master: the slot
	PID        int       `json:"pid"`              // master
	Generation int       `json:"generation"`       // master
	State      string    `json:"state"`            // master: Starting, Serving or Draining
	Started    time.Time `json:"started"`          // master
	Account    *Account  `json:"-"`                // master
	Silent     bool      `json:"silent,omitempty"` // master: its State is Serving, but it is paused or its heartbeats are overdue

	Memory      uint64  `json:"memory_bytes"` // resident and private: without zones and the binary
	CPUSeconds  float64 `json:"cpu_seconds"`
	Connections uint64  `json:"connections"`
	Requests    uint64  `json:"requests"`
}

// ZoneStatus describes one zone. With Error set, only the first three fields and State are known.
type ZoneStatus struct {
	Name        string `json:"name"`
	Builtin     bool   `json:"builtin"`
	Size        int64  `json:"size_bytes"`
	Used        int64  `json:"used_bytes"`
	Entries     int64  `json:"entries"`
	Evictions   uint64 `json:"evictions"`
	Expirations uint64 `json:"expirations"`
	Recoveries  uint64 `json:"recoveries"`
	Refusals    uint64 `json:"refusals"` // writes to the dictionary that found no room
	Evicts      bool   `json:"evicts"`   // the dictionary's keys may be evicted
	Error       string `json:"error,omitempty"`

	State *StateStatus `json:"state,omitempty"` // nil without a state file
}

// StateStatus says what a zone got from its state file when the server started.
type StateStatus struct {
	Path     string    `json:"path"`
	SavedAt  time.Time `json:"saved_at,omitzero"` // zero if no file was read
	Saved    int64     `json:"saved"`             // the entries in the file
	Restored int64     `json:"restored"`
	Expired  int64     `json:"expired"`             // while the server was down
	LeftOut  int64     `json:"left_out"`            // for lack of room, or because their cache has moved
	SetAside string    `json:"set_aside,omitempty"` // why the file was not used
}

// CacheStatus describes one cache block, over all workers, living and dead. cacheopt.Counters says what each figure counts.
type CacheStatus struct {
	Name string `json:"name"` // master
	Zone string `json:"zone"` // master

	L1           uint64    `json:"l1"`
	L2           uint64    `json:"l2"`
	L3           uint64    `json:"l3"`
	Stale        uint64    `json:"stale"`
	Misses       uint64    `json:"misses"`
	Failed       uint64    `json:"failed"` // reads that ended in an error
	Loads        uint64    `json:"loads"`
	LoadErrors   uint64    `json:"load_errors"`
	Waits        uint64    `json:"waits"`
	LockTimeouts uint64    `json:"lock_timeouts"`
	Unstored     uint64    `json:"unstored"`
	BusPurges    uint64    `json:"bus_purges"`
	Writes       uint64    `json:"writes"`
	LoadTime     Histogram `json:"load_time"`

	Invalidations  uint64 `json:"invalidations"`
	Expires        uint64 `json:"expires"`
	Computes       uint64 `json:"computes"`
	ComputeRetries uint64 `json:"compute_retries"`
	RefreshesAhead uint64 `json:"refreshes_ahead"`
	SoftTimeouts   uint64 `json:"soft_timeouts"`

	Remote *RemoteStatus `json:"remote,omitempty"` // nil unless a worker has used the remote level
}

// RemoteStatus describes a cache's remote level.
type RemoteStatus struct {
	Hits     uint64 `json:"hits"`
	Stores   uint64 `json:"stores"`
	Waits    uint64 `json:"waits"`
	Skips    uint64 `json:"skips"`
	Rejected uint64 `json:"rejected"`
}

// CounterStatus is one of the app's counters, over all workers, living and dead.
type CounterStatus struct {
	Name  string `json:"name"`
	Help  string `json:"help"`
	Value uint64 `json:"value"`
}

// MetricStatus is one of the app's metrics.
type MetricStatus struct {
	Name   string         `json:"name"` // as Prometheus sees it
	Help   string         `json:"help"`
	Type   Type           `json:"type"`             // every kind of gauge is TypeGauge
	Bounds []float64      `json:"bounds,omitempty"` // of a histogram's buckets, unless a series has its own
	Series []SeriesStatus `json:"series"`
}

// SeriesStatus is one series of a metric, over the whole host.
type SeriesStatus struct {
	Labels map[string]string `json:"labels,omitempty"`
	Value  Number            `json:"value"`            // of a histogram or a summary, the sum
	Counts []uint64          `json:"counts,omitempty"` // as a Histogram's; a summary has one
	Bounds []float64         `json:"bounds,omitzero"`  // nil unless they differ from the metric's
}

// BoundsOf returns the bounds of the buckets of one of the metric's series.
func (m MetricStatus) BoundsOf(s SeriesStatus) []float64 {
	if s.Bounds != nil {
		return s.Bounds
	}
	return m.Bounds
}

// Count returns how many values a histogram or a summary has observed.
func (s SeriesStatus) Count() (n uint64) {
	for _, count := range s.Counts {
		n += count
	}
	return n
}

// ClusterStatus describes the relay between this host and Redis.
type ClusterStatus struct {
	Name string `json:"name"` // master
	URL  string `json:"url"`  // master: with its secrets taken out

	Connected bool    `json:"connected"`
	Error     string  `json:"error,omitempty"` // why not
	Backlog   uint64  `json:"backlog"`
	Lag       float64 `json:"lag_seconds"`
	Sent      uint64  `json:"sent"`
	Received  uint64  `json:"received"`
	Purges    uint64  `json:"purges"`
	Malformed uint64  `json:"malformed"`

	// Unread means that the figures could not be read, and that Error says why.
	Unread bool `json:"unread,omitempty"`
}

// A Histogram counts durations. Counts[i] is the number above Bounds[i-1] and
// at most Bounds[i]; the last count is of those above every bound.
type Histogram struct {
	Bounds []float64 `json:"bounds_seconds"`
	Counts []uint64  `json:"counts"`
	Sum    float64   `json:"sum_seconds"`
}
