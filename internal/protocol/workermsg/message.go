package workermsg

import (
	"os"
	"time"

	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/zone"
)

// ExitGrace is how long a worker has, past worker_shutdown_timeout, to run its
// exit hooks and flush its logs.
const ExitGrace = time.Second

// WhereGrace is how long a worker has to answer [Where].
const WhereGrace = time.Second

// Type says what a Message means.
type Type string

// From the master.
const (
	Start   Type = "start" // with Spec
	Accept  Type = "accept"
	Drain   Type = "drain"
	Reopen  Type = "reopen"  // with ID and Logs
	Profile Type = "profile" // with ID and Profile
	Meet    Type = "meet"    // with ID and Others
	Where   Type = "where"   // to a worker whose setup is overdue
)

// From the worker.
const (
	Ready     Type = "ready"
	Failed    Type = "failed" // with Error, which the master reports: the worker does not log it
	Heartbeat Type = "heartbeat"
	Stack     Type = "stack"    // with Stack, in answer to Where
	Draining  Type = "draining" // with InOnce
	Done      Type = "done"     // with the request's ID, and Error if it failed
)

// Message is one message in either direction.
type Message struct {
	Type    Type            `json:"type"`
	ID      uint64          `json:"id,omitempty"`
	Error   string          `json:"error,omitempty"`
	Spec    *Spec           `json:"spec,omitempty"`
	Logs    *Logs           `json:"logs,omitempty"`
	Profile *ProfileRequest `json:"profile,omitempty"`
	Others  Others          `json:"others,omitzero"`
	// InOnce says that setup is running a job, which needs worker_shutdown_timeout.
	InOnce bool `json:"in_once,omitempty"`
	// Stack is where setup is, on one line.
	Stack string `json:"stack,omitempty"`

	// Files came with the message. The receiver closes them.
	Files []*os.File `json:"-"`
}

// FileRef names one of a message's files, counting from 1. Zero means none.
type FileRef int

// In returns the file that ref names, or nil.
func (ref FileRef) In(files []*os.File) *os.File {
	if ref < 1 || int(ref) > len(files) {
		return nil
	}
	return files[ref-1]
}

// File returns the message's file that ref names, or nil.
func (m *Message) File(ref FileRef) *os.File { return ref.In(m.Files) }

// FDs collects the descriptors to send with a message.
type FDs []int

// Add appends fd and returns the name that the receiver will know it by.
func (f *FDs) Add(fd int) FileRef {
	*f = append(*f, fd)
	return FileRef(len(*f))
}

// Spec is everything that a worker is given.
type Spec struct {
	// Slot is the worker's ID, from 0 to Count-1. A replacement has the same one,
	// and may start while its predecessor still drains.
	Slot  int `json:"slot"`
	Count int `json:"count"`
	// Generation numbers the starts and reloads from 1. A failed reload uses one
	// up, so no number comes twice while the zones live.
	Generation uint64 `json:"generation"`
	// Conf is the snapshot of the generation's conf.
	Conf []byte `json:"conf"`
	// Zones are all the zones of that conf, the built-in ones included.
	Zones     []Zone     `json:"zones"`
	Listeners []Listener `json:"listeners"`
	// Others are as of the worker's start. Each Meet replaces them.
	Others Others `json:"others,omitzero"`
	// Board is this process's metrics board.
	Board FileRef `json:"board"`
	// Balance is zeroed memory of at least 8*Count bytes, shared by the workers of
	// a generation so that they can even out accepting. The master never reads it.
	Balance FileRef `json:"balance,omitempty"`
	Logs    Logs    `json:"logs"`
	// Spools is zeroed memory with a spool of package logs for each server, in the conf's order. The
	// master writes what a dead worker has left there. Without it, a worker holds no access lines back.
	Spools FileRef `json:"spools,omitempty"`
	// TLS is the unnamed server's, and NamedTLS has the others'. A server without
	// an ssl listener has none.
	TLS      *TLS            `json:"tls,omitempty"`
	NamedTLS map[string]*TLS `json:"named_tls,omitempty"`
	// Heartbeat is the time between heartbeats; zero means that none are wanted.
	Heartbeat time.Duration `json:"heartbeat_ns,omitempty"`
	// MaxFiles is worker_rlimit_nofile, or zero. Join applies it.
	MaxFiles uint64 `json:"max_files,omitempty"`
	// MasterEnv has the master's own values of the variables that it changed only
	// to set up the worker's Go runtime. Join puts them back, for the programs that
	// the worker starts. An empty value removes the variable.
	MasterEnv map[string]string `json:"master_env,omitempty"`
}

// Zone is a zone to pass to shm.Attach.
type Zone struct {
	Name string  `json:"name"`
	File FileRef `json:"file"`
}

// Listener is a socket to pass to net.FileListener; close the file afterwards.
// An address may come more than once, since reuseport sockets outlive a reload
// to fewer workers. A socket may not be listening until Accept.
type Listener struct {
	Address string  `json:"address"` // as in the conf, which tells its server: "127.0.0.1:8080" or "unix:/run/app.sock"
	File    FileRef `json:"file"`
}

// Logs are the open log files. A server whose access log is off has none.
type Logs struct {
	Error       FileRef            `json:"error"`
	Access      FileRef            `json:"access,omitempty"` // the unnamed server's
	NamedAccess map[string]FileRef `json:"named_access,omitempty"`
	More        []Log              `json:"more,omitempty"` // those of any other directive
}

// Log is a log file by its name in the conf.
type Log struct {
	Directive string  `json:"directive"`
	Server    string  `json:"server,omitempty"`
	File      FileRef `json:"file"`
}

// ProfileRequest asks for a profile in pprof's format. The worker writes it to
// Output, closes that, and then answers Done.
type ProfileRequest struct {
	// Kind is "cpu", "trace" or a name that pprof.Lookup knows.
	Kind string `json:"kind"`
	// Duration is how long to record the kinds that need recording: cpu, trace,
	// block and mutex.
	Duration time.Duration `json:"duration_ns,omitempty"`
	// Debug is the argument of pprof.Profile.WriteTo: above zero gives text.
	Debug  int     `json:"debug,omitempty"`
	Output FileRef `json:"output"`
}

// AddZones adds the zones' files.
func (f *FDs) AddZones(zones []*zone.Zone) (refs []Zone) {
	for _, z := range zones {
		refs = append(refs, Zone{Name: z.Name(), File: f.Add(frame.FD(z.File()))})
	}
	return refs
}
