package httpserver

import (
	"cmp"
	"math"
	"time"

	"github.com/prong/prong/internal/sys"
)

// This file decides how long a client may keep the server waiting, in every protocol. Nothing else
// reads a timeout's directive. Whoever waits says only which [Pause] it is and since when, and asks [Conn.Due].
//
// A new timeout takes three files: its directive in internal/config/server.go, its Pause or its bound here,
// and nethttp/http2watch.go. The sweep enforces Due for a connection's reads, and the [Wire] for its writes.
// But under HTTP/2 only that watch knows which pause a client is in, and it has a timer of its own.

// An Instant is a reading of the monotonic clock. Zero stands for none.
type Instant int64

const never Instant = math.MaxInt64

// Now reads the clock.
func Now() Instant { return Instant(sys.Now()) }

// Add stops at the end of time, where a sum would overflow.
func (t Instant) Add(d time.Duration) Instant { return t + min(Instant(d), never-t) }

// A Pause is a way in which a client keeps the server waiting.
type Pause uint8

// The pauses. A head's lasts until it is complete, and the others until the next byte.
const (
	InHead Pause = iota // the greeting counts as a part of the first head
	InBody
	InAnswer
	BetweenRequests
	pauses
)

// timeout is how long a pause may last.
func (s *Server) timeout(p Pause) time.Duration {
	switch limits := &s.cfg.Limits; p {
	case InHead:
		return limits.ClientHeaderTimeout
	case InBody:
		return limits.ClientBodyTimeout
	case InAnswer:
		return limits.SendTimeout
	default: // without keep-alive only HTTP/2 is ever between requests
		return cmp.Or(limits.KeepaliveTimeout, time.Second)
	}
}

// Due returns when a pause that began at since times out.
func (c *Conn) Due(p Pause, since Instant) Instant { return since.Add(c.server.timeout(p)) }

// ShortestTimeout is the least time between a pause's start and its Due.
func (s *Server) ShortestTimeout() time.Duration {
	shortest := time.Duration(never)
	for p := range pauses {
		shortest = min(shortest, s.timeout(p))
	}
	return shortest
}

// Tick is how late a timeout may be noticed. It is short beside the timeouts that it can delay.
func (s *Server) Tick() time.Duration {
	return min(max(min(s.ShortestTimeout(), s.Grace())/4, 25*time.Millisecond), time.Second)
}

// Grace is how long a client may be silent before a drain or a full worker gives it up.
func (s *Server) Grace() time.Duration { return s.cfg.Limits.KeepaliveMinTimeout }

// KeepsAlive reports whether an HTTP/1 connection may carry a second request.
func (s *Server) KeepsAlive() bool { return s.cfg.Limits.KeepaliveTimeout != 0 }

// A connection that is closed gently lingers until its client has been silent that long, or at most that long.
const (
	lingerSilence = 2 * time.Second
	lingerAtMost  = 30 * time.Second
)

// waitIn is the wait for the end of a pause, which draining does not shorten.
func (c *Conn) waitIn(p Pause, since Instant) wait { return waitUntil(since, c.Due(p, since)) }

// requestWait is the wait of an idle connection. Bytes that make no request do not renew its timeout,
// but a drain does not take their sender for silent.
func (c *Conn) requestWait() wait {
	pause := InHead
	if c.served {
		pause = BetweenRequests
	}
	if c.since == 0 {
		c.since = Now()
	}
	due := c.Due(pause, c.since)
	return wait{c.since, due, min(due, max(c.since, c.wire.heard).Add(c.server.Grace()))}
}

// BeginIdle is for a [Multiplexer] that has no request open, and returns when it should dismiss its client.
// Until EndWait, a full worker may evict the connection, and its read fails if the client does not leave.
func (c *Conn) BeginIdle() (due Instant) {
	start := Now()
	if due = c.Due(BetweenRequests, start); !c.served {
		c.served, due = true, c.Due(InHead, c.since)
	}
	c.beginWait(waitUntil(start, due.Add(lingerAtMost)))
	return due
}
