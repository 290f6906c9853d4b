// Package fast is the [httpserver.Protocol] of a server with a fasthttp handler. An HTTP/1 request passes
// these files in turn:
//
//	conn.go     gives the connection to fasthttp; its comment says why that is hard
//	read.go     chooses the core's read that fits what fasthttp is waiting for
//	request.go  vets the head, counts the request and calls the handler
//	answer.go   decides how the answer is sent, and sends it
//	close.go    parks the connection, or ends it
//
// The other files are for requests that need more: an [upload], a [batch], a [loan], a hijack, a stream.
// Package nethttp reads HTTP/2, whose requests are then [carried] into a RequestCtx.
package fast

import (
	"log/slog"
	"math"
	"net"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/worker/internal/httpserver"
	"github.com/prong/prong/worker/internal/httpserver/nethttp"
	"github.com/prong/prong/worker/internal/router"
)

type server struct {
	*httpserver.Server
	cfg     httpserver.Config
	router  *router.Router
	handler fasthttp.RequestHandler
	http1   fasthttp.Server
	http2   httpserver.Protocol

	seats    sync.Map // by goroutine; Go reuses their numbers, so there are no more than have run at once
	lastSeat atomic.Pointer[seat]
}

// NewServer returns a server whose requests all go to h, which is routes.Serve inside the middleware.
func NewServer(cfg httpserver.Config, routes *router.Router, h fasthttp.RequestHandler) *httpserver.Server {
	warnOfMissingFields(cfg.Log)
	s := &server{cfg: cfg, router: routes, handler: h}
	s.Server = httpserver.New(cfg, s)
	s.http2 = nethttp.Carrying(cfg, func() nethttp.Carrier { return (&carrier{server: s}).carry })
	s.http1 = fasthttp.Server{
		Handler:        func(ctx *fasthttp.RequestCtx) { connOf(ctx.Conn()).handle(ctx) },
		ErrorHandler:   func(ctx *fasthttp.RequestCtx, err error) { connOf(ctx.Conn()).refuse(ctx, err) },
		HeaderReceived: func(h *fasthttp.RequestHeader) fasthttp.RequestConfig { return s.seat().conn.Load().headReceived(h) },
		ConnState:      func(nc net.Conn, state fasthttp.ConnState) { connOf(nc).onState(state) },
		Logger:         slog.NewLogLogger(cfg.Log.Handler(), slog.LevelWarn), // what RequestCtx.Logger writes to

		ReadBufferSize:     max(s.HeadLimit(), 16), // bufio's least
		WriteBufferSize:    httpserver.WriteBufferSize,
		MaxRequestBodySize: int(s.cfg.Limits.ClientMaxBodySize),
		DisableKeepalive:   !s.KeepsAlive(),
		Concurrency:        math.MaxInt32, // the accept loop keeps the limit
		KeepHijackedConns:  true,          // see yieldToHijacker

		StreamRequestBody:            true, // to gatherBody, not to the app
		LazyRequestTime:              true,
		NoDefaultServerHeader:        true,
		SecureErrorLogMessage:        true, // errors would quote headers, cookies included
		DisablePreParseMultipartForm: true, // or any client could make us write temporary files
	}
	return s.Server
}

// A seat has the connection that one goroutine is serving. fasthttp tells HeaderReceived nothing but
// the head, so that is how the hook knows its connection. A fasthttp.Server for each connection would
// be simpler, but each has its own pools, which come to hold a set of buffers for every thread.
type seat struct {
	goroutine uintptr
	conn      atomic.Pointer[conn]
}

// seat returns the calling goroutine's.
func (s *server) seat() *seat {
	goroutine := sys.Goroutine()
	if last := s.lastSeat.Load(); last != nil && last.goroutine == goroutine {
		return last
	}
	found, known := s.seats.Load(goroutine)
	if !known {
		found = &seat{goroutine: goroutine}
		s.seats.Store(goroutine, found)
	}
	s.lastSeat.Store(found.(*seat))
	return found.(*seat)
}

func (s *server) Open(c *httpserver.Conn, http2 bool, ahead []byte) httpserver.Session {
	if http2 {
		return s.http2.Open(c, true, ahead)
	}
	return &conn{Conn: c, server: s, ahead: ahead}
}

func (s *server) Route(method, host, path string) string {
	var ctx fasthttp.RequestCtx
	ctx.Request.Header.SetMethod(method)
	ctx.Request.Header.SetHost(host)
	ctx.Request.SetRequestURI(path)
	return s.router.Pattern(&ctx)
}
