//go:build linux && !prong_portable

package socket

import (
	"sync"

	"github.com/prong/prong/internal/cacheopt/background"
)

// maxIdleRunners bounds the stacks that are kept after a burst of slow handlers.
const maxIdleRunners = 128

// runners are the goroutines that serve connections which were parked and are now ready.
//
// A runner takes them from the queue one after another, so its stack and fasthttp's buffers stay
// in the processor's cache. But a handler may block, or compute for long, and the runner cannot know
// that beforehand. So the queue keeps one invariant:
//
//	Whenever a connection is queued, some runner has been woken and has not yet looked at the queue.
//
// That runner is the standby. On one thread it gets to run only when the runner ahead of it blocks,
// is preempted or has emptied the queue, so a batch of quick requests costs one wake-up in all. If it
// does find work, it first wakes the next standby. On several threads it starts at once, and the
// same rule spreads the queue over them.
//
// A fixed pool would be simpler, and would stop the worker once that many handlers were waiting.
type runners struct {
	mu          sync.Mutex
	first, last *polledSocket   // the queue, linked by polledSocket.next
	standby     bool            // there is one
	idle        []chan struct{} // to wake each runner that sleeps; the last is the warmest
	stopped     bool
}

// add queues connections.
func (r *runners) add(sockets ...*polledSocket) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range sockets {
		if r.first == nil {
			r.first = s
		} else {
			r.last.next = s
		}
		r.last = s
	}
	r.ensureStandby()
}

// ensureStandby restores the invariant. It needs r.mu.
func (r *runners) ensureStandby() {
	if r.first == nil || r.standby {
		return
	}
	r.standby = true
	if n := len(r.idle); n > 0 {
		r.idle[n-1] <- struct{}{}
		r.idle = r.idle[:n-1]
	} else {
		go r.run()
	}
}

// run is a runner. It counts nowhere while it serves, so a handler may end it with runtime.Goexit.
func (r *runners) run() {
	background.EnterHandlers()
	defer background.LeaveHandlers()
	wake := make(chan struct{}, 1)
	for woken := true; woken; _, woken = <-wake {
		r.mu.Lock()
		r.standby = false
		for r.first != nil {
			s := r.pop()
			r.ensureStandby()
			r.mu.Unlock()
			s.owner.Resume()
			r.mu.Lock()
		}
		if r.stopped || len(r.idle) >= maxIdleRunners {
			close(wake)
		} else {
			r.idle = append(r.idle, wake)
		}
		r.mu.Unlock()
	}
}

func (r *runners) pop() *polledSocket {
	s := r.first
	r.first, s.next = s.next, nil
	if r.first == nil {
		r.last = nil
	}
	return s
}

// stop ends the runners that have nothing to do, now and from now on.
func (r *runners) stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, wake := range r.idle {
		close(wake)
	}
	r.idle, r.stopped = nil, true
}
