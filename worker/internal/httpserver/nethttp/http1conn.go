package nethttp

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prong/prong/worker/internal/httpserver"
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
// No read gives net/http a byte of the next request before it is idle: see [httpserver.Boundary]. So a drain
// knows whether a pipelined request is waiting, and a head is measured exactly.
type http1Conn struct {
	*conn
	leave context.CancelFunc // ends the context of every request of the connection

	// These belong to the connection's goroutine.
	hasHead     bool      // the head in hand is complete
	refusal     int       // the status that the head in hand has earned, or 0
	headSize    int       // zero between requests
	pieces      []byte    // of a head that takes more than one read
	requestLine []byte    // kept only for the access log
	refused     bool      // an answer has been given in the handler's place, and nothing may follow it
	current     *exchange // from the handler's start until the answer is complete
	hijacked    bool
	framing     framing

	reading  sync.Mutex // guards the rest; it is not held while a read waits
	ahead    []byte     // read from the client, and not yet passed on
	lines    httpserver.Boundary
	bodyLeft int64 // how much of the body is unread, or unknownLength
	bodyErr  error // why the rest of the body will never be read; no request can follow it
	cleared  bool  // net/http has cleared the read deadline, and has not read since
	returned bool  // the handler has, and any read is net/http's own
}

const unknownLength = -1

func newHTTP1Conn(under *conn, ahead []byte) *http1Conn {
	ctx, leave := context.WithCancel(context.Background())
	c := &http1Conn{conn: under, leave: leave, ahead: ahead}
	c.lingers.Store(true)
	c.std.Protocols.SetHTTP1(true)
	c.std.Handler, c.std.ConnState, c.std.MaxHeaderBytes = c, c.onState, c.Server().HeadLimit()
	c.std.BaseContext = func(net.Listener) context.Context { return ctx }
	return c
}

func (c *http1Conn) Serve() {
	if c.HasTLS() {
		handOver(&c.std, http1TLSConn{c})
	} else {
		handOver(&c.std, http1PlainConn{c})
	}
}

// http1TLSConn has the method from which net/http fills in Request.TLS.
type http1TLSConn struct{ *http1Conn }

func (c http1TLSConn) ConnectionState() tls.ConnectionState { return c.TLSState() }

// http1PlainConn lets net/http send files with sendfile.
type http1PlainConn struct{ *http1Conn }

func (c http1PlainConn) ReadFrom(r io.Reader) (int64, error) {
	n, _, err := c.Send(c.Conn, r)
	return n, err
}

// net/http reads past a trailer that ends with a bare LF, and then holds a head, or its start, that was never vetted.
var errReadPastBody = errors.New("net/http has read past the body's end")

func (c *http1Conn) onState(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateIdle:
		c.hasHead, c.current, c.headSize, c.requestLine = false, nil, 0, c.requestLine[:0]
		c.endFraming()
		c.reading.Lock()
		defer c.reading.Unlock()
		if c.lines.IsWithinText() {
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
	case c.refused, c.headSize == 0 && len(p) == 1: // the second is a watch, for a head that was never vetted
		return 0, io.EOF
	case !c.hasHead:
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
	if c.headSize == 0 {
		c.ahead = bytes.TrimLeft(c.ahead, crlf)
	}
	held := c.ahead
	n := copy(p, held)
	if n == 0 {
		var err error
		if n, err = c.receiveHead(p); n == 0 {
			return 0, err
		}
		c.CheckLateness()
	}
	used, complete := c.lines.Find(p[:n])
	c.ahead = httpserver.PutBack(p[:n], used, held)
	if c.headSize == 0 && c.protocol.cfg.Access != nil {
		if line, _, whole := bytes.Cut(p[:used], []byte("\n")); whole {
			c.requestLine = append(c.requestLine, line...)
		}
	}
	c.headSize += used
	if c.headSize > c.Server().HeadLimit() {
		return 0, c.refuse(http.StatusRequestHeaderFieldsTooLarge)
	}
	head := p[:used]
	if c.pieces != nil || !complete {
		c.pieces = append(c.pieces, head...)
		head = c.pieces
	}
	if complete {
		c.refusal, c.pieces = httpserver.VetWholeHead(head), nil
		c.hasHead = true
		c.EndHead()
		c.bodyLeft, c.cleared, c.returned = unknownLength, false, false
		if c.Server().IsDraining() {
			c.HasSentMore(&c.ahead) // draws out a byte if TLS holds any, which owesNoMore could not see
		}
	}
	return used, nil
}

// receiveHead waits for the client. Line ends ahead of a request, which some send after a body, are dropped.
func (c *http1Conn) receiveHead(p []byte) (int, error) {
	for c.headSize == 0 {
		n := c.AwaitFirst(p)
		if n == 0 {
			c.lingers.Store(false)
			return 0, io.EOF
		}
		if n = copy(p, bytes.TrimLeft(p[:n], crlf)); n > 0 {
			return n, nil
		}
	}
	n, err := c.ReadHead(p)
	if n == 0 && httpserver.TimedOut(err) {
		c.lingers.Store(false)
		return 0, c.refuse(http.StatusRequestTimeout)
	}
	return n, err
}

// watch waits until the client leaves or speaks. What it says is kept for the next request.
//
// net/http may start a watch after the handler, when it has skipped to a body's end, and never ends that
// one. So no watch begins then: it would read beside [httpserver.Conn.Linger].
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
		used, _ = c.lines.Find(piece)
	}
	c.ahead = httpserver.PutBack(piece, used, held)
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
		n, expired, err = c.AwaitBody(p)
	}
	c.reading.Lock()
	if expired {
		c.bodyErr = err // or net/http would wait as long again, to skip the rest
		c.lingers.Store(false)
		if e != nil {
			e.limit.Fail(http.StatusRequestTimeout)
		}
	}
	return n, err
}

