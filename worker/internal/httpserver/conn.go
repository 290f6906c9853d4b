package httpserver

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/worker/internal/httpserver/socket"
	"github.com/prong/prong/worker/internal/tlsserver"
)

// A Conn is a client's connection. As a net.Conn it is the plain text, above TLS, and its Read has no timeout.
//
// # A connection's life
//
// Most of the time a connection is idle, and then it is only this struct, its session and a socket, so what
// few connections need belongs behind a pointer. It has a goroutine and buffers just while it has something to say:
//
//		accept ──► parked ──ready──► queued ──► the session reads, handles, writes ─┬─► released
//		              ▲                                                             ├─► lingering ──► released
//		              └────────────── no next request has arrived ──────────────────┴─► hijacked ───► released
//
//	 1. The accept loop counts it against worker_connections and parks it.
//	 2. When bytes come, package socket queues it, and a runner calls [Conn.Resume].
//	 3. The first time, that greets the client and has the [Protocol] open a [Session]. It then has the session serve.
//	 4. Within a request, reads and writes block as on any net.Conn. The runner then sleeps with the
//	    connection, and another takes over the queue.
//	 5. Between requests [Conn.ReadFirst] does not block. If nothing has arrived, the session gives up
//	    its buffers and parks the connection again.
//	 6. At the end the session lingers, if the client may still be sending, and releases the connection.
//
// A socket that cannot park blocks in step 5 too, and so stays within one call of Resume. net/http keeps
// a goroutine for each connection, so its sessions never park.
//
// The obvious design, a goroutine that blocks on each connection, is the plain socket. With a thousand
// connections each stack and buffer is cold by the time its turn comes, and a request costs much more.
//
// # Invariants
//
//   - A connection is parked, or queued, or has one owner: the goroutine in Resume, or one that the session
//     has handed it to. The fields that name no guard are the owner's. Parking is the last thing that an owner does.
//   - A parked connection has no byte in any buffer that would make it ready. The session's is empty,
//     because it asked for the first byte of a request, and TLS holds at most a part of a record, because
//     it asked the socket for more.
//   - Whenever the server waits for the client, a [wait] says until when. While a handler runs there is
//     none, unless it reads a body as it comes, so no timeout or eviction cuts a handler.
//   - Only the owner releases. Everybody else, the sweep included, ends a connection by making its read
//     return, so nothing is freed under a request.
type Conn struct {
	wire    Wire
	tls     *tlsserver.Session // nil until the handshake
	server  *Server
	session Session // nil until the greeting is over; set under mu

	since           Instant      // when the wait for this request began; zero if it has not
	headDue         Instant      // of the head that is arriving in pieces; zero otherwise
	proxied         *net.TCPAddr // the client, if a PROXY header was believed
	host            string       // of RemoteAddr, if there is an access log; fixed by the greeting
	owesProxyHeader bool
	trusted         bool // its peer is a proxy that may name the client
	served          bool // a request's head has come in, or HTTP/2's preface
	readLate        bool // see CheckLateness

	interrupted     bool // guarded by mu, like the next
	hasReadDeadline bool // the app's, or that of an interruption

	mu           sync.Mutex // guards those and the next two
	wait         wait
	keptDeadline *time.Time // see KeepReadDeadline

	request  atomic.Pointer[Entry] // the one in hand, unless it is [underway]
	released atomic.Bool
	index    int32 // in server.conns, and guarded by server.mu
}

func newConn(s *Server, accepted socket.Socket, l *Listener) *Conn {
	c := &Conn{server: s, since: Now(), owesProxyHeader: l.ProxyProtocol, trusted: s.cfg.Limits.RealIP.Trusts(accepted.RemoteAddr())}
	c.wire = Wire{Socket: accepted, conn: c, underTLS: l.tls}
	return c
}

// Resume is for package socket. It owns the connection from its next byte until the session lets go.
func (c *Conn) Resume() {
	switch interrupted := c.EndWait(); {
	case interrupted && !c.wire.Pending():
		c.Release(nil)
	case c.session != nil || c.open():
		c.session.Serve()
	}
}

