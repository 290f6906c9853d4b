package lifecycle

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/worker/internal/httpserver"
)

var errListens = errors.New("a server takes either Listener or handlers, since the app gets all its connections: declare a second server block")

// Listener gives the server's connections to the app.
func (s *Server) Listener() (net.Listener, error) {
	r, call := s.runtime, "Listener"
	if s.conf.Name != "" {
		call += " on " + s.conf.Title()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.setUp:
		return nil, fmt.Errorf("%s: it was called after setup returned", call)
	case s.routed || s.httpHandler != nil:
		return nil, fmt.Errorf("%s: %w", call, errListens)
	case s.handoff != nil:
		return nil, fmt.Errorf("%s: it was called before, and a server has one listener", call)
	}
	addr := s.addr
	if addr == nil {
		addr = confAddr{s.conf.Listen[0]}
	}
	s.handoff = httpserver.NewHandoff(addr)
	if r.isDraining() { // setup has been called off
		s.handoff.Drain()
		s.handoff.Close()
	}
	return s.handoff.Listener(), nil
}

// NoteAddrs comes before Setup, in which the app may ask a listener for its address.
func (r *Runtime) NoteAddrs(listeners Listeners) {
	for _, s := range r.servers {
		if ofServer := listeners[s.conf.Name]; len(ofServer) > 0 {
			s.addr = ofServer[0].Addr()
		}
	}
}

// A confAddr is the address of a server that has no socket.
type confAddr struct{ listen config.Listen }

func (a confAddr) Network() string { return a.listen.Network }
func (a confAddr) String() string  { return a.listen.Address }

// announceDrain closes the app's channel Draining, and then its listeners. Where the app has any, that
// waits until their connections have settled, for which see [httpserver.Handoff].
func (r *Runtime) announceDrain() {
	var handoffs []*httpserver.Handoff
	r.mu.Lock()
	for _, s := range r.servers {
		if s.handoff != nil {
			handoffs = append(handoffs, s.handoff)
		}
	}
	r.mu.Unlock()
	if handoffs == nil {
		close(r.announced)
		return
	}
	latest := time.Now().Add(r.env.Conf.WorkerShutdownTimeout / 4) // the rest is the app's
	go func() {
		for _, h := range handoffs {
			h.Drain() // for a worker that never served
			h.Settle(latest)
		}
		close(r.announced)
		for _, h := range handoffs {
			h.Close()
		}
	}()
}

// onlySaysStopped reports whether err is what a server's Serve returns when a drain ends it, and no more.
func onlySaysStopped(err error) bool {
	const grpcStopped = "grpc: the server has been stopped"                                        // if GracefulStop came before Serve
	if err == httpserver.ErrDrained || err == http.ErrServerClosed || err.Error() == grpcStopped { //nolint:errorlint // each layer is looked at
		return true
	}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !onlySaysStopped(err) })
	}
	cause := errors.Unwrap(err)
	return cause != nil && onlySaysStopped(cause)
}