// refuse answers a request whose head net/http has not finished reading, and returns the error for that read.
func (c *http1Conn) refuse(status int) error {
	body := httpserver.RefusalText(status)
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
	_, _ = fmt.Sscanf(string(answer), "HTTP/1.1 %d", &status) // it stays as it is if the answer does not say
	_, body, _ := bytes.Cut(answer, []byte(crlf+crlf))
	words := bytes.Fields(c.requestLine)
	if len(words) != 3 {
		c.LogUnreadable(status, len(body))
		return
	}
	e := httpserver.NewEntry(c.Conn, nil, c.RemoteAddr(), words[0], words[1])
	httpserver.Describe(e, words[2], nil, nil, nil)
	e.LogRefusal(status, len(body))
}

func (c *http1Conn) SetReadDeadline(t time.Time) error {
	if t.IsZero() { // a later deadline does not undo this: it may come before the watching goroutine has run
		c.reading.Lock()
		c.cleared = true
		c.reading.Unlock()
	}
	return c.KeepReadDeadline(t)
}

func (c *http1Conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *http1Conn) CloseWrite() error {
	c.HalfClose()
	return nil
}

// Close is called by the connection's goroutine when it ends, or else by a hijacker.
func (c *http1Conn) Close() error {
	switch {
	case c.hijacked:
	case !c.endFraming():
		c.Wire().Close() // TLS would say goodbye, as after a whole answer
	case c.lingers.Load():
		c.HalfClose()
		_ = c.KeepReadDeadline(time.Time{}) // lingering ends at once if that failed
		c.Linger()
	}
	c.Release(nil)
	return nil
}

// A framing watches over a net/http answer that may be unframed.
//
// The end of such an answer is the connection's end. It is a body of unknown length for HTTP/1.0,
// which is what nginx speaks to a backend by default. A plain close would pass a part for the whole.
// So from the first byte that may be followed by more, any close is a reset, even at the worker's
// death, until the answer is known to be whole. Package fast does the same for fasthttp.
//
// Only net/http knows whether it gave an answer a length, so one that may be unframed is treated as such.
type framing struct {
	mayLack  bool // the answer in hand may be unframed
	finished bool // its handler has returned
	broken   bool // a write has failed
	resets   bool // the socket is set to
}

// beforeWrite spares an answer that is written after its handler, as a small one is, two system calls.
func (c *http1Conn) beforeWrite() {
	if u := &c.framing; u.mayLack && !u.finished && !u.resets {
		u.resets = true
		c.Wire().ResetOnClose(true)
	}
}

// endFraming follows the last write of an answer, and reports false if the connection has to be reset.
func (c *http1Conn) endFraming() (whole bool) {
	u := c.framing
	c.framing = framing{}
	whole = !u.mayLack || u.finished && !u.broken && !c.Wire().Stalled()
	if u.resets == whole {
		c.Wire().ResetOnClose(!whole)
	}
	return whole
}
