package httpserver

import (
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/cacheopt/background"
)

// A conn is a client's connection as fasthttp sees it.
//
// # A connection's life
//
// Most of the time a connection is idle, and then it is only this struct and a descriptor, so what few
// connections need belongs behind a pointer. It has a goroutine and buffers just while it has something to say:
//
//		accept ──► parked ──ready──► queued ──► serve: fasthttp reads, handles, writes ─┬─► closed
//		              ▲                                                                 ├─► lingering ──► closed
//		              └────────────── no next request has arrived ──────────────────────┴─► hijacked ───► closed
//
//	 1. The accept loop counts it against worker_connections and parks it.
//	 2. When bytes come, the [poller] queues it, and one of the [runners] calls serve.
//	 3. serve calls [conn.greet], the first time, and then fasthttp's ServeConn. That reads through
//	    [conn.Read] and calls [Server.handle] for each request.
//	 4. Within a request, reads and writes block as on any net.Conn. The runner then sleeps with the
//	    connection, and another takes over the queue.
//	 5. Between requests a read does not block. If nothing has arrived, it tells fasthttp that the stream
//	    has ended. fasthttp returns its buffers to their pools and calls Close, which this once does
//	    nothing, and serve parks the connection again.
//	 6. Any other return of ServeConn is the end. serve lingers if the client may still be sending, and
//	    releases the connection. A hijacked one is released by its Close, or when its hijacker returns.
//
// A transport that cannot park blocks in step 5 too, and so stays within one call of serve.
//
// If the server has an http.Handler, or the client speaks HTTP/2, net/http takes the connection over
// after the greeting, and it never parks again: see [conn.handToNetHTTP].
//
// # Invariants
//
//   - A connection is parked, or queued, or has one owner: the goroutine in serve, or after it the
//     hijacker's. The fields that name no guard are the owner's. Parking is the last thing that an owner does.
//   - A parked connection has no byte in any buffer that would make it ready. fasthttp's is empty,
//     because it asked for the first byte of a request, and TLS holds at most a part of a record, because
//     it asked the socket for more.
//   - Whenever the server waits for the client, a [wait] says until when. While a handler runs there is
//     none, unless it reads a body as it comes, so no timeout or eviction cuts a handler.
//   - Only the owner releases. Everybody else, the sweep included, ends a connection by making its read
//     return, so nothing is freed under a request.
//
// # Why it is hard
//
// fasthttp is built to keep a connection for life, and does not say why it reads or closes. Read infers
// the first from the phase and from the room in the buffer. Close cannot tell fasthttp's call from the
// app's, so the ending says what either should do.
//
// The obvious design, a goroutine that blocks on each connection, is the plain transport. With a thousand
// connections each stack and buffer is cold by the time its turn comes, and a request costs much more.
// Keeping one call of ServeConn for each runner, and changing the socket beneath it, would save a little more,
// but a handler that outlived its request would then hold another client's connection.
type conn struct {
	net.Conn // the wire, or TLS over it
	wire     wire
	tls      *tlsSession
	parker   parker // the transport, if it can park
	server   *Server

	identity identity
	phase    phase
	greeting greeting
	lines    boundary // where reads stop at the end of each head
	trusted  bool     // its peer may name each request's client in a header
	served   bool     // a request's head has come in
	endsLine bool     // the last read ended with CRLF
	readLate bool     // bytes came after the drain had lasted keepalive_min_timeout
	unread   int      // bytes that fasthttp holds beyond the requests it has handled
	ahead    []byte   // read from Conn, and not yet passed on
	since    instant  // when the wait for this request began; zero if it has not
	headDue  instant  // of the head that is arriving in pieces; zero otherwise
	remote   string   // the client's address, once the access log has asked
	metered  *entry   // the request in hand, if the access log counts its answer's bytes
	unframed func()   // gives up an HTTP/1.0 stream, if fasthttp never gets as far as starting it

	upload  *upload      // the body of the request in hand, if the handler reads it as it comes
	loan    *loan        // the request in hand, if background loads may see it; changed under mu
	proxied *net.TCPAddr // the client, if a PROXY header was believed

	request  atomic.Pointer[entry]          // the one in hand, unless it is [underway]
	batch    atomic.Pointer[batch]          // changed under the batch's mutex
	context  atomic.Pointer[requestContext] // changed under mu
	http2    atomic.Pointer[http2Watch]     // nil for HTTP/1
	ending   atomic.Uint32
	refusal  atomic.Int32 // the status that the head in hand has earned, or 0: see [vetHead]
	released atomic.Bool

	mu              sync.Mutex // guards the next four
	interrupted     bool
	hasReadDeadline bool // the app's, or that of an interruption
	wait            wait
	keptDeadline    *time.Time // see keepReadDeadline

	queued     //nolint:unused,nolintlint // its place among the connections that wait for a runner, where there are runners
	index  int // in server.conns, and guarded by server.mu
}

func newConn(s *Server, t transport, l *Listener) *conn {
	c := &conn{wire: wire{transport: t, server: s, underTLS: l.tls}, server: s, since: now()}
	c.greeting = greeting{proxyHeader: l.ProxyProtocol, handshake: l.tls, sniff: s.cfg.Limits.HTTP2 && !l.tls}
	c.trusted = s.believesRequestHeader(t.RemoteAddr())
	c.parker, _ = t.(parker)
	c.Conn = &c.wire
	if l.tls {
		c.tls = &tlsSession{Conn: tls.Server(&c.wire, s.cfg.TLS)}
		c.Conn = c.tls.Conn
	}
	return c
}

// begin waits for the connection's first request, and returns at once.
func (c *conn) begin() {
	if c.parker == nil {
		go func() {
			background.EnterHandlers()
			defer background.LeaveHandlers()
			c.serve()
		}()
		return
	}
	c.beginWait(c.requestWait())
	c.parker.park(c)
}

// serve owns the connection from its next byte until it ends, parks or is hijacked.
func (c *conn) serve() {
	interrupted := c.endWait()
	if interrupted && !c.wire.pending() {
		c.release()
		return
	}
	err := errUnwound // as it stays after a panic or a Goexit
	defer func() {
		// fasthttp also calls the app outside the handler: it closes user values and body streams.
		cause := recover()
		if cause != nil {
			c.server.logPanic("serving a connection panicked", cause, "", "")
		}
		c.afterServing(err)
	}()
	c.ending.Store(closeNow)
	http2 := false
	if c.greeting != (greeting{}) {
		var greetErr error
		if http2, greetErr = c.greet(); greetErr != nil {
			err = greetErr
			return
		}
	}
	switch {
	case http2 || c.server.cfg.HTTP != nil:
		c.handToNetHTTP(http2)
		err = errHandedOver
	case c.tls == nil:
		err = c.serveFastHTTP(plainConn{c})
	default:
		err = c.serveFastHTTP(tlsConn{c})
	}
}

// SetReadDeadline sets the app's deadline, which lasts until the server next waits for the client.
func (c *conn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.hasReadDeadline = true
	return c.wire.SetReadDeadline(t)
}

var buffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}
