package httpserver

import (
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/prong/prong/worker/internal/httpserver/socket"
)

// This file has the reads of the greeting and of HTTP/1, one for each [Pause]. The protocol
// knows which of them it needs. A read that blocks is a [wait], which the [sweeper] ends when it is due.

// ReadNow reads what the connection can give at once. It reports false if that is nothing.
func (c *Conn) ReadNow(p []byte) (n int, arrived bool, err error) {
	c.wire.noWait = true
	n, err = c.Text().Read(p)
	c.wire.noWait = false
	if err == socket.ErrNotYet { //nolint:errorlint // TLS does not wrap it, and every request passes here
		return n, n > 0, nil
	}
	return n, true, err
}

// ErrParks means that the client has nothing to say yet. Its wait has begun, and the owner must call [Conn.Park].
var ErrParks = errors.New("the connection is to be parked")

// ReadFirst reads the start of a request. Its only errors are ErrParks and io.EOF.
func (c *Conn) ReadFirst(p []byte) (int, error) {
	n, arrived, _ := c.ReadNow(p)
	switch {
	case arrived:
	case c.wire.CanPark():
		c.beginWait(c.requestWait())
		return 0, ErrParks
	default:
		n = c.AwaitFirst(p)
	}
	if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

// AwaitFirst blocks for the start of a request, and gives 0 if none comes.
func (c *Conn) AwaitFirst(p []byte) int {
	for {
		w := c.requestWait()
		n, expired, _ := c.readWithin(w, c.Text(), p)
		if !expired || c.requestWait() == w {
			return n
		}
	}
}

// ReadHead gives the rest of a head one deadline, which trickling does not extend.
func (c *Conn) ReadHead(p []byte) (int, error) {
	if n, arrived, err := c.ReadNow(p); arrived {
		return n, err
	}
	if c.headDue == 0 {
		if c.served {
			c.since = Now()
		}
		c.headDue = c.Due(InHead, c.since)
	}
	if Now() >= c.headDue && !c.wire.Pending() {
		return 0, os.ErrDeadlineExceeded
	}
	n, _, err := c.readWithin(waitUntil(c.since, c.headDue), c.Text(), p)
	return n, err
}

// EndHead says that a request's head is complete.
func (c *Conn) EndHead() { c.served, c.since, c.headDue = true, 0, 0 }

// AwaitBody blocks for more of a body, and reports whether it was client_body_timeout that ended the read.
func (c *Conn) AwaitBody(p []byte) (n int, expired bool, err error) {
	return c.readWithin(c.waitIn(InBody, Now()), c.Text(), p)
}

// CheckLateness follows a read from the client.
func (c *Conn) CheckLateness() {
	if s := c.server; s.draining.Load() {
		c.readLate = Now() >= s.drainStart.Add(s.Grace())
	}
}

// HasReadLate reports whether bytes came after the drain had lasted keepalive_min_timeout. A client
// may never leave a pause, so the answer to those is its last.
func (c *Conn) HasReadLate() bool { return c.readLate }

const crlf = "\r\n"

// HasSentMore reports whether the client has sent something that the parser has not had. ahead is what the
// session has read and not passed on, and may grow by a byte. Line ends that followed a body do not count.
func (c *Conn) HasSentMore(ahead *[]byte) bool {
	if len(bytes.TrimLeft(*ahead, crlf)) > 0 || c.wire.Pending() {
		return true
	}
	if c.tls == nil {
		return false
	}
	first := make([]byte, 1) // TLS may hold more, and tells only by giving it out
	n, _, _ := c.ReadNow(first)
	*ahead = append(*ahead, first[:n]...)
	return n > 0
}

// A Boundary finds blank lines in a stream that comes in pieces. One ends each head, and each chunked body.
//
// Neither fasthttp nor net/http says what it holds in its buffer. Where the server has to know, it
// gives them no byte past a blank line in the same read. Their buffer is then empty at the end of a
// head, and all that the client has sent beyond it has been put back, or is still in the socket.
//
// A blank line that follows another ends nothing, and is passed over. Stopping at each would have
// fasthttp parse a head from its start again for every line end that a client puts before it.
type Boundary struct {
	sawText   bool // something but line ends has come since the last blank line
	lineStart bool // all that came since the last LF is one CR at most
	sawCR     bool
}

// Find returns how much of p reaches to the end of the next blank line, or len(p) if there is none.
func (b *Boundary) Find(p []byte) (n int, found bool) {
	for n < len(p) {
		switch {
		case !b.sawText && (p[n] == '\r' || p[n] == '\n'):
			n++
		case b.lineStart && p[n] == '\n':
			*b = Boundary{}
			return n + 1, true
		case b.lineStart && p[n] == '\r' && !b.sawCR:
			b.sawCR = true
			n++
		default:
			end := bytes.IndexByte(p[n:], '\n')
			*b = Boundary{sawText: true, lineStart: end >= 0}
			if end < 0 {
				return len(p), false
			}
			n += end + 1
		}
	}
	return n, false
}

// IsWithinText reports whether something but line ends has come since the last blank line.
func (b *Boundary) IsWithinText() bool { return b.sawText }

// PutBack returns what is to be kept for the next read, when only p[:used] of this one is passed on.
// held is what was kept before this read, which took its bytes from there if there were any.
func PutBack(p []byte, used int, held []byte) []byte {
	switch {
	case used < len(held):
		return held[used:]
	case used < len(p):
		return bytes.Clone(p[used:])
	}
	return nil
}
