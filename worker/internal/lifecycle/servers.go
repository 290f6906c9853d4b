package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/config/syntax"
	"github.com/prong/prong/worker/internal/httpserver"
	"github.com/prong/prong/worker/internal/httpserver/fast"
	"github.com/prong/prong/worker/internal/httpserver/nethttp"
	"github.com/prong/prong/worker/internal/router"
)

// Server is what setup gives to one server block: routes and middleware for fasthttp, or else one
// handler for net/http, or else a listener of the app's. Servers share nothing but the worker's room for connections.
//
// It has no exported field, since worker.Server is defined as this type.
type Server struct {
	runtime *Runtime
	conf    *config.Server // nil stands for the unnamed server of a conf that has none
	addr    net.Addr       // of its first socket; nil if the runtime has none

	// Setup fills these in, under the runtime's lock.
	router      router.Router
	middleware  []func(fasthttp.RequestHandler) fasthttp.RequestHandler
	routed      bool // Handle or Use was called
	httpHandler http.Handler
	handoff     *httpserver.Handoff // Listener was called

	newServer func() service // set once setup has succeeded
}

// A service is a server block at work: an [httpserver.Server] or an [httpserver.Handoff].
type service interface {
	Serve(*httpserver.Listener)
	Drain()
	Wait(context.Context) (cut int)
}

var (
	errNoUnnamedServer = errors.New("every server of the conf has a name: ask for one with Server")
	errMixed           = errors.New("a server takes either HandleHTTP, or Handle and Use: net/http's handler would pass by the routes and the middleware")
)

// Server returns the server block of that name. The unnamed one's is "".
func (r *Runtime) Server(name string) (*Server, error) {
	var declared []string
	for _, s := range r.servers {
		if s.conf.Name == name {
			return s, nil
		}
		if s.conf.Name != "" {
			declared = append(declared, s.conf.Name)
		}
	}
	if err := r.checkConf(); err != nil {
		return nil, err
	}
	if name == "" {
		return nil, errNoUnnamedServer
	}
	return nil, unknown(errors.New("unknown server"), name, "server NAME", declared)
}

// Unnamed returns the unnamed server. If the conf has none, each use of the result fails setup.
func (r *Runtime) Unnamed() *Server {
	if s, err := r.Server(""); err == nil {
		return s
	}
	return &Server{runtime: r}
}

// Handle adds a route.
func (s *Server) Handle(pattern string, h fasthttp.RequestHandler) {
	s.addHandler("Handle", func() error {
		if s.httpHandler != nil {
			return errMixed
		}
		s.routed = true
		return s.router.Handle(pattern, h)
	})
}

// Use adds middleware, inside what was added before.
func (s *Server) Use(middleware func(fasthttp.RequestHandler) fasthttp.RequestHandler) {
	s.addHandler("Use", func() error {
		switch {
		case middleware == nil:
			return errors.New("the middleware is nil")
		case s.httpHandler != nil:
			return errMixed
		}
		s.routed, s.middleware = true, append(s.middleware, middleware)
		return nil
	})
}

// HandleHTTP gives the whole server to h.
func (s *Server) HandleHTTP(h http.Handler) {
	s.addHandler("HandleHTTP", func() error {
		switch {
		case h == nil:
			return errors.New("the handler is nil")
		case s.routed:
			return errMixed
		case s.httpHandler != nil:
			return errors.New("it was called before: a server has one handler, so join them with an http.ServeMux")
		}
		s.httpHandler = h
		return nil
	})
}

// addHandler is change for the calls that Listener excludes.
func (s *Server) addHandler(call string, do func() error) {
	s.change(call, func() error {
		if s.handoff != nil {
			return errListens
		}
		return do()
	})
}

// change runs a call that only setup may make.
func (s *Server) change(call string, do func() error) {
	switch {
	case s.conf == nil:
		do = func() error { return errNoUnnamedServer }
	case s.conf.Name != "":
		call += " on " + s.conf.Title()
	}
	s.runtime.duringSetup(call, do)
}

// buildServers follows setup. It runs the app's middleware functions.
func (r *Runtime) buildServers() error {
	pool := httpserver.NewPool(r.env.Conf.WorkerConnections, r.env.Balance)
	for _, s := range r.servers {
		if err := s.build(pool); err != nil {
			if len(r.servers) > 1 {
				err = fmt.Errorf("%s: %w", s.conf.Title(), err)
			}
			return err
		}
	}
	return nil
}

func (s *Server) build(pool *httpserver.Pool) (err error) {
	env, name := &s.runtime.env, s.conf.Name
	c := httpserver.Config{Limits: *s.conf, Pool: pool, Log: env.Log, Access: env.Access[name]}
	if name != "" {
		c.Log = c.Log.With("server", name)
	}
	if c.Metrics, err = env.Board.Server(name); err != nil {
		return err
	}
	if c.Limits.HTTP2 && !nethttp.HasHTTP2() {
		c.Limits.HTTP2 = false
		if env.Slot == 0 {
			c.Log.Warn("http2 on has no effect, since GODEBUG=http2server=0 or the build tag nethttpomithttp2 turns HTTP/2 off")
		}
	}
	if c.TLS, err = s.buildTLS(c.Log, s.handoff == nil); err != nil {
		return err
	}
	if s.handoff != nil {
		s.newServer = func() service { s.handoff.Start(c); return s.handoff }
		return nil
	}
	if s.httpHandler != nil {
		s.newServer = func() service { return nethttp.NewServer(c, s.httpHandler) }
		return nil
	}
	if !s.routed && name != "" && env.Slot == 0 {
		c.Log.Warn("the app gives this server no handler, so it answers every request with 404")
	}
	if err := checkBodyLimit(&c.Limits); err != nil {
		if s.routed {
			return err
		}
		c.Limits.StreamRequests = true // a 404 needs no body, so the limit it inherited is harmless
	}
	handler, err := s.wrapRouter()
	s.newServer = func() service { return fast.NewServer(c, &s.router, handler) }
	return err
}

// checkBodyLimit is for a fasthttp server. It keeps a client from filling the worker's memory.
func checkBodyLimit(s *config.Server) error {
	if s.StreamRequests || s.ClientMaxBodySize > 0 && s.ClientMaxBodySize <= config.MaxBufferedBody {
		return nil
	}
	return fmt.Errorf(`client_max_body_size %s needs bodies that stream, but this server holds each in memory: give a size up to %s, write "request_buffering off;", or use HandleHTTP`,
		syntax.FormatSize(s.ClientMaxBodySize), syntax.FormatSize(config.MaxBufferedBody))
}

func (s *Server) wrapRouter() (fasthttp.RequestHandler, error) {
	h := fasthttp.RequestHandler(s.router.Serve)
	for i, wrap := range slices.Backward(s.middleware) {
		h = wrap(h)
		if h == nil {
			return nil, fmt.Errorf("middleware number %d returned a nil handler", i+1)
		}
	}
	return h, nil
}
