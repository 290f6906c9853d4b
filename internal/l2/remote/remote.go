// Package remote is what a cache asks of its remote level, the copies that all hosts share. It lies
// between mlcache, which uses the level, and cluster, which keeps it in Redis, so that a program with
// a cache and no cluster links no Redis client.
package remote

import (
	"context"
	"time"

	"github.com/prong/prong/internal/l2"
)

// Store is one cache's remote level. It never fails a read: when it cannot help, it answers [Alone].
type Store interface {
	// Void tells the other hosts of a write, and makes sure that this host is never again given a
	// copy that the write replaces. Call it before the write is made in L2: in the other order, a
	// reader could fetch the old value between the two.
	Void(l2.Event)

	// Ask returns an answer for each question. The caller must have the claim on each key in L2
	// already, and must pass every lease that it is given to Hold.
	Ask(ctx context.Context, questions []Question) []Answer

	// Hold keeps the leases alive, for no longer than limit, while their keys are loaded. The caller
	// then calls finish once, with a copy for each key whose result the other hosts may have.
	Hold(leases []Lease, limit time.Duration) (finish func(copies map[string]Copy))
}

// A Ticket names one load of one key: first its lease, then the copy that it left.
type Ticket string

// Question asks for the copy of a key, or else for the lease to load it.
type Question struct {
	Key string
	// Unwanted is a copy that the caller has seen and cannot use. It counts as absent.
	Unwanted Ticket
	// Seize drops the key's copy and takes the lease, even from another host.
	Seize bool
}

// Kind says what an answer is.
type Kind uint8

// The kinds of answer.
const (
	Alone   Kind = iota // the level is out of reach: load the key, and share nothing
	Found               // here is the copy
	Leased              // load the key for all hosts
	Busy                // another host has the lease: ask again soon
	Damaged             // there is a copy that cannot be read: ask again, with its ticket as Unwanted
)

// Answer is the reply to a [Question].
type Answer struct {
	Kind   Kind
	Ticket Ticket // of the copy or the lease, whoever's it is
	Copy   Copy   // with Found
}

// Lease is the right to leave a copy of a key.
type Lease struct {
	Key    string
	Ticket Ticket
}

// Copy is a loader's result. Value, Shape, Raw, NotFound and Composite are those of an [l2.Record].
type Copy struct {
	Value         []byte
	Shape         uint32
	Raw, NotFound bool
	Composite     bool
	Tags          []string
	// Life is the time that the copy had when it was made, and 0 if it never expires.
	Life time.Duration
	// Expires is the end of Life by this process's monotonic clock. Only the time that is left travels,
	// so the hosts' clocks need not agree.
	Expires time.Time
}
