package httpserver

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// An http1Conn is an HTTP/1 connection as net/http sees it.
//
// net/http reads it for three reasons, and Read gives each its own timeout:
//
//  1. For a head. That begins at net/http's StateIdle, and ends at the head's blank line.
//  2. For a body: on the handler's behalf, or to skip what the handler left.
//  3. To notice that the client has left. Once the body is over, a goroutine of net/http's clears the
//     deadline and asks for one byte. That read has no timeout, and net/http ends it with a past deadline.
//
// No read gives net/http a byte of the next request before it is idle: see [boundary]. So a drain
// knows whether a pipelined request is waiting, and a head is measured exactly.
type http1Conn struct {
	*conn
	leave context.CancelFunc // ends the context of every request of the connection

	// These belong to the connection's goroutine.
	headSize    int
	pieces      []byte    // of a head that takes more than one read
	requestLine []byte    // kept only for the access log
	refused     bool      // an answer has been given in the handler's place, and nothing may follow it
	current     *exchange // from the handler's start until the answer is complete
	hijacked    bool
	framing     framing

	reading  sync.Mutex // guards the rest, conn.ahead and conn.lines; it is not held while a read waits
	bodyLeft int64      // how much of the body is unread, or unknownLength
	bodyErr  error      // why the rest of the body will never be read; no request can follow it
	cleared  bool       // net/http has cleared the read deadline, and has not read since
	returned bool       // the handler has, and any read is net/http's own
}

const unknownLength = -1

func newHTTP1Conn(under *conn, std *http.Server) net.Conn {
	c := &http1Conn{conn: under}
	c.ending.Store(closeGently)
	ctx, leave := context.WithCancel(context.Background())
	c.leave = leave
	std.Protocols.SetHTTP1(true)
	std.Handler, std.ConnState, std.MaxHeaderBytes = c, c.noteState, c.server.headLimit()
	std.BaseContext = func(net.Listener) context.Context { return ctx }
	if c.tls != nil {
		return http1TLSConn{c}
	}
	return http1PlainConn{c}
}

// http1TLSConn has the method from which net/http fills in Request.TLS.
type http1TLSConn struct{ *http1Conn }

func (c http1TLSConn) ConnectionState() tls.ConnectionState { return c.tlsState() }

// http1PlainConn lets net/http send files with sendfile.
type http1PlainConn struct{ *http1Conn }

func (c http1PlainConn) ReadFrom(r io.Reader) (int64, error) { return plainConn{c.conn}.ReadFrom(r) }

// net/http reads past a trailer that ends with a bare LF, and then holds a head, or its start, that was never vetted.
var errReadPastBody = errors.New("net/http has read past the body's end")

func (c *http1Conn) noteState(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateIdle:
		c.phase, c.current, c.headSize, c.requestLine = idle, nil, 0, c.requestLine[:0]
		c.endFraming()
		c.reading.Lock()
		defer c.reading.Unlock()
		if c.lines.sawText {
			c.bodyErr = errReadPastBody
		}
	case http.StateHijacked:
		c.hijacked, c.framing.finished = true, true
		c.endFraming()
	}
}

func (c *http1Conn) Read(p []byte) (int, error) {
	switch {
	case len(p) == 0:
		return 0, nil
	case c.hijacked:
		return c.readHijacked(p)
	case c.refused, c.phase == idle && len(p) == 1: // the second is a watch, for a head that was never vetted
		return 0, io.EOF
	case c.phase != handling:
		return c.readHead(p)
	}
	c.reading.Lock()
	watching := c.cleared && len(p) == 1
	c.cleared = false
	c.reading.Unlock()
	if watching {
		return 0, c.watch(p)
	}
	return c.readBody(p)
}

func (c *http1Conn) readHijacked(p []byte) (int, error) {
	c.reading.Lock()
	n := copy(p, c.ahead)
	c.ahead = c.ahead[n:]
	c.reading.Unlock()
	if n > 0 {
		return n, nil
	}
	return c.Conn.Read(p)
}

// readHead needs no lock, since nobody else reads between requests.
func (c *http1Conn) readHead(p []byte) (int, error) {
	if c.bodyErr != nil {
		return 0, io.EOF
	}
	if c.phase == idle {
		c.ahead = bytes.TrimLeft(c.ahead, crlf)
	}
	held := c.ahead
	n := copy(p, held)
	if n == 0 {
		var err error
		if n, err = c.receiveHead(p); n == 0 {
			return 0, err
		}
		c.noteLateness()
	}
	used, complete := c.lines.find(p[:n])
	c.putBack(p[:n], used, held)
	if c.headSize == 0 && c.server.cfg.Access != nil {
		if line, _, whole := bytes.Cut(p[:used], []byte("\n")); whole {
			c.requestLine = append(c.requestLine, line...)
		}
	}
	c.phase, c.headSize = receiving, c.headSize+used
	if c.headSize > c.server.headLimit() {
		return 0, c.refuse(http.StatusRequestHeaderFieldsTooLarge)
	}
	head := p[:used]
	if c.pieces != nil || !complete {
		c.pieces = append(c.pieces, head...)
		head = c.pieces
	}
	if complete {
		c.refusal.Store(int32(vetWholeHead(head)))
		c.pieces = nil
		c.phase, c.served, c.since, c.headDue = handling, true, 0, 0
		c.bodyLeft, c.cleared, c.returned = unknownLength, false, false
		if c.server.draining.Load() {
			c.pending() // draws out a byte if TLS holds any, which owesNoMore could not see
		}
	}
	return used, nil
}

