package httpserver

import (
	"bytes"
	"io"
	"os"
)

// noteLateness follows a read from the client.
func (c *conn) noteLateness() {
	if s := c.server; s.draining.Load() {
		c.readLate = now() >= s.drainStart.add(s.cfg.Limits.KeepaliveMinTimeout)
	}
}

const crlf = "\r\n"

// readNow reads what the connection, or its wire, can give at once. It reports false if that is nothing.
func (c *conn) readNow(from io.Reader, p []byte) (n int, arrived bool, err error) {
	c.wire.noWait = true
	n, err = from.Read(p)
	c.wire.noWait = false
	if err == errNotYet { //nolint:errorlint // TLS does not wrap it, and every request passes here
		return n, n > 0, nil
	}
	return n, true, err
}

// readFirst reads the start of a request. Its only error is io.EOF, at which fasthttp lets go
// without a word: the connection has ended, or is to be parked.
func (c *conn) readFirst(from io.Reader, p []byte) (int, error) {
	n, arrived, _ := c.readNow(from, p)
	switch {
	case arrived:
	case c.parker != nil:
		c.beginWait(c.requestWait())
		c.ending.Store(parking)
	default:
		n = c.awaitFirst(from, p)
	}
	if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

// awaitFirst blocks for the start of a request, and gives 0 if none comes.
func (c *conn) awaitFirst(from io.Reader, p []byte) int {
	for {
		w := c.requestWait()
		n, expired, _ := c.readOrExpire(w, from, p)
		if !expired || c.requestWait() == w {
			return n
		}
	}
}

// readHead gives the whole head one deadline, which trickling does not extend.
func (c *conn) readHead(p []byte) (int, error) {
	if n, arrived, err := c.readNow(c.Conn, p); arrived {
		return n, err
	}
	if c.headDue == 0 {
		if c.served {
			c.since = now()
		}
		c.headDue = c.since.add(c.server.cfg.Limits.ClientHeaderTimeout)
	}
	if now() >= c.headDue && !c.wire.pending() {
		return 0, os.ErrDeadlineExceeded
	}
	return c.readWithin(waitUntil(c.since, c.headDue), c.Conn, p)
}

// awaitBody blocks for more of a body, and reports whether it was client_body_timeout that ended the read.
func (c *conn) awaitBody(p []byte) (n int, expired bool, err error) {
	start := now()
	return c.readOrExpire(waitUntil(start, start.add(c.server.cfg.Limits.ClientBodyTimeout)), c.Conn, p)
}

// pending reports whether the client has sent something that fasthttp has not read. Line ends
// that followed a body do not count.
func (c *conn) pending() bool {
	if len(bytes.TrimLeft(c.ahead, crlf)) > 0 || c.wire.pending() {
		return true
	}
	if c.tls == nil {
		return false
	}
	first := make([]byte, 1) // TLS may hold more, and tells only by giving it out
	n, _, _ := c.readNow(c.tls, first)
	c.ahead = append(c.ahead, first[:n]...)
	return n > 0
}
