package worker

import (
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker/internal/lifecycle"
)

var (
	// ErrUnknownZone means that the conf has no shared_dict of that name.
	ErrUnknownZone = lifecycle.ErrUnknownZone
	// ErrUnknownCache means that the conf has no cache block of that name.
	ErrUnknownCache = lifecycle.ErrUnknownCache
)

// Zone returns the conf's shared_dict of that name. It belongs to the worker:
// do not close it.
func (w *Worker) Zone(name string) (*shm.Zone, error) { return w.runtime().Zone(name) }

// Cache returns the cache that the conf's cache block of that name describes,
// with opts overriding the block. It belongs to the worker: do not close it.
//
// Asking again gives the same cache. Asking with another V, or with an option
// that would change the cache, is an error.
func Cache[V any](w *Worker, name string, opts ...mlcache.Option) (*mlcache.Cache[V], error) {
	return lifecycle.Cache[V](w.runtime(), name, opts)
}

// Events returns the bus for the app's own events between the workers of this
// host. It belongs to the worker: do not close it.
func (w *Worker) Events() *ipc.Bus { return w.runtime().Events() }
