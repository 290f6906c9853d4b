// Package background runs the loads that outlive the call which started them, and tells the HTTP server
// which of its requests such a load may still see.
//
// fasthttp reuses a request as soon as it is answered, and a loader often refers to its handler's. A
// closure cannot be looked into, so the rule goes by where the load was started. One that a handler
// started on its own goroutine may see that handler's request. One from any other goroutine may see
// every request that was in hand at that moment. One that a background load started counts as part of it.
//
// The books are the process's, since any handler may use any cache.
package background

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prong/prong/internal/sys"
)

// A Mark is a moment in the order in which loads were started.
type Mark uint64

// family is a load, and all that it started in turn.
type family struct {
	started Mark
	handler uintptr // the goroutine of the handler that started it, or 0 if that is not known
	members int     // those that are running
	done    chan struct{}
}

var (
	latest    atomic.Uint64 // a Mark; changed under mu
	hasServer atomic.Bool

	mu       sync.Mutex // guards the rest, and each family's members
	running  []*family  // the oldest first
	handlers = map[uintptr]bool{}
	loaders  = map[uintptr]*family{} // by goroutine
)

// familyKey finds the family in a load's context, which its loader may pass to goroutines of its own.
type familyKey struct{}

// Go runs load on a new goroutine, with a context derived from ctx.
func Go(ctx context.Context, load func(context.Context)) {
	inherited, _ := ctx.Value(familyKey{}).(*family)
	f := join(sys.Goroutine(), inherited)
	go func() {
		g := sys.Goroutine()
		mu.Lock()
		loaders[g] = f
		mu.Unlock()
		defer f.leave(g)
		load(context.WithValue(ctx, familyKey{}, f))
	}()
}

// join counts a load that a goroutine is about to start.
func join(starter uintptr, inherited *family) *family {
	mu.Lock()
	defer mu.Unlock()
	f := cmp.Or(loaders[starter], inherited)
	if f == nil || f.members == 0 {
		f = &family{started: Mark(latest.Add(1)), done: make(chan struct{})}
		if handlers[starter] {
			f.handler = starter
		}
		running = append(running, f)
	}
	f.members++
	return f
}

func (f *family) leave(loader uintptr) {
	mu.Lock()
	defer mu.Unlock()
	delete(loaders, loader)
	if f.members--; f.members == 0 {
		running = slices.DeleteFunc(running, func(other *family) bool { return other == f })
		close(f.done)
	}
}

// AddServer says that this process has a server which keeps its requests for the loads that may see them.
func AddServer() { hasServer.Store(true) }

// HasServer reports whether AddServer has been called.
func HasServer() bool { return hasServer.Load() }

// EnterHandlers says that the calling goroutine runs handlers, one after another, until it calls
// [LeaveHandlers]. The loads that it starts then hold back no other goroutine's requests.
func EnterHandlers() {
	mu.Lock()
	defer mu.Unlock()
	handlers[sys.Goroutine()] = true
}

// LeaveHandlers follows [EnterHandlers].
func LeaveHandlers() {
	mu.Lock()
	defer mu.Unlock()
	delete(handlers, sys.Goroutine())
}

// Now is the mark to take before a handler is called.
func Now() Mark { return Mark(latest.Load()) }

// Loads are some background loads. Each channel is closed when its load has ended.
type Loads []<-chan struct{}

// Since returns the running loads that may see the request of a handler which was called after the mark.
// Call it on the handler's goroutine, once that has returned.
func Since(mark Mark) Loads {
	if Now() == mark {
		return nil
	}
	return startedAfter(mark)
}

func startedAfter(mark Mark) (loads Loads) {
	mu.Lock()
	defer mu.Unlock()
	for _, f := range slices.Backward(running) {
		if f.started <= mark {
			break
		}
		if f.handler == 0 || f.handler == sys.Goroutine() {
			loads = append(loads, f.done)
		}
	}
	return loads
}

// Wait returns when the loads have ended.
func (loads Loads) Wait() {
	for _, done := range loads {
		<-done
	}
}
