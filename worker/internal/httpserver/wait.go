package httpserver

import (
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// A wait is a time during which the server needs bytes from a client: a request, the rest of one,
// a handshake, or the end of its stream.
//
// A timer for each wait would cost a good part of what a request does. So a connection only writes
// its wait down, and the server's sweep interrupts those that are overdue. The same record tells a
// full worker which client has kept it waiting longest.
type wait struct {
	since       Instant // when the client began to keep the server waiting
	due         Instant // when the wait times out; zero if there is no wait
	dueDraining Instant // the same, once the server drains
}

// waitUntil is a wait that draining does not shorten.
func waitUntil(since, due Instant) wait { return wait{since, due, due} }

func (s *Server) dueOf(w wait) Instant {
	if s.draining.Load() {
		return w.dueDraining
	}
	return w.due
}

// beginWait lets the server interrupt the connection's reads until EndWait.
func (c *Conn) beginWait(w wait) {
	c.mu.Lock()
	c.wait = w
	c.clearReadDeadline() // one that a handler left behind
	c.mu.Unlock()
	c.server.sweepBy(c.server.dueOf(w))
}

// EndWait reports whether the wait was interrupted. It also ends the app's read deadline.
func (c *Conn) EndWait() (interrupted bool) {
	c.mu.Lock()
	interrupted = c.interrupted
	c.wait, c.interrupted = wait{}, false
	c.clearReadDeadline()
	c.mu.Unlock()
	return interrupted
}

// HasReadDeadline reports whether the app has set one.
func (c *Conn) HasReadDeadline() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.hasReadDeadline
}

// clearReadDeadline needs c.mu.
func (c *Conn) clearReadDeadline() {
	if c.hasReadDeadline {
		c.hasReadDeadline = false
		deadline := noDeadline
		if c.keptDeadline != nil {
			deadline = *c.keptDeadline
		}
		_ = c.wire.SetReadDeadline(deadline) // the next read reports a closed socket
	}
}

// interrupt ends the wait with a timeout. It needs c.mu.
func (c *Conn) interrupt() {
	c.interrupted, c.hasReadDeadline = true, true
	_ = c.wire.SetReadDeadline(longAgo) // closing the socket has ended the wait too
}

// KeepReadDeadline sets a deadline that, unlike the app's, also holds during the server's waits and after them.
// net/http ends its own reads with those, from other goroutines, and would hang if one were lost.
func (c *Conn) KeepReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case t.IsZero() && c.keptDeadline == nil:
		return nil
	case t.IsZero():
		c.keptDeadline = nil
	default:
		c.keptDeadline = new(t)
	}
	if c.interrupted {
		return nil // EndWait applies it
	}
	return c.wire.SetReadDeadline(t)
}

// StopReader ends a read on another goroutine, which holds reading while it lasts. The caller has seen
// to it that no more begin.
func (c *Conn) StopReader(reading *sync.Mutex) {
	if !reading.TryLock() {
		_ = c.KeepReadDeadline(longAgo) // closing the socket has ended the read too
		reading.Lock()
		_ = c.KeepReadDeadline(noDeadline) // the next read reports a closed socket
	}
	reading.Unlock()
}

// readWithin reads from the connection, or from its wire, for as long as w allows. It tells the end of
// the wait from somebody else's deadline.
func (c *Conn) readWithin(w wait, from io.Reader, p []byte) (n int, expired bool, err error) {
	for {
		c.beginWait(w)
		n, err = from.Read(p)
		interrupted := c.EndWait()
		expired = n == 0 && interrupted && TimedOut(err)
		// A worker that was held up sees its timeouts before its sockets. That is not the client's fault.
		if !expired || !c.wire.Pending() {
			return n, expired, err
		}
	}
}

// A sweeper says when the server next looks at every connection's wait: once the earliest is due,
// but at most once a tick. Connections that are idle, or busy, are thus not looked at for as long as
// the shortest timeout.
type sweeper struct {
	next atomic.Int64 // the earliest due that the timer stands for; changed under mu

	mu    sync.Mutex
	timer *time.Timer
	last  Instant // when the last sweep began
}

// sweepBy makes sure that a sweep comes no more than a tick after due.
func (s *Server) sweepBy(due Instant) {
	w := &s.sweeper
	if due >= Instant(w.next.Load()) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if due < Instant(w.next.Load()) {
		w.next.Store(int64(due))
		w.timer.Reset(time.Duration(max(due, w.last.Add(s.Tick())) - Now()))
	}
}

func (s *Server) sweep() {
	// This comes first, so that a wait which begins behind the sweep's back asks for the next one.
	start, next := Now(), never
	s.sweeper.mu.Lock()
	s.sweeper.last = start
	s.sweeper.next.Store(int64(never))
	s.sweeper.mu.Unlock()

	s.mu.Lock()
	for _, c := range s.conns {
		c.mu.Lock()
		if due := s.dueOf(c.wait); due != 0 {
			next = min(next, due)
			if due <= start {
				c.interrupt()
			}
		}
		c.mu.Unlock()
	}
	s.mu.Unlock()
	s.sweepBy(next)
}