// receiveHead waits for the client. Line ends ahead of a request, which some send after a body, are dropped.
func (c *http1Conn) receiveHead(p []byte) (int, error) {
	for c.phase == idle {
		n := c.awaitFirst(c.Conn, p)
		if n == 0 {
			c.ending.Store(closeNow)
			return 0, io.EOF
		}
		if n = copy(p, bytes.TrimLeft(p[:n], crlf)); n > 0 {
			return n, nil
		}
	}
	n, err := c.conn.readHead(p)
	if n == 0 && timedOut(err) {
		c.ending.Store(closeNow)
		return 0, c.refuse(http.StatusRequestTimeout)
	}
	return n, err
}

// watch waits until the client leaves or speaks. What it says is kept for the next request.
//
// net/http may start a watch after the handler, when it has skipped to a body's end, and never ends that
// one. So no watch begins then: it would read beside [conn.linger].
func (c *http1Conn) watch(p []byte) error {
	c.reading.Lock()
	needless := len(c.ahead) > 0 || c.returned
	c.reading.Unlock()
	if needless {
		return nil
	}
	n, err := c.Conn.Read(p)
	if n == 0 {
		return err
	}
	c.reading.Lock()
	defer c.reading.Unlock()
	c.ahead = bytes.Clone(p)
	return nil
}

// readBody stops at the body's end, or at each place where a chunked one may end.
func (c *http1Conn) readBody(p []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	if c.bodyErr != nil {
		return 0, c.bodyErr
	}
	held := c.ahead
	piece := held[:min(len(p), len(held))] // not copied yet, since only a few bytes of it may be used
	if len(piece) == 0 {
		n, err := c.receiveBody(p)
		if n == 0 {
			return 0, err
		}
		piece = p[:n]
	}
	var used int
	if c.bodyLeft > 0 {
		used = int(min(int64(len(piece)), c.bodyLeft))
		c.bodyLeft -= int64(used)
	} else {
		used, _ = c.lines.find(piece)
	}
	c.putBack(piece, used, held)
	return copy(p, piece[:used]), nil
}

// receiveBody needs c.reading, and gives it up while it waits for the client.
func (c *http1Conn) receiveBody(p []byte) (n int, err error) {
	e := c.current // nil if the head was too short to be one
	untimed := e != nil && e.noBodyTimeout.Load() && !c.returned
	expired := false
	c.reading.Unlock()
	if untimed {
		n, err = c.Conn.Read(p)
	} else {
		n, expired, err = c.awaitBody(p)
	}
	c.reading.Lock()
	if expired {
		c.bodyErr = err // or net/http would wait as long again, to skip the rest
		c.ending.Store(closeNow)
		if e != nil {
			e.fail(http.StatusRequestTimeout)
		}
	}
	return n, err
}

// refuse answers a request whose head net/http has not finished reading, and returns the error for that read.
func (c *http1Conn) refuse(status int) error {
	body := refusalText(status)
	_, _ = fmt.Fprintf(c, "HTTP/1.1 %d %s\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s",
		status, http.StatusText(status), len(body), body) // the connection ends either way
	return io.EOF
}

// Write sees net/http's own refusals as well as answers: they are all that is written while no handler has begun.
func (c *http1Conn) Write(p []byte) (int, error) {
	switch {
	case c.current != nil:
	case c.refused: // net/http may take the end of its input for a malformed head
		return 0, net.ErrClosed
	default:
		c.refused = true
		c.logRefusal(p)
	}
	if c.hijacked {
		return c.Conn.Write(p)
	}
	c.beforeWrite()
	n, err := c.Conn.Write(p)
	if err != nil {
		c.framing.broken = true
	}
	return n, err
}

func (c *http1Conn) logRefusal(answer []byte) {
	status := http.StatusBadRequest
	if words := bytes.SplitN(answer, []byte(" "), 3); len(words) == 3 {
		if written, err := strconv.Atoi(string(words[1])); err == nil {
			status = written
		}
	}
	line := c.bareLine()
	if words := bytes.Fields(c.requestLine); len(words) == 3 {
		line.Method, line.URI, line.Protocol = words[0], words[1], words[2]
	}
	_, body, _ := bytes.Cut(answer, headEnd)
	c.server.logRefusal(line, status, len(body))
}

func (c *http1Conn) SetReadDeadline(t time.Time) error {
	if t.IsZero() { // a later deadline does not undo this: it may come before the watching goroutine has run
		c.reading.Lock()
		c.cleared = true
		c.reading.Unlock()
	}
	return c.keepReadDeadline(t)
}

func (c *http1Conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

func (c *http1Conn) CloseWrite() error { return c.endStream() }

// Close is called by the connection's goroutine when it ends, or else by a hijacker.
func (c *http1Conn) Close() error {
	switch {
	case c.hijacked:
	case !c.endFraming():
		c.wire.Close() // TLS would say goodbye, as after a whole answer
	case c.ending.Load() == closeGently:
		_ = c.endStream()                  // lingering ends at once if that failed
		_ = c.keepReadDeadline(noDeadline) // likewise
		c.linger()
	}
	c.release()
	return nil
}
