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
	"log"
	"log/slog"
	"math"
	"net"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
	"github.com/prong/prong/worker/internal/httpserver/nethttp"
	"github.com/prong/prong/worker/internal/router"
)

type server struct {
	*httpserver.Server
	cfg     httpserver.Config
	router  *router.Router
	handler fasthttp.RequestHandler
	logger  *log.Logger // what RequestCtx.Logger writes to
	parsers sync.Pool
	http2   httpserver.Protocol
}

// NewServer returns a server whose requests all go to h, which is routes.Serve inside the middleware.
func NewServer(cfg httpserver.Config, routes *router.Router, h fasthttp.RequestHandler) *httpserver.Server {
	warnOfMissingFields(cfg.Log)
	s := &server{cfg: cfg, router: routes, handler: h, logger: slog.NewLogLogger(cfg.Log.Handler(), slog.LevelWarn)}
	s.Server = httpserver.New(cfg, s)
	s.http2 = nethttp.Carrying(cfg, func() nethttp.Carrier { return &carrier{server: s} })
	s.parsers.New = func() any { return s.newParser() }
	return s.Server
}

// A parser is a fasthttp.Server that serves one connection at a time. fasthttp tells HeaderReceived
// nothing but the head, so only that way can the hook know its connection.
type parser struct {
	fasthttp.Server
	conn *conn
}

func (s *server) newParser() *parser {
	p := new(parser)
	p.Server = fasthttp.Server{
		Handler:        func(ctx *fasthttp.RequestCtx) { p.conn.handle(ctx) },
		ErrorHandler:   func(ctx *fasthttp.RequestCtx, err error) { p.conn.refuse(ctx, err) },
		HeaderReceived: func(h *fasthttp.RequestHeader) fasthttp.RequestConfig { return p.conn.headReceived(h) },
		ConnState:      func(_ net.Conn, state fasthttp.ConnState) { p.conn.onState(state) },
		Logger:         s.logger,

		ReadBufferSize:     s.readBufferSize(),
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
	return p
}

func (s *server) readBufferSize() int { return max(s.HeadLimit(), 16) } // bufio's least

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
