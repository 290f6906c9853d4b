package httpserver

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/sys"
)

// A SlowLog logs each handler that runs for longer than slow_request_log, once, with its stack.
//
// Go gives another goroutine's stack only in a dump of them all, and has no cheap name for a goroutine.
// So each handler is called through [marked], whose argument is the request's number and shows in the dump.
//
// A dump stops the worker for a time that grows with its goroutines, and slow requests come in crowds.
// So one dump serves all that are overdue, and the next waits for twenty times as long as that took.
// A handler that passes the threshold and returns between two dumps is logged without a stack.
type SlowLog struct {
	server    *Server
	threshold time.Duration

	mu       sync.Mutex
	running  map[uint64]slowRequest // those that have not been logged
	timer    *time.Timer
	armed    bool
	nextDump Instant
}

// lastSlowID numbers the requests of all servers, since one dump shows them all.
var lastSlowID atomic.Uint64

type slowRequest struct {
	began              Instant
	method, host, path string // the path is as the client wrote it
}

func newSlowLog(s *Server) *SlowLog {
	if s.cfg.Limits.SlowRequest == 0 {
		return nil
	}
	l := &SlowLog{server: s, threshold: s.cfg.Limits.SlowRequest, running: make(map[uint64]slowRequest)}
	l.timer = time.AfterFunc(math.MaxInt64, l.logOverdue)
	return l
}

// SlowLog returns nil if the server has no threshold.
func (s *Server) SlowLog() *SlowLog { return s.slow }

// Run times a request's handler, which is told the request's number.
func (l *SlowLog) Run(method, host, path string, handler func(id uint64)) {
	r := slowRequest{Now(), method, host, path}
	l.mu.Lock()
	id := lastSlowID.Add(1)
	l.running[id] = r
	if !l.armed {
		l.arm(r.began)
	}
	l.mu.Unlock()
	defer l.Forget(id)
	marked(id, handler)
}

// arm sets the timer for the oldest request that is running. It needs l.mu.
func (l *SlowLog) arm(began Instant) {
	l.armed = true
	l.timer.Reset(time.Duration(max(began.Add(l.threshold), l.nextDump) - Now()))
}

// marked keeps id alive across the call, so that a stack shows its true value.
//
//go:noinline
func marked(id uint64, handler func(uint64)) uint64 {
	handler(id)
	return id
}

// Forget stops timing a request. l may be nil.
func (l *SlowLog) Forget(id uint64) {
	if l == nil {
		return
	}
	l.mu.Lock()
	r, unlogged := l.running[id]
	delete(l.running, id)
	l.mu.Unlock()
	if unlogged && Now() >= r.began.Add(l.threshold) {
		l.log(r, "")
	}
}

func (l *SlowLog) logOverdue() {
	start := Now()
	overdue := make(map[uint64]slowRequest)
	l.mu.Lock()
	for id, r := range l.running {
		if start >= r.began.Add(l.threshold) {
			overdue[id] = r
			delete(l.running, id)
		}
	}
	l.mu.Unlock()

	if len(overdue) > 0 {
		const mostBytes = 64 << 20
		stacks := make(map[uint64]sys.Stack)
		for _, stack := range sys.Stacks(mostBytes) {
			stacks[stack.FirstArgument("/httpserver.marked")] = stack
		}
		for id, r := range overdue {
			l.log(r, string(stacks[id]))
		}
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if len(overdue) > 0 {
		l.nextDump = Now() + 20*(Now()-start)
	}
	l.armed = false
	oldest := never
	for _, r := range l.running {
		oldest = min(oldest, r.began)
	}
	if oldest != never {
		l.arm(oldest)
	}
}

func (l *SlowLog) log(r slowRequest, stack string) {
	l.server.cfg.Log.Warn("a request is slow", "method", r.method, "path", r.path, "route", l.server.protocol.Route(r.method, r.host, r.path),
		"running", time.Duration(Now()-r.began).Round(time.Millisecond), "stack", stack)
}
