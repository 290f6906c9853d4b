package config

import (
	"log/slog"
	"time"
)

// Names of the zones that every Config holds besides those the file declares.
// A declared name cannot start with "prong:", so none collides with these.
const (
	LocksZone   = "prong:locks"   // load locks of caches without shm_locks
	IPCZone     = "prong:ipc"     // write events of caches without ipc_shm
	EventsZone  = "prong:events"  // the apps' own event bus
	JobsZone    = "prong:state"   // the locks, outcomes and schedules of Once and EveryOnOne, and the newest generation
	BacklogZone = "prong:backlog" // invalidations bound for Redis; only with cluster
	RelayZone   = "prong:relay"   // the relay's election and its place in Redis; only with cluster
)

// Config is a validated configuration, with every default filled in and every
// path absolute. Sizes are in bytes.
type Config struct {
	Path    string   // the conf file; empty for the embedded default
	Dir     string   // the folder that relative paths start from
	Notices []string // "file:line: text" for each line that is accepted but deserves a word

	Single                bool   // master_process is off
	WorkerProcesses       int    // at least 1: "auto" is already counted
	WorkersReason         string `json:"-"` // why "auto" chose WorkerProcesses; empty for a number
	WorkerThreads         int
	WorkerCPUAffinity     bool
	WorkerConnections     int // per worker
	WorkerRlimitNofile    int // 0: inherited
	WorkerShutdownTimeout time.Duration
	WorkerTimeout         time.Duration // 0: no limit
	WorkerMaxMemory       int64         // 0: no limit
	User, Group           string        // as written, not looked up; empty when not given
	PID                   string        // the pid file; its folder may not exist yet
	ErrorLog              ErrorLog

	Zones   []Zone            // those declared, in order, then the built-in ones
	Caches  []Cache           // in the order declared
	Vars    map[string]string // the "set" directives; values may be secrets
	Admin   *Listen           // nil without admin_listen
	Cluster *Cluster          // nil without cluster
	Servers []Server          // in the order declared; never empty, and at most one has no name

	// Waived has the errors that a snapshot was spared, since the running master had accepted it.
	Waived []string `json:"-"`

	// IsForTest says that workertest runs the app, which then has no TLS and does not connect to Cluster.
	IsForTest bool `json:"-"`

	sandbox  *Sandbox // nil unless workertest.Launch runs the app
	snapshot []byte
}

// ErrorLog is the error_log directive.
type ErrorLog struct {
	Path  string // empty: standard error
	Level slog.Level
	JSON  bool
}

// AccessLog is the access_log directive.
type AccessLog struct {
	Path string // empty: off. "/dev/stdout" and "/dev/stderr" mean the inherited streams
	JSON bool   // false: nginx's combined format
}

// Cluster is the cluster directive.
type Cluster struct {
	URL      string        // may hold a password: never show it
	Name     string        // tells apart the services that share one Redis
	IsNamed  bool          `json:"-"` // Name is not just the default
	MaxStale time.Duration // how long a host trusts its caches while it is cut off or another is silent; 0: no limit
	History  int           // invalidations that Redis keeps

	CAFile            string // empty: the system's authorities
	CertFile, KeyFile string // the client's certificate; both or neither
}

// Cache returns the cache block of that name.
func (c *Config) Cache(name string) (Cache, bool) {
	for _, cache := range c.Caches {
		if cache.Name == name {
			return cache, true
		}
	}
	return Cache{}, false
}

// Snapshot returns all that went into c (files, variables and facts about the
// host) as a versioned JSON document for [Restore]. It may hold secrets.
func (c *Config) Snapshot() []byte { return c.snapshot }
