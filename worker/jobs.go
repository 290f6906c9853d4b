package worker

import (
	"context"
	"time"
)

// Go starts fn at once in a goroutine, for work that outlives its request. It may be
// called at any time, and for every request. An error or a panic is logged with fn's name.
//
// A worker that is stopping waits for fn as for a request, also if fn began after the drain
// did. Only at worker_shutdown_timeout does ctx, which is [Worker.Context], end, and fn is logged as
// cut short. So a function that never returns by itself must watch [Worker.Draining].
//
// A worker that is stopped before it has served waits only for a moment. A call from an
// exit hook gets a context of its own, and is waited for after the last hook.
func (w *Worker) Go(fn func(ctx context.Context) error) { w.runtime().Go(fn) }

// Once runs fn in one worker of each start or reload, while the others wait in
// their own call of that name. It suits migrations and warming a cache.
//
// Every worker gets the outcome: nil, or fn's error or panic, of which the others
// get only the text. A worker that replaces a dead one does not run fn again. If
// the worker that runs fn dies, another may start it over, so fn should be safe to
// repeat. The wait is part of setup, and so limited by worker_timeout.
//
// If the worker is stopped meanwhile, fn has worker_shutdown_timeout before ctx ends.
func (w *Worker) Once(name string, fn func(ctx context.Context) error) error {
	return w.runtime().Once(name, fn)
}

// Every calls fn in this worker at each interval, starting one interval after the
// worker begins to serve. Calls never overlap. Errors and panics are logged, and
// the timer goes on.
//
// No call starts once the worker is stopping. One that is running has
// worker_shutdown_timeout, as a request has. Only then does ctx, which is
// [Worker.Context], end, and the call is logged as cut short. So a function that
// never returns by itself must watch [Worker.Draining].
func (w *Worker) Every(interval time.Duration, fn func(ctx context.Context) error) {
	w.runtime().Every(interval, fn)
}

// EveryOnOne is like [Worker.Every], but each call is made in exactly one of the
// host's live workers, not always the same one. The schedule goes by name and is
// kept across reloads and workers' deaths. Calls never overlap, even between old
// and new workers.
//
// A call that a reload or a worker's death cuts short is made again by another worker,
// so fn should be safe to repeat. So is one that returns [context.Canceled] during a
// drain. One that three workers have died in waits for its next turn.
func (w *Worker) EveryOnOne(name string, interval time.Duration, fn func(ctx context.Context) error) {
	w.runtime().EveryOnOne(name, interval, fn)
}
