package fast

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/worker/internal/httpserver"
)

// A conn is an HTTP/1 connection as fasthttp sees it.
//
// fasthttp is built to keep a connection for life, and does not say why it reads or closes. Read infers
// the first from the phase and from the room in the buffer. To park, it tells fasthttp that the stream has
// ended. fasthttp then returns its buffers to their pools and calls Close, which this once does nothing.
// Close cannot tell fasthttp's call from the app's, so the ending says what either should do.
//
// Keeping one call of ServeConn for each runner, and changing the socket beneath it, would save a little more,
// but a handler that outlived its request would then hold another client's connection.
//
// A parked connection keeps this struct, so what few requests need is behind a pointer. The fields
// that name no guard belong to the connection's owner.
type conn struct {
	*httpserver.Conn
	server   *server
	identity identity

	ahead     []byte              // read from the client, and not yet passed on
	unread    int                 // bytes that fasthttp holds beyond the requests it has handled
	lines     httpserver.Boundary // where reads stop at the end of each head
	endsLine  bool                // the last read ended with CRLF
	phase     phase
	refusal   int16 // the status that the head in hand has earned, or 0
	ending    atomic.Uint32
	hijacking atomic.Bool // see SetDeadline

	upload   *upload // the body of the request in hand, if the handler reads it as it comes
	loan     *loan   // the request in hand, if background loads may see it
	meter    *meter  // if the access log counts the answer's bytes
	unframed func()  // gives up an HTTP/1.0 stream, if fasthttp never gets as far as starting it

	batch   atomic.Pointer[batch]          // changed under the batch's mutex
	context atomic.Pointer[requestContext] // changed under mu
	mu      sync.Mutex
}

// A phase says what a read on the connection is waiting for.
type phase uint8

const (
	idle      phase = iota // the first byte of a request
	receiving              // the rest of one
	handling               // whatever the app wants; it lasts while the answer is sent, and after a hijack
)

// The endings say what Close does, and what Serve does once fasthttp has let go.
const (
	closeNow    uint32 = iota
	closeGently        // the client may still be sending
	parking            // the next Close is fasthttp's, and the connection goes on
	parked             // that Close has come
	hijacked
)

var errUnwound = errors.New("its goroutine was unwound")

// Serve is fasthttp's ServeConn, called again after each loan.
func (c *conn) Serve() {
	err := errUnwound // as it stays after a panic or a Goexit
	seat := c.server.seat()
	seat.conn.Store(c)
	defer func() {
		seat.conn.Store(nil)
		// fasthttp also calls the app outside the handler: it closes user values and body streams.
		if cause := recover(); cause != nil {
			c.server.LogPanic("serving a connection panicked", cause, "", "")
		}
		c.afterServing(err)
	}()
	var nc net.Conn = plainConn{c}
	if c.HasTLS() {
		nc = tlsConn{c}
	}
	c.ending.Store(closeNow)
	for {
		if served := c.server.http1.ServeConn(nc); c.loan == nil || !c.loan.isHijacked {
			err = served
			return
		}
		if goesOn, answered := c.answerLoan(nc); !goesOn {
			c.Close()
			err = answered
			return
		}
		c.phase = idle
		c.endAnswer(true)
	}
}

// SetDeadline passes over the call by which fasthttp clears the deadlines before a hijack. The answer may be
// yet to be sent: it would lose the handler's deadline, and a body that it reads would lose client_body_timeout.
// And an error would keep fasthttp from starting the hijacker. They are cleared once the answer is sent.
func (c *conn) SetDeadline(t time.Time) error {
	if t.IsZero() && c.hijacking.Swap(false) {
		return nil
	}
	return c.Conn.SetDeadline(t)
}

// tlsConn has the methods by which fasthttp knows a TLS connection.
type tlsConn struct{ *conn }

func (c tlsConn) Handshake() error { return nil } // the greeting has done it

func (c tlsConn) ConnectionState() tls.ConnectionState { return c.TLSState() }

// ReadFrom lets a stream of known length pass by fasthttp's buffer once that is empty, as it does without
// TLS. So under ImmediateHeaderFlush each piece is sent as it comes.
func (c tlsConn) ReadFrom(r io.Reader) (int64, error) {
	return httpserver.Copy(c.conn, r)
}

// plainConn lets fasthttp send files with sendfile.
type plainConn struct{ *conn }

func connOf(nc net.Conn) *conn {
	if plain, isPlain := nc.(plainConn); isPlain {
		return plain.conn
	}
	return nc.(tlsConn).conn
}
