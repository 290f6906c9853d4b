package worker

import (
	"github.com/prong/prong/internal/workerproc"
	"github.com/prong/prong/shm"
)

var (
	// ErrUnknownZone means that the conf has no shared_dict of that name.
	ErrUnknownZone = workerproc.ErrUnknownZone
)

// Zone returns the conf's shared_dict of that name. It belongs to the worker:
// do not close it.
func (w *Worker) Zone(name string) (*shm.Zone, error) { return w.runtime().Zone(name) }
