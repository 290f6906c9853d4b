package httpserver

import (
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/prong/prong/worker/internal/httpserver/socket"
)

// A Listener is a listening socket, and what its clients begin with.
type Listener struct {
	*socket.Listener
	// ProxyProtocol says that each connection begins with a PROXY header. Set it before Serve.
	ProxyProtocol bool
	tls           bool
}

// NewListener duplicates a listening socket; the caller still closes its own.
func NewListener(bound syscall.Conn, tls bool) (*Listener, error) {
	l, err := socket.NewListener(bound)
	if err != nil {
		return nil, err
	}
	return &Listener{Listener: l, tls: tls}, nil
}

// retryAccept is the pause of a worker that has no room. The connection
// stays queued meanwhile, where another worker may take it.
const retryAccept = 20 * time.Millisecond

func (s *Server) acceptLoop(l *Listener) {
	for turn := s.cfg.Pool.balance.newTurn(l); ; {
		accepted := s.next(l, turn)
		if accepted == nil {
			return
		}
		s.start(accepted, l)
	}
}

// next waits for a connection that is this worker's to take, and returns nil once l is closed.
func (s *Server) next(l *Listener, turn *turn) socket.Socket {
	pool := s.cfg.Pool
	for {
		if err := l.Await(); err != nil {
			if s.draining.Load() {
				return nil
			}
			s.backOff("cannot watch a listener", err)
			continue
		}
		if turn.yield() {
			continue
		}
		if pool.size() >= pool.limit {
			pool.evict()
			s.backOff("worker_connections are not enough", nil)
			continue
		}
		accepted, err := l.Take(s.poller)
		switch {
		case err == nil:
			return accepted
		case errors.Is(err, socket.ErrNotYet): // another worker took it
		case errors.Is(err, net.ErrClosed):
			return nil
		case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
			pool.evict()
			s.backOff("out of descriptors: raise worker_rlimit_nofile", err)
		default:
			s.backOff("cannot accept", err)
		}
	}
}

// backOff reports why accepting has stopped, now and then, and waits until it
// may be worth another try.
func (s *Server) backOff(why string, err error) {
	if _, due := s.acceptWarnings.Admit(); due {
		log := s.cfg.Log
		if err != nil {
			log = log.With("error", err)
		}
		log.Warn(why, "connections", s.cfg.Pool.size())
	}
	select {
	case <-s.cfg.Pool.freed:
	case <-s.stop:
	case <-time.After(retryAccept):
	}
}

func (s *Server) start(accepted socket.Socket, l *Listener) {
	c := newConn(s, accepted, l)
	s.cfg.Metrics.Opened()
	s.serving.Add(1)
	s.mu.Lock()
	c.index = int32(len(s.conns))
	s.conns = append(s.conns, c)
	s.mu.Unlock()
	s.cfg.Pool.count(+1)
	c.beginWait(c.requestWait())
	c.Park()
}

func (s *Server) forget(c *Conn) {
	s.mu.Lock()
	last := len(s.conns) - 1
	moved := s.conns[last]
	s.conns[c.index], moved.index = moved, c.index
	s.conns[last] = nil
	s.conns = s.conns[:last]
	s.mu.Unlock()
	s.cfg.Pool.count(-1)
	s.cfg.Metrics.Closed()
	s.serving.Done()
}
