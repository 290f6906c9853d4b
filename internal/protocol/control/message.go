package control

import (
	"encoding/json"

	"github.com/prong/prong/internal/protocol/workermsg"
)

// Verb is what a request asks for.
type Verb string

// The verbs. Each is safe to send twice.
const (
	Reload  Verb = "reload"
	Upgrade Verb = "upgrade"
	Stop    Verb = "stop"
	Reopen  Verb = "reopen"
	Status  Verb = "status"
	Zones   Verb = "zones"
	Profile Verb = "profile"
)

// Request is what the CLI sends.
type Request struct {
	Verb Verb `json:"verb"`
	// Now makes Stop kill the workers rather than drain them.
	Now bool `json:"now,omitempty"`
	// Worker is the ID of the serving worker that Profile is for.
	Worker  int                       `json:"worker,omitempty"`
	Profile *workermsg.ProfileRequest `json:"profile,omitempty"`
}

// Response is the outcome of a request, sent once it is known.
type Response struct {
	Error   string   `json:"error,omitempty"`
	Notices []string `json:"notices,omitempty"`

	// The server after Reload or Upgrade.
	PID        int    `json:"pid,omitempty"`
	Build      string `json:"build,omitempty"`
	Generation uint64 `json:"generation,omitempty"`
	Workers    int    `json:"workers,omitempty"`

	// Status is a metrics.Status, left encoded so that an older CLI can print the
	// fields of a newer master.
	Status json.RawMessage `json:"status,omitempty"`

	// The answer to Zones, for the generation that is serving.
	Zones  []workermsg.Zone `json:"zones,omitempty"`
	Caches []Cache          `json:"caches,omitempty"`
	Others workermsg.Others `json:"others,omitzero"`
	// Cluster is the name of the cluster, if the conf has one.
	Cluster string `json:"cluster,omitempty"`
	// Conf is the snapshot of the conf, and Flags are those of the app's that run was given.
	Conf  []byte `json:"conf,omitempty"`
	Flags []Flag `json:"flags,omitempty"`
}

// Flag is one use of a flag of the app's.
type Flag struct {
	Name  string `json:"name"`
	Value []byte `json:"value"` // JSON's strings would spoil what is not UTF-8
}

// Cache names the zones of a cache block. MissZone may be empty.
type Cache struct {
	Name     string `json:"name"`
	Zone     string `json:"zone"`
	MissZone string `json:"miss_zone,omitempty"`
	LockZone string `json:"lock_zone"`
	IPCZone  string `json:"ipc_zone"`
	Local    bool   `json:"local,omitempty"` // it has `cluster off`
}
