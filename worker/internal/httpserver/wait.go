package httpserver

import (
	"io"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/sys"
)

// An instant is a reading of the monotonic clock. Zero stands for none.
type instant int64

const never instant = math.MaxInt64

func now() instant { return instant(sys.Now()) }

func (t instant) add(d time.Duration) instant { return t + min(instant(d), never-t) }

// A wait is a time during which the server needs bytes from a client: a request, the rest of one,
// a handshake, or the end of its stream.
//
// A timer for each wait would cost a good part of what a request does. So a connection only writes
// its wait down, and the server's sweep interrupts those that are overdue. The same record tells a
// full worker which client has kept it waiting longest.
type wait struct {
	since       instant // when the client began to keep the server waiting
	due         instant // when the wait times out; zero if there is no wait
	dueDraining instant // the same, once the server drains
}

// waitUntil is a wait that draining does not shorten.
func waitUntil(since, due instant) wait { return wait{since, due, due} }

func (s *Server) dueOf(w wait) instant {
	if s.draining.Load() {
		return w.dueDraining
	}
	return w.due
}

// beginWait lets the server interrupt the connection's reads until endWait.
func (c *conn) beginWait(w wait) {
	c.mu.Lock()
	c.wait = w
	c.clearReadDeadline() // one that a handler left behind
	c.mu.Unlock()
	c.server.sweepBy(c.server.dueOf(w))
}

// endWait reports whether the wait was interrupted.
func (c *conn) endWait() (interrupted bool) {
	c.mu.Lock()
	interrupted = c.interrupted
	c.wait, c.interrupted = wait{}, false
	c.clearReadDeadline()
	c.mu.Unlock()
	return interrupted
}

// clearReadDeadline needs c.mu.
func (c *conn) clearReadDeadline() {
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
func (c *conn) interrupt() {
	c.interrupted, c.hasReadDeadline = true, true
	_ = c.wire.SetReadDeadline(longAgo) // closing the socket has ended the wait too
}

// keepReadDeadline sets a deadline that, unlike the app's, also holds during the server's waits and after them.
// net/http ends its own reads with those, from other goroutines, and would hang if one were lost.
func (c *conn) keepReadDeadline(t time.Time) error {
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
		return nil // endWait applies it
	}
	return c.wire.SetReadDeadline(t)
}

// stopReader ends a read on another goroutine, which holds reading while it lasts. The caller has seen
// to it that no more begin.
func (c *conn) stopReader(reading *sync.Mutex) {
	if !reading.TryLock() {
		_ = c.keepReadDeadline(longAgo) // closing the socket has ended the read too
		reading.Lock()
		_ = c.keepReadDeadline(noDeadline) // the next read reports a closed socket
	}
	reading.Unlock()
}

// readWithin reads from the connection, or from its wire, for as long as w allows.
func (c *conn) readWithin(w wait, from io.Reader, p []byte) (int, error) {
	n, _, err := c.readOrExpire(w, from, p)
	return n, err
}

// readOrExpire is readWithin, and also tells the end of the wait from somebody else's deadline.
func (c *conn) readOrExpire(w wait, from io.Reader, p []byte) (n int, expired bool, err error) {
	for {
		c.beginWait(w)
		n, err = from.Read(p)
		interrupted := c.endWait()
		expired = n == 0 && interrupted && timedOut(err)
		// A worker that was held up sees its timeouts before its sockets. That is not the client's fault.
		if !expired || !c.wire.pending() {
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
	last  instant // when the last sweep began
}

// sweepBy makes sure that a sweep comes no more than a tick after due.
func (s *Server) sweepBy(due instant) {
	w := &s.sweeper
	if due >= instant(w.next.Load()) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if due < instant(w.next.Load()) {
		w.next.Store(int64(due))
		w.timer.Reset(time.Duration(max(due, w.last.add(s.tick)) - now()))
	}
}

func (s *Server) sweep() {
	// This comes first, so that a wait which begins behind the sweep's back asks for the next one.
	start, next := now(), never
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
