package httpserver

import (
	"bytes"
	"os"

	"github.com/prong/prong/worker/internal/httpserver/socket"
)

// This file has the reads of the greeting and of HTTP/1, one for each [Pause]. The protocol knows which of them it needs.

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

// ReadFirst reads the start of a request. If it gives nothing, the connection has ended or is to be parked.
func (c *Conn) ReadFirst(p []byte) (n int, parks bool) {
	switch n, arrived, _ := c.ReadNow(p); {
	case arrived:
		return n, false
	case c.wire.CanPark():
		c.beginWait(c.requestWait())
		return 0, true
	}
	return c.AwaitFirst(p), false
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

// Pending reports whether the client has sent something that the parser has not had. ahead is what the
// session has read and not passed on, and may grow by a byte. Line ends that followed a body do not count.
func (c *Conn) Pending(ahead *[]byte) bool {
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
