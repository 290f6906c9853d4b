package httpserver

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/worker/internal/httpserver/socket"
	"github.com/prong/prong/worker/internal/tlsserver"
)

// WriteBufferSize is for the buffers in which protocols hold answers. An idle connection has none, so
// it can be large enough to send most answers, or a pipeline of them, in one write.
const WriteBufferSize = 16 << 10

// Config is what a Server needs. Access and TLS may be nil.
type Config struct {
	Limits  config.Server
	Pool    *Pool
	TLS     *tlsserver.Server
	Log     *slog.Logger
	Access  *logs.Access
	Metrics *metrics.HTTP
	Plain   bool // give each connection a goroutine, and leave the waiting to Go's poller
}

// Server is one server block at work, on any number of listeners.
type Server struct {
	cfg      Config
	protocol Protocol
	poller   *socket.Poller // nil if connections are plain
	sweeper  sweeper
	slow     *SlowLog // nil if that is off

	acceptWarnings, proxyWarnings logs.Throttle
	bodyWarnings, headWarnings    logs.Throttle

	draining   atomic.Bool
	drainStart Instant       // written before draining is set
	stop       chan struct{} // closed when draining is set
	accepting  sync.WaitGroup
	serving    sync.WaitGroup
	underway   underway

	mu        sync.Mutex // taken before a connection's own
	listeners []*Listener
	conns     []*Conn
}

// New returns a server that accepts nothing yet.
func New(cfg Config, protocol Protocol) *Server {
	background.AddServer()
	s := &Server{cfg: cfg, protocol: protocol, stop: make(chan struct{})}
	s.slow = newSlowLog(s)
	s.underway.entries, s.underway.ended.L = make(map[*Entry]bool), &s.underway.mu
	s.sweeper.next.Store(int64(never))
	s.sweeper.timer = time.AfterFunc(math.MaxInt64, s.sweep)
	if !cfg.Plain {
		var err error
		if s.poller, err = socket.NewPoller(); err != nil {
			cfg.Log.Warn("cannot make an epoll set, so each connection takes a goroutine", "error", err)
		}
	}
	return s
}

// Serve starts accepting on l, which the server takes over. It must not be
// called after Drain.
func (s *Server) Serve(l *Listener) { s.serveWith(l, func() { s.acceptLoop(l) }) }

func (s *Server) serveWith(l *Listener, loop func()) {
	s.cfg.Pool.join(s)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(s.listeners, l)
	s.accepting.Go(loop)
}

// Drain closes the listeners and starts to see the connections off. Once it has
// returned, the server takes no more. Call it once.
func (s *Server) Drain() {
	s.cfg.Pool.withdraw()
	s.mu.Lock()
	s.drainStart = Now()
	s.draining.Store(true)
	close(s.stop)
	listeners := s.listeners
	s.mu.Unlock()

	for _, l := range listeners {
		l.Close()
	}
	s.accepting.Wait()
	s.sweep() // draining shortens the waits of idle connections
}

// IsDraining reports whether Drain has been called.
func (s *Server) IsDraining() bool { return s.draining.Load() }

// Draining returns a channel that Drain closes.
func (s *Server) Draining() <-chan struct{} { return s.stop }

// Wait follows Drain, and returns when the last connection and the last handler have ended. If ctx
// ends first, it cuts the connections that remain and returns their number.
func (s *Server) Wait(ctx context.Context) (cut int) {
	defer s.sweeper.timer.Stop()
	if s.poller != nil {
		defer s.poller.Close()
	}
	if s.endsBefore(ctx) {
		return 0
	}
	return s.cutShort()
}

// endsBefore waits for the last connection and the last handler, and reports false if ctx ends first.
func (s *Server) endsBefore(ctx context.Context) bool {
	done := make(chan struct{})
	go func() {
		s.serving.Wait()
		s.underway.await()
		close(done)
	}()
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

// underway has the requests that may share their connection or outlive it: those that net/http has read.
// Any other is its connection's [Conn.Entry], which needs no lock.
type underway struct {
	mu      sync.Mutex
	entries map[*Entry]bool
	ended   sync.Cond
}

// Begin lets a drain find a request that may share its connection or outlive it.
func (e *Entry) Begin() {
	u := &e.conn.server.underway
	u.mu.Lock()
	defer u.mu.Unlock()
	u.entries[e] = true
}

// End follows the handler of such a request. One that has hijacked its connection lasts as long as that.
func (e *Entry) End(hijacked bool) {
	u := &e.conn.server.underway
	u.mu.Lock()
	delete(u.entries, e)
	u.mu.Unlock()
	u.ended.Broadcast()
	if hijacked {
		e.conn.SetEntry(e)
	} else {
		e.recycle()
	}
}

// await returns when there is none.
func (u *underway) await() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(u.entries) > 0 {
		u.ended.Wait()
	}
}

const (
	// statusNoAnswer is nginx's status for a connection that the server has closed without an answer.
	statusNoAnswer = 444
	// mostCutsNamed bounds the error log's records, since a worker may hold thousands of WebSockets.
	mostCutsNamed = 100
)

// cutShort ends a drain that has run out of time, and returns how many connections were not done.
// It logs their requests itself, since the worker will exit without waiting for their handlers.
func (s *Server) cutShort() (connections int) {
	s.mu.Lock()
	open := slices.Clone(s.conns)
	s.mu.Unlock()
	s.underway.mu.Lock()
	requests, unfinished := maps.Clone(s.underway.entries), make(map[*Conn]bool)
	s.underway.mu.Unlock()
	for _, c := range open {
		unfinished[c] = true
		if e := c.request.Load(); e != nil {
			requests[e] = true
		}
	}
	for i, e := range slices.Collect(maps.Keys(requests)) {
		unfinished[e.conn] = true
		if i < mostCutsNamed {
			s.cfg.Log.Warn("worker_shutdown_timeout cut a request short",
				"client", e.clientHost(), "method", string(e.line.Method[:min(len(e.line.Method), mostLogged)]), "path", pathToLog(e.line.URI))
		}
		e.mu.Lock()
		status, sent := e.status, e.sent
		e.mu.Unlock()
		e.Log(cmp.Or(status, statusNoAnswer), sent)
	}
	for _, c := range open {
		c.wire.Close()
	}
	return len(unfinished)
}
