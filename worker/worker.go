package worker

import (
	"context"
	"log/slog"
	"path/filepath"

	"github.com/prong/prong/worker/internal/lifecycle"
)

// Worker is one serving process. Its methods are safe for concurrent use.
//
// Handle, Use, HandleHTTP, Once and the methods that declare metrics belong in setup,
// and panic after it. A bad argument to a method that returns no error fails setup,
// or panics later on.
type Worker lifecycle.Runtime

func (w *Worker) runtime() *lifecycle.Runtime { return (*lifecycle.Runtime)(w) }

// ID returns the worker's number, from 0 to Count()-1. A replacement has the
// number of the worker that it replaces, and the two may overlap for a while: to
// do a thing in one worker only, use [Worker.Once] or [Worker.EveryOnOne].
func (w *Worker) ID() int { return w.runtime().Env().Slot }

// Count returns the number of workers, as worker_processes sets it.
func (w *Worker) Count() int { return w.runtime().Env().Count }

// Var returns the value that the conf's set directive gives to name, or "".
func (w *Worker) Var(name string) string { return w.runtime().Settings().Vars[name] }

// Path resolves a relative path against the conf file's folder, as the conf's
// own paths are resolved. An absolute or empty path is returned as it is.
func (w *Worker) Path(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(w.runtime().Settings().Dir, path)
}

// Log returns the error log. Its records carry the worker's ID and pid.
func (w *Worker) Log() *slog.Logger { return w.runtime().Env().Log }

// Context returns a context for work that outlives a request. It ends when the
// worker is stopping and has finished its last request, job and call of [Worker.Go], or at
// worker_shutdown_timeout. That is before the exit hooks run.
func (w *Worker) Context() context.Context { return w.runtime().Context() }

// Draining returns a channel that is closed when the worker begins to stop. Long
// polls, streams and WebSockets should end then, so that their clients move to a new
// worker rather than be cut off at worker_shutdown_timeout. So should a job that never
// returns by itself.
//
// With a [Server.Listener], it first waits a moment for the app to take up the connections that were just accepted.
func (w *Worker) Draining() <-chan struct{} { return w.runtime().Draining() }

// OnExit registers fn to run when the worker exits, after its requests and jobs
// have ended or its setup has failed. Hooks run last registered first, and can
// still use caches, zones and events. They have the rest of
// worker_shutdown_timeout and up to a second more. A killed worker runs none.
func (w *Worker) OnExit(fn func()) { w.runtime().OnExit(fn) }