// Park follows [ErrParks].
func (c *Conn) Park() { c.wire.Park(c) }

// Server returns the server that accepted the connection.
func (c *Conn) Server() *Server { return c.server }

// Wire returns the socket beneath TLS. Closing that cuts the connection with no goodbye.
func (c *Conn) Wire() *Wire { return &c.wire }

// Text is the wire, or TLS over it. Using it spares a call around a system call, where each return is costly.
func (c *Conn) Text() net.Conn {
	if c.tls != nil {
		return c.tls.Conn
	}
	return &c.wire
}

func (c *Conn) Read(p []byte) (int, error)  { return c.Text().Read(p) }
func (c *Conn) Write(p []byte) (int, error) { return c.Text().Write(p) }
func (c *Conn) LocalAddr() net.Addr         { return c.wire.LocalAddr() }

// SetWriteDeadline sets the app's deadline, in place of send_timeout.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.wire.SetWriteDeadline(t) }

// SetReadDeadline sets the app's deadline, which lasts until the server next waits for the client.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.hasReadDeadline = true
	return c.wire.SetReadDeadline(t)
}

// SetDeadline sets both of the app's deadlines.
func (c *Conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// Send is io.Copy for a connection without TLS. A file passes by the writer, and goes with sendfile.
func (c *Conn) Send(to io.Writer, r io.Reader) (n int64, passedBy bool, err error) {
	if n, err = c.wire.sendIfFile(r); n > 0 || !errors.Is(err, errors.ErrUnsupported) {
		return n, true, err
	}
	n, err = Copy(to, r)
	return n, false, err
}

// Copy is io.Copy with a buffer from a pool.
func Copy(to io.Writer, r io.Reader) (int64, error) {
	buf := buffers.Get().(*[32 << 10]byte)
	defer buffers.Put(buf)
	return io.CopyBuffer(to, r, buf[:])
}

var buffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// HalfClose tells the client that nothing more will come, and leaves the socket open for reading.
func (c *Conn) HalfClose() {
	if c.wire.Stalled() {
		c.wire.Close()
		return
	}
	if c.tls != nil {
		_ = c.tls.CloseWrite() // fails before a handshake, when there is nothing to end
	}
	_ = c.wire.CloseWrite() // fails if the client has gone, which is as good
}

// Linger follows HalfClose, and discards what the client still sends. Closing over unread bytes
// would reset the connection, and a reset can destroy an answer before the client has read it.
func (c *Conn) Linger() {
	// The wait is for one byte, so that a silent client holds no buffer.
	first := make([]byte, 1)
	for start := Now(); Now() < start.Add(lingerAtMost); {
		if _, _, err := c.readWithin(waitUntil(start, Now().Add(lingerSilence)), &c.wire, first); err != nil {
			return
		}
		if c.wire.Pending() {
			buf := buffers.Get().(*[32 << 10]byte)
			_, _ = c.wire.Read(buf[:]) // the next read meets the same error
			buffers.Put(buf)
		}
	}
}

// Close closes the socket, on any goroutine. The connection keeps its place until it is released.
func (c *Conn) Close() error {
	if c.wire.Stalled() {
		return c.wire.Close() // TLS would wait to say goodbye
	}
	return c.Text().Close()
}

// Release closes the connection and gives up its place. Only the first call counts. A cause is logged
// quietly: nearly always it lies with the client, and a client must not be able to fill the log.
func (c *Conn) Release(cause error) {
	if cause != nil && !errors.Is(cause, io.EOF) {
		c.server.cfg.Log.Debug("a connection failed", "client", c.RemoteAddr().String(), "error", cause)
	}
	if c.released.CompareAndSwap(false, true) {
		c.Close()
		c.server.forget(c)
	}
}

// IsReleased may be asked on any goroutine.
func (c *Conn) IsReleased() bool { return c.released.Load() }
