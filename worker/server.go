package worker

import (
	"net"
	"net/http"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/lifecycle"
)

// Server is one server block of the conf. Its routes and middleware are its own: nothing that is
// given to another server, or to the [Worker], shows on its addresses.
//
// Its methods belong in setup. After it, Listener fails and the others panic.
type Server lifecycle.Server

// Server returns the conf's "server NAME { ... }" block. The name "" gives the unnamed server,
// which is the one that the Worker's own Handle, Use and HandleHTTP act on.
//
// A server that the app gives no handler answers every request with 404.
func (w *Worker) Server(name string) (*Server, error) {
	s, err := w.runtime().Server(name)
	return (*Server)(s), err
}

// Handle is [Worker.Handle] for this server.
func (s *Server) Handle(pattern string, h fasthttp.RequestHandler) {
	(*lifecycle.Server)(s).Handle(pattern, h)
}

// Use is [Worker.Use] for this server.
func (s *Server) Use(middleware func(next fasthttp.RequestHandler) fasthttp.RequestHandler) {
	(*lifecycle.Server)(s).Use(middleware)
}

// HandleHTTP is [Worker.HandleHTTP] for this server.
func (s *Server) HandleHTTP(h http.Handler) { (*lifecycle.Server)(s).HandleHTTP(h) }

// Listener returns one listener for all the server's sockets, for a protocol other than HTTP or
// for a server with a Serve of its own, such as grpc-go's. Call that Serve in [Worker.Go]: Accept
// gives nothing until setup has returned in every worker. A server has one listener, and then takes no handler.
//
// Accept returns a connection once its PROXY header has been read and its TLS handshake is done, where
// the conf asks for those. On an ssl socket it is a *tls.Conn whose client has passed ssl_verify_client.
// All timeouts from then on are the app's to set. Addr is that of the first listen directive.
//
// The listener closes when the worker drains, just after [Worker.Draining], and [Worker.Go] does not log
// the error that Serve then returns. The worker waits until the app has closed its connections, or
// for worker_shutdown_timeout. Close stops only this worker from accepting.
//
// For HTTP use [Server.HandleHTTP]: the Shutdown of an http.Server drops requests that arrive just then.
func (s *Server) Listener() (net.Listener, error) { return (*lifecycle.Server)(s).Listener() }
