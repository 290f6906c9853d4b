package httpserver

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"
)

// ErrDrained is in the error that Accept gives once the worker's drain has closed a [Handoff].
var ErrDrained = fmt.Errorf("the worker is stopping: %w", net.ErrClosed)

// A Handoff is a server block whose connections go to the app, through one net.Listener for all its sockets.
//
// It takes a connection from a socket only while the app waits in Accept, so one that the app has no
// time for stays where another worker can take it. A connection is greeted (handed.go), queued, given
// to Accept, and counted until the app closes it. Of a [Server] it uses only the accepting.
//
// # Draining
//
// Told to stop, a server such as grpc-go's closes the connections that it has accepted but not begun to
// serve. And a client that one old worker sends away may reach another, whose sending it away at once
// fails the calls that it has just repeated. So the app learns of a drain last:
//
//	Drain    the sockets close
//	Settle   each connection that was taken gets to the app, and is in use there for a moment
//	         (the runtime now closes the channel Draining)
//	Close    Accept fails
//	Wait     the app closes its connections
type Handoff struct {
	addr     net.Addr
	stopOnce sync.Once

	mu       sync.Mutex
	changed  sync.Cond // any of the following has
	server   *Server   // nil until Start
	conns    map[*handed]struct{}
	queue    []*handed // greeted, and not yet given to Accept
	waiting  int       // calls of Accept
	stopped  bool      // nothing more is taken from the sockets
	settled  bool      // nothing more is given to Accept
	draining bool
	closed   bool
}

// NewHandoff returns a listener whose Accept waits for Start and Serve.
func NewHandoff(addr net.Addr) *Handoff {
	h := &Handoff{addr: addr, conns: make(map[*handed]struct{})}
	h.changed.L = &h.mu
	return h
}

// Listener returns what the app may see of h.
func (h *Handoff) Listener() net.Listener { return struct{ net.Listener }{h} }

// Start comes before Serve.
func (h *Handoff) Start(cfg Config) {
	cfg.Plain, cfg.Limits.SlowRequest = true, 0
	h.mu.Lock()
	defer h.mu.Unlock()
	h.server = New(cfg, nil)
}

// Serve starts accepting on l, which it takes over.
func (h *Handoff) Serve(l *Listener) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.server
	if h.stopped { // the app has closed the listener in setup
		s.cfg.Pool.withdraw()
		l.Close()
		return
	}
	s.serveWith(l, func() {
		for turn := s.cfg.Pool.balance.newTurn(l); h.awaitAccept(); {
			accepted := s.next(l, turn)
			if accepted == nil {
				return
			}
			h.take(accepted, l)
		}
	})
}

// awaitAccept returns when the app wants a connection, or reports false if it is to have no more.
func (h *Handoff) awaitAccept() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if pool := h.server.cfg.Pool; h.waiting <= len(h.queue) {
		// Other workers must not go on leaving connections to one whose app takes none.
		absence := time.AfterFunc(maxYields*yieldFor, func() { pool.countAbsent(+1) })
		for h.waiting <= len(h.queue) && !h.stopped {
			h.changed.Wait()
		}
		if !absence.Stop() {
			pool.countAbsent(-1)
		}
	}
	return !h.stopped
}

// offer queues a connection that has been greeted.
func (h *Handoff) offer(c *handed) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.settled { // otherwise turnAway closes it
		h.queue = append(h.queue, c)
		h.changed.Broadcast()
	}
}

// Addr is that of the server's first listen directive.
func (h *Handoff) Addr() net.Addr { return h.addr }

// Accept fails only after Close. Running out of room or of descriptors makes it wait.
func (h *Handoff) Accept() (net.Conn, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.waiting++
	defer func() { h.waiting-- }()
	h.changed.Broadcast()
	for len(h.queue) == 0 && !h.closed {
		h.changed.Wait()
	}
	if h.closed {
		cause := net.ErrClosed
		if h.draining {
			cause = ErrDrained
		}
		return nil, &net.OpError{Op: "accept", Net: h.addr.Network(), Addr: h.addr, Err: cause}
	}
	c := h.queue[0]
	h.queue[0], h.queue = nil, h.queue[1:]
	c.isGiven = true
	return c.text, nil
}

// Close ends accepting in this worker alone, and leaves the app its connections.
func (h *Handoff) Close() error {
	h.stop()
	h.turnAway()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	h.changed.Broadcast()
	return nil
}

// Drain closes the sockets. Once it has returned, no more connections are taken.
func (h *Handoff) Drain() {
	h.mu.Lock()
	h.draining = true
	h.mu.Unlock()
	h.stop()
}

func (h *Handoff) stop() {
	h.stopOnce.Do(func() {
		h.mu.Lock()
		h.stopped = true
		s := h.server
		h.changed.Broadcast()
		h.mu.Unlock()
		if s != nil {
			s.Drain()
		}
	})
}

const (
	// settleFor is how long the app has used its youngest connection when it learns of the drain.
	settleFor = 250 * time.Millisecond
	// leastPatience stands in for a shorter keepalive_min_timeout, since the wait may be for the app.
	leastPatience = time.Second
)

// patience is how long a drain waits for a connection to come into use.
func (h *Handoff) patience() time.Duration { return max(h.server.Grace(), leastPatience) }

// Settle follows Drain. It returns when the app may be told to stop, and by latest in any case.
func (h *Handoff) Settle(latest time.Time) {
	isYoung := func(c *handed) bool {
		since := Instant(c.inUse.Load())
		return since == 0 || Now() < since.Add(settleFor)
	}
	for slices.ContainsFunc(h.open(), isYoung) && time.Now().Before(latest) && Now() < h.server.drainStart.Add(h.patience()) {
		time.Sleep(settleFor / 10)
	}
	h.turnAway()
	if len(h.open()) > 0 {
		time.AfterFunc(h.patience(), h.dismissMute)
	}
}

// turnAway closes the connections that Accept has not returned.
func (h *Handoff) turnAway() {
	h.mu.Lock()
	greeted := len(h.queue)
	h.settled, h.queue = true, nil
	h.mu.Unlock()
	for _, c := range h.open() {
		if !c.isGiven {
			c.Close()
		}
	}
	if greeted > 0 {
		h.server.cfg.Log.Warn("the listener closed before the app had accepted all its connections", "connections", greeted)
	}
}

func (h *Handoff) open() []*handed {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.conns))
}

// Wait follows Drain, and returns when the app has closed its connections. If ctx ends first, it
// cuts those that remain and returns their number.
func (h *Handoff) Wait(ctx context.Context) (cut int) {
	s := h.server
	defer s.sweeper.timer.Stop()
	if s.endsBefore(ctx) {
		return 0
	}
	open := h.open()
	for i, c := range open {
		if i < mostCutsNamed {
			s.cfg.Log.Warn("worker_shutdown_timeout cut a connection that the app had not closed", "client", c.Conn.RemoteAddr().String())
		}
		c.Close()
	}
	return len(open)
}

// dismissMute closes each HTTP/2 connection whose client has never sent a byte.
// grpc-go's GracefulStop would wait two minutes for one such client before it told any other to leave.
func (h *Handoff) dismissMute() {
	for _, c := range h.open() {
		if c.isHTTP2.Load() && !c.heard.Load() {
			c.Close()
		}
	}
}
