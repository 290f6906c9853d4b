package httpserver

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"sync"
	"time"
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
	std     *http.Server
	tlsInfo *tls.ConnectionState
	began   time.Time
	closed  chan struct{}

	watch  http2Watch
	bodies bodyShare

	state    sync.Mutex // held to close, and to begin or end a wait, so that none outlasts the close
	sawFirst bool       // net/http has read the preface; guarded by state

	handlers sync.RWMutex // each holds it for reading; unlike a WaitGroup, it may be joined while end waits

	reading sync.Mutex // held throughout a read
	in      *bufio.Reader

	out gatherer

	writing    sync.Mutex // guards the rest; the watch's account of what was sent changes only under it
	started    bool       // net/http has written its first frame
	owesGoAway bool
}

func newHTTP2Conn(under *conn, std *http.Server) net.Conn {
	c := &http2Conn{conn: under, std: std, began: time.Now(), closed: make(chan struct{})}
	c.watch.init(c)
	c.bodies.init(c.server.cfg.Limits.ClientMaxBodySize)
	under.http2.Store(&c.watch)
	c.in = bufio.NewReader(watchedReader{io.MultiReader(bytes.NewReader(c.ahead), under.Conn), &c.watch}) // net/http reads each frame in two parts
	c.ahead = nil
	c.out = gatherer{to: under.Conn, broken: func() { c.Close() }}
	if c.tls != nil {
		c.tlsInfo = new(c.tlsState())
	}
	std.Protocols.SetUnencryptedHTTP2(true)
	std.Handler, std.ConnState = c, c.noteState
	std.HTTP2 = newHTTP2Config()
	// net/http refuses a head past its own limit unseen. With room to spare, most reach the access log.
	std.MaxHeaderBytes = 2 * c.server.headLimit()
	return c
}

// A watchedReader shows the watch all that the client sends.
type watchedReader struct {
	from  io.Reader
	watch *http2Watch
}

func (r watchedReader) Read(p []byte) (int, error) {
	n, err := r.from.Read(p)
	r.watch.receive(p[:n])
	return n, err
}

func (c *http2Conn) idleTimeout() time.Duration {
	return cmp.Or(c.server.cfg.Limits.KeepaliveTimeout, time.Second)
}

// noteState records a wait while no stream is open. That limits the time for the preface, and lets
// a full worker evict the connection. An idle one is ended sooner, with a GOAWAY, by the watch.
func (c *http2Conn) noteState(_ net.Conn, state http.ConnState) {
	c.state.Lock()
	defer c.state.Unlock()
	if c.isClosed() {
		return
	}
	switch state {
	case http.StateNew:
		c.wire.heard = now() // the greeting has just ended
		c.beginWait(c.requestWait())
	case http.StateActive:
		c.watch.setIdleDue(0)
		c.endWait()
	case http.StateIdle:
		start := now()
		due := start.add(c.idleTimeout())
		if !c.sawFirst {
			c.sawFirst, due = true, c.greetingWait().due
		}
		c.watch.setIdleDue(due)
		c.beginWait(waitUntil(start, due.add(lingerAtMost)))
	}
}

func (c *http2Conn) isClosed() bool {
	select {
	case <-c.closed:
		return true
	default:
		return false
	}
}

func (c *http2Conn) Read(p []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	if c.isClosed() {
		return 0, net.ErrClosed
	}
	n, err := c.in.Read(p)
	if err == nil {
		return n, nil
	}
	c.ending.Store(closeNow) // the client has left, or has been silent for too long
	return n, err
}

func (c *http2Conn) SetReadDeadline(t time.Time) error { return c.keepReadDeadline(t) }

func (c *http2Conn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if !c.started {
		// Not sooner: a GOAWAY may not be the first frame, and Shutdown would not yet find the connection.
		c.started = true
		c.ending.Store(closeGently)
		go c.awaitDrain()
	}
	c.watch.send(p)
	n, err := c.out.Write(p)
	c.sendGoAwayIfDue()
	return n, err
}

func (c *http2Conn) awaitDrain() {
	select {
	case <-c.server.stop:
	case <-c.closed:
		return
	}
	grace := c.server.cfg.Limits.KeepaliveMinTimeout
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
	case <-c.closed:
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
	c.state.Lock()
	defer c.state.Unlock()
	if !c.isClosed() {
		close(c.closed)
		c.watch.stop()
		c.endWait()
		go c.end()
	}
	return nil
}

// end lingers, since a client goes on sending while it receives: it makes room in its windows.
// As on HTTP/1, the connection keeps its place until its handlers have returned. Otherwise a drain
// would end under them, and clients that leave could start any number of them.
func (c *http2Conn) end() {
	_ = c.out.flush() // it fails if the client has gone, or at send_timeout
	if c.ending.Load() == closeGently {
		_ = c.endStream() // lingering ends at once if that failed
		c.stopReader(&c.reading)
		c.linger()
	}
	c.closeSocket()
	c.handlers.Lock()
	c.release()
}
