package httpserver

import (
	"math"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/sys"
)

// A slowLog logs each handler that runs for longer than slow_request_log, once, with its stack.
//
// Go gives another goroutine's stack only in a dump of them all, and has no cheap name for a goroutine.
// So each handler is called through [marked], whose argument is the request's number and shows in the dump.
//
// A dump stops the worker for a time that grows with its goroutines, and slow requests come in crowds.
// So one dump serves all that are overdue, and the next waits for twenty times as long as that took.
// A handler that passes the threshold and returns between two dumps is logged without a stack.
type slowLog struct {
	server    *Server
	threshold time.Duration

	mu       sync.Mutex
	running  map[uint64]slowRequest // those that have not been logged
	timer    *time.Timer
	armed    bool
	nextDump instant
}

// lastSlowID numbers the requests of all servers, since one dump shows them all.
var lastSlowID atomic.Uint64

type slowRequest struct {
	began              instant
	method, host, path string // the path is as the client wrote it
}

// newSlowLog returns nil if the server has no threshold.
func newSlowLog(s *Server) *slowLog {
	if s.cfg.Limits.SlowRequest == 0 {
		return nil
	}
	l := &slowLog{server: s, threshold: s.cfg.Limits.SlowRequest, running: make(map[uint64]slowRequest)}
	l.timer = time.AfterFunc(math.MaxInt64, l.logOverdue)
	return l
}

// note begins to time a request, and returns its number.
func (l *slowLog) note(method, host, path string) uint64 {
	r := slowRequest{now(), method, host, path}
	l.mu.Lock()
	defer l.mu.Unlock()
	id := lastSlowID.Add(1)
	l.running[id] = r
	if !l.armed {
		l.arm(r.began)
	}
	return id
}

// arm sets the timer for the oldest request that is running. It needs l.mu.
func (l *slowLog) arm(began instant) {
	l.armed = true
	l.timer.Reset(time.Duration(max(began.add(l.threshold), l.nextDump) - now()))
}

// run calls the handler of the request that note has numbered.
func (l *slowLog) run(id uint64, handler func()) {
	defer l.forget(id)
	marked(id, handler)
}

// marked keeps id alive across the call, so that a stack shows its true value.
//
//go:noinline
func marked(id uint64, handler func()) uint64 {
	handler()
	return id
}

// forget stops timing a request. l may be nil.
func (l *slowLog) forget(id uint64) {
	if l == nil {
		return
	}
	l.mu.Lock()
	r, unlogged := l.running[id]
	delete(l.running, id)
	l.mu.Unlock()
	if unlogged && now() >= r.began.add(l.threshold) {
		l.log(r, "")
	}
}

func (l *slowLog) logOverdue() {
	start := now()
	overdue := make(map[uint64]slowRequest)
	l.mu.Lock()
	for id, r := range l.running {
		if start >= r.began.add(l.threshold) {
			overdue[id] = r
			delete(l.running, id)
		}
	}
	l.mu.Unlock()

	if len(overdue) > 0 {
		stacks := markedStacks()
		for id, r := range overdue {
			l.log(r, string(stacks[id]))
		}
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if len(overdue) > 0 {
		l.nextDump = now() + 20*(now()-start)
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

// markedStacks returns the stack of each goroutine that is inside marked, by its request's number.
func markedStacks() map[uint64]sys.Stack {
	const mostBytes = 64 << 20
	stacks := make(map[uint64]sys.Stack)
	for stack := range sys.Stacks(mostBytes) {
		if id, found := stack.FirstArgument("/httpserver.marked"); found {
			stacks[id] = stack
		}
	}
	return stacks
}

func (l *slowLog) log(r slowRequest, stack string) {
	l.server.cfg.Log.Warn("a request is slow", "method", r.method, "path", r.path, "route", l.server.routeOf(r),
		"running", time.Duration(now()-r.began).Round(time.Millisecond), "stack", stack)
}

// routeOf returns the pattern that a request matches. Of net/http's routers only ServeMux can be asked.
func (s *Server) routeOf(r slowRequest) (pattern string) {
	if s.cfg.HTTP == nil {
		var ctx fasthttp.RequestCtx
		ctx.Request.Header.SetMethod(r.method)
		ctx.Request.Header.SetHost(r.host)
		ctx.Request.SetRequestURI(r.path)
		return s.cfg.Router.Pattern(&ctx)
	}
	mux, isMux := s.cfg.HTTP.(*http.ServeMux)
	if target, err := url.ParseRequestURI(r.path); isMux && err == nil {
		_, pattern = mux.Handler(&http.Request{Method: r.method, Host: r.host, URL: target})
	}
	return pattern
}
