package nethttp

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prong/prong/worker/internal/httpserver"
)

// An http2Conn is an HTTP/2 connection as net/http sees it.
//
// # Draining
//
// net/http's own GOAWAY names the last stream that it has seen. A request that is on its way at
// that moment is refused, and fails unless its client retries. No moment is safe, since only the
// client knows what it has sent. So a drain takes the two steps of RFC 9113, section 6.8:
//
//  1. This type slips a GOAWAY in between net/http's frames. It names the highest possible stream, so
//     it refuses nothing, but the client opens no more. Most clients close once they have their answers.
//  2. After keepalive_min_timeout, whatever was on its way has come. net/http then sends its own GOAWAY,
//     finishes the open streams and closes.
//
// The first step waits until the connection is keepalive_min_timeout old. A client that came for one
// batch of requests, and cannot connect again, thus has that long to send them.
type http2Conn struct {
	*conn
	carrier    Carrier // nil if there is an http.Handler
	tlsInfo    *tls.ConnectionState
	began      time.Time
	open       context.Context // ends at Close
	markClosed context.CancelFunc

	watch  http2Watch
	bodies bodyShare

	closing sync.Mutex // held to close, and to begin or end a wait, so that none outlasts the close

	handlers sync.RWMutex // each holds it for reading; unlike a WaitGroup, it may be joined while end waits

	reading sync.Mutex // held throughout a read
	in      *bufio.Reader

	out coalescer

	writing    sync.Mutex // guards the rest; the watch's account of what was sent changes only under it
	started    bool       // net/http has written its first frame
	owesGoAway bool
}

func newHTTP2Conn(under *conn, ahead []byte) *http2Conn {
	c := &http2Conn{conn: under, began: time.Now()}
	c.open, c.markClosed = context.WithCancel(context.Background())
	c.watch.init(c)
	c.bodies.init(c.protocol.cfg.Limits.ClientMaxBodySize)
	c.in = bufio.NewReader(io.TeeReader(io.MultiReader(bytes.NewReader(ahead), c.Conn), &c.watch)) // net/http reads each frame in two parts
	c.out = coalescer{to: c.Conn, broken: func() { c.Close() }}
	if c.HasTLS() {
		c.tlsInfo = new(c.TLSState())
	}
	if c.protocol.handler == nil {
		c.carrier = c.protocol.newCarrier()
	}
	c.std.Protocols.SetUnencryptedHTTP2(true)
	c.std.Handler, c.std.ConnState, c.std.HTTP2 = c, c.onState, &http2Config
	// net/http refuses a head past its own limit unseen. With room to spare, most reach the access log.
	c.std.MaxHeaderBytes = 2 * c.Server().HeadLimit()
	return c
}

var _ httpserver.Multiplexer = (*http2Conn)(nil)

func (c *http2Conn) Serve() { handOver(&c.std, c) }

// onState has the core wait while no stream is open. The watch ends an idle connection sooner, with a GOAWAY.
func (c *http2Conn) onState(_ net.Conn, state http.ConnState) {
	c.closing.Lock()
	defer c.closing.Unlock()
	switch {
	case c.open.Err() != nil:
	case state == http.StateActive:
		c.watch.setIdleDue(0)
		c.EndWait()
	case state == http.StateIdle:
		c.watch.setIdleDue(c.BeginIdle())
	}
}

func (c *http2Conn) Read(p []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	if c.open.Err() != nil {
		return 0, net.ErrClosed
	}
	n, err := c.in.Read(p)
	if err == nil {
		return n, nil
	}
	c.lingers.Store(false) // the client has left, or has been silent for too long
	return n, err
}

func (c *http2Conn) SetReadDeadline(t time.Time) error { return c.KeepReadDeadline(t) }

func (c *http2Conn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if !c.started {
		// Not sooner: a GOAWAY may not be the first frame, and Shutdown would not yet find the connection.
		c.started = true
		c.lingers.Store(true)
		go c.awaitDrain()
	}
	c.watch.send(p)
	n, err := c.out.Write(p)
	c.sendGoAwayIfDue()
	return n, err
}

func (c *http2Conn) awaitDrain() {
	select {
	case <-c.Server().Draining():
	case <-c.open.Done():
		return
	}
	grace := c.Server().Grace()
	if !c.survives(grace - time.Since(c.began)) {
		return
	}
	c.writing.Lock()
	c.owesGoAway = true
	c.sendGoAwayIfDue()
	c.writing.Unlock()
	if c.survives(grace) {
		c.goAway()
	}
}

// goAway has net/http send its GOAWAY, finish the open streams and close.
func (c *http2Conn) goAway() {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	_ = c.std.Shutdown(ended) // it begins the shutdown, and says that it did not wait for the end
}

// survives waits, and reports false at once if the connection closes.
func (c *http2Conn) survives(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-c.open.Done():
		return false
	}
}

// quietBeforeGoAway keeps the notice out of the read in which a client gets its answers. Clients built
// on nghttp2 queue the next request as each answer ends, and fail those that a GOAWAY finds in the queue.
const quietBeforeGoAway = 25 * time.Millisecond

// sendGoAwayIfDue needs c.writing.
func (c *http2Conn) sendGoAwayIfDue() {
	frames := &c.watch.flow.out
	if !c.owesGoAway || !frames.isBetween() {
		return
	}
	c.owesGoAway = false
	if !frames.sawGoAway { // a later one may not name a higher stream
		_ = c.out.flush() // net/http's next write meets the same error
		time.Sleep(quietBeforeGoAway)
		_, _ = c.out.Write(goAwayNotice) // likewise
	}
}

// Close returns at once, since net/http calls it on the goroutine that serves all the streams.
func (c *http2Conn) Close() error {
	c.closing.Lock()
	defer c.closing.Unlock()
	if c.open.Err() == nil {
		c.markClosed()
		c.watch.stop()
		c.EndWait()
		go c.end()
	}
	return nil
}

// end lingers, since a client goes on sending while it receives: it makes room in its windows.
// As on HTTP/1, the connection keeps its place until its handlers have returned. Otherwise a drain
// would end under them, and clients that leave could start any number of them.
func (c *http2Conn) end() {
	_ = c.out.flush() // it fails if the client has gone, or at send_timeout
	if c.lingers.Load() {
		c.HalfClose()
		c.StopReader(&c.reading)
		c.Linger()
	}
	c.Conn.Close()
	c.handlers.Lock()
	c.Release(nil)
}
