package lifecycle

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"reflect"
	"runtime"
	"sync"
	"time"

	"github.com/prong/prong/internal/protocol/workermsg"
)

// maxLateRecords bounds what is logged of the calls that were cut short, which may be thousands.
const maxLateRecords = 100

// A call is a function that was given to w.Go, or else the loads that a cache runs in the background.
type call struct {
	pc    uintptr
	cache string
}

// calls is a set of running calls that share a context, and so are cut short together.
//
// w.Go refuses nothing, so a call may join while the drain waits, which a sync.WaitGroup forbids.
// A runtime has two sets. The first has the worker's context. Once that set has ended, calls
// join the second, which is how those of exit hooks get a live context. One that comes
// after the second has ended too is logged as cut short when it begins.
type calls struct {
	ctx    context.Context
	cancel context.CancelFunc
	log    *slog.Logger

	mu      sync.Mutex
	running map[call]int  // with no zeros
	idle    chan struct{} // made for a waiter, and closed when nothing runs
	ended   bool
	records int // the late ones
}

func newCalls(parent context.Context, log *slog.Logger) *calls {
	ctx, cancel := context.WithCancel(parent)
	return &calls{ctx: ctx, cancel: cancel, log: log, running: make(map[call]int)}
}

// Go runs fn in a goroutine that the drain waits for.
func (r *Runtime) Go(fn func(context.Context) error) {
	if fn == nil {
		r.mistake(errors.New("w.Go: the function is nil"))
		return
	}
	of := call{pc: reflect.ValueOf(fn).Pointer()}
	set := r.begin(of)
	go guard(func() error {
		r.logFailure(set, of.pc, fn(set.ctx)) // under the guard, since an error's methods are the app's too
		return nil
	}, func(panicked error) {
		r.logFailure(set, of.pc, panicked)
		set.leave(of) // last, so that the worker does not exit before the record is written
	})
}

// beginLoad has the drain treat a cache's load in the background as it does a call of w.Go.
func (r *Runtime) beginLoad(cache string) (until context.Context, ended func()) {
	load := call{cache: cache}
	set := r.begin(load)
	return set.ctx, func() { set.leave(load) }
}

// begin returns the set that the call has joined.
func (r *Runtime) begin(of call) *calls {
	if r.calls.join(of, false) {
		return r.calls
	}
	if !r.exitCalls.join(of, true) && r.exitCalls.mayLog(true) {
		r.exitCalls.logCut("the worker's exit", of, 1)
	}
	return r.exitCalls
}

// waitForGo returns when no call of w.Go or load in the background is running, or when ctx ends.
func (r *Runtime) waitForGo(ctx context.Context) {
	select {
	case <-r.calls.whenIdle():
	case <-ctx.Done():
	}
}

func (r *Runtime) logFailure(set *calls, pc uintptr, err error) {
	if err == nil || r.isDraining() && onlySaysStopped(err) {
		return
	}
	canceled := errors.Is(err, context.Canceled)
	if v := r.env.verb; v != nil && (!canceled || set.ctx.Err() != nil) {
		v.hasFailedGo.Store(true)
	}
	switch {
	case canceled && set.ctx.Err() != nil: // logged as cut short
	case !set.mayLog(r.isDraining() && errors.Is(err, net.ErrClosed)): // a drain may have cut thousands of connections
	case canceled && r.isDraining():
		set.log.Info("a call of w.Go gave way to the drain", "func", funcName(pc), "error", err)
	default:
		set.log.Error("a call of w.Go failed", "func", funcName(pc), "error", err)
	}
}

// endExitCalls follows the exit hooks. It reports whether all calls of w.Go have returned.
func (r *Runtime) endExitCalls() (returned bool) {
	const moment = workermsg.ExitGrace / 4
	r.exitCalls.endWhenIdle(max(time.Until(r.drainEnds), moment), r.cutBy())
	return r.exitCalls.wait(moment) && r.calls.wait(0)
}

// cutBy names what ends the calls that are still running.
func (r *Runtime) cutBy() string {
	if r.calledOff {
		return "a stop before the worker served"
	}
	return "worker_shutdown_timeout"
}

// join reports whether the set has yet to end. If it has ended, the call joins only if it must.
func (c *calls) join(of call, must bool) (inTime bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if must || !c.ended {
		c.running[of]++
	}
	return !c.ended
}

func (c *calls) leave(of call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running[of]--; c.running[of] == 0 {
		delete(c.running, of)
	}
	if len(c.running) == 0 && c.idle != nil {
		close(c.idle)
		c.idle = nil
	}
}

// whenIdle returns a channel that is closed as soon as no call is running.
func (c *calls) whenIdle() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.running) == 0 {
		idle := make(chan struct{})
		close(idle)
		return idle
	}
	if c.idle == nil {
		c.idle = make(chan struct{})
	}
	return c.idle
}

// wait reports whether no call is running, after at most limit.
func (c *calls) wait(limit time.Duration) bool {
	select {
	case <-c.whenIdle():
	case <-time.After(limit):
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.running) == 0
}

// endWhenIdle ends the set as soon as no call is running, or after limit.
func (c *calls) endWhenIdle(limit time.Duration, cutBy string) {
	defer c.end(cutBy)
	for timeUp := time.After(limit); !c.closeIfIdle(); { // a call may join just as the last one leaves
		select {
		case <-c.whenIdle():
		case <-timeUp:
			return
		}
	}
}

// closeIfIdle reports whether no call is running. If so, later ones find that the set has ended.
func (c *calls) closeIfIdle() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	isIdle := len(c.running) == 0
	c.ended = c.ended || isIdle
	return isIdle
}

// end logs the running calls as cut short, with one record for each function or cache, and ends their context.
func (c *calls) end(cutBy string) {
	defer c.cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return
	}
	c.ended = true
	for of, n := range c.running {
		c.logCut(cutBy, of, n)
	}
}

func (c *calls) logCut(cutBy string, of call, n int) {
	if of.cache != "" {
		c.log.Warn(cutBy+" cut a load in the background short", "cache", of.cache, "loads", n)
	} else {
		c.log.Warn(cutBy+" cut a call of w.Go short", "func", funcName(of.pc), "calls", n)
	}
}

// mayLog bounds the records that are late, as all are once the set has ended.
func (c *calls) mayLog(isLate bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !isLate && !c.ended {
		return true
	}
	c.records++
	return c.records <= maxLateRecords
}

func funcName(pc uintptr) string { return runtime.FuncForPC(pc).Name() }
