package httpserver

import (
	"context"
	"crypto/tls"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/worker/internal/httpserver/socket"
)

// WriteBufferSize is for the buffers in which protocols gather answers. An idle connection has none, so
// it can be large enough to send most answers, or a pipeline of them, in one write.
const WriteBufferSize = 16 << 10

// Config is what a Server needs. Access and TLS may be nil.
type Config struct {
	Limits  config.Server
	Pool    *Pool
	TLS     *tls.Config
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

	acceptWarnings, proxyWarnings throttle
	bodyWarnings, headWarnings    throttle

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
func (s *Server) Serve(l *Listener) {
	s.cfg.Pool.join(s)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(s.listeners, l)
	s.accepting.Go(func() { s.acceptLoop(l) })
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
	done := make(chan struct{})
	go func() {
		s.serving.Wait()
		s.underway.await()
		close(done)
	}()
	select {
	case <-done:
		return 0
	case <-ctx.Done():
		return s.cutShort()
	}
}
