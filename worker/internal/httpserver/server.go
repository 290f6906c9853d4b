package httpserver

import (
	"context"
	"crypto/tls"
	"log"
	"log/slog"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/worker/internal/router"
)

// Parking keeps buffers from idle connections, so this one can be large enough
// to send most answers, or a pipeline of them, in one write.
const writeBufferSize = 16 << 10

// Config is what a Server needs. Access, HTTP and TLS may be nil.
type Config struct {
	Limits  config.Server
	Pool    *Pool
	Router  *router.Router
	Handler fasthttp.RequestHandler // Router.Serve inside the middleware
	HTTP    http.Handler            // if set, net/http serves every connection, and Router and Handler are not used
	TLS     *tls.Config
	Log     *slog.Logger
	Access  *logs.Access
	Metrics *metrics.HTTP
	Plain   bool // give each connection a goroutine, and leave the waiting to Go's poller
}

// Server is one server block at work, on any number of listeners.
type Server struct {
	cfg     Config
	fast    fasthttp.Server
	poller  *poller       // nil if connections are plain
	tick    time.Duration // how late a timeout may be noticed
	sweeper sweeper
	slow    *slowLog // nil if that is off

	netHTTPLog                    *log.Logger
	acceptWarnings, proxyWarnings throttle
	bodyWarnings, headWarnings    throttle

	draining   atomic.Bool
	drainStart instant       // written before draining is set
	stop       chan struct{} // closed when draining is set
	accepting  sync.WaitGroup
	serving    sync.WaitGroup
	underway   underway

	mu        sync.Mutex // taken before a connection's own
	listeners []*Listener
	conns     []*conn
}

// New returns a server that accepts nothing yet.
func New(cfg Config) *Server {
	background.NoteServer()
	limits := &cfg.Limits
	s := &Server{
		cfg:  cfg,
		tick: tickFor(limits),
		stop: make(chan struct{}),
	}
	s.slow, s.netHTTPLog = newSlowLog(s), newNetHTTPLog(cfg.Log)
	s.sweeper.next.Store(int64(never))
	s.sweeper.timer = time.AfterFunc(math.MaxInt64, s.sweep)
	if !cfg.Plain {
		var err error
		if s.poller, err = newPoller(); err != nil {
			cfg.Log.Warn("cannot make an epoll set, so each connection takes a goroutine", "error", err)
		}
	}
	s.fast = fasthttp.Server{
		Handler:        s.handle,
		ErrorHandler:   s.refuse,
		HeaderReceived: s.headReceived,
		ConnState:      noteState,
		Logger:         printer{cfg.Log},

		ReadBufferSize:     max(s.headLimit(), 16), // bufio's least
		WriteBufferSize:    writeBufferSize,
		MaxRequestBodySize: int(limits.ClientMaxBodySize),
		DisableKeepalive:   limits.KeepaliveTimeout == 0,
		Concurrency:        math.MaxInt32, // the accept loop keeps the limit
		KeepHijackedConns:  true,          // see yieldToHijacker

		StreamRequestBody:            true, // to gatherBody, not to the app
		LazyRequestTime:              true,
		NoDefaultServerHeader:        true,
		SecureErrorLogMessage:        true, // errors would quote headers, cookies included
		DisablePreParseMultipartForm: true, // or any client could make us write temporary files
	}
	return s
}

// headLimit is the most that a request's head may take.
func (s *Server) headLimit() int { return s.cfg.Limits.HeaderBuffers * s.cfg.Limits.HeaderBufferSize }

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
	s.drainStart = now()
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

// Wait follows Drain, and returns when the last connection and the last handler have ended. If ctx
// ends first, it cuts the connections that remain and returns their number.
func (s *Server) Wait(ctx context.Context) (cut int) {
	defer s.sweeper.timer.Stop()
	if s.poller != nil {
		defer s.poller.close()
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
