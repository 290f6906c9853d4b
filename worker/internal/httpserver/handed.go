package httpserver

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/worker/internal/httpserver/socket"
	"github.com/prong/prong/worker/internal/realip"
	"github.com/prong/prong/worker/internal/tlsserver"
)

// A handed is a connection of a [Handoff]. It lies beneath TLS, so that the app gets a real *tls.Conn,
// and keeps its place in the pool until it is closed.
type handed struct {
	net.Conn // the socket
	from     *Handoff

	// The greeting sets these.
	text    net.Conn // what Accept returns: this connection, or TLS over it
	client  net.Addr
	greeted bool

	isGiven bool // to the app; guarded by from.mu, and fixed once that has settled

	inUse   atomic.Int64 // the Instant at which the app first read or wrote
	heard   atomic.Bool  // the app has read a byte
	spoke   atomic.Bool  // the app has written
	isHTTP2 atomic.Bool  // by ALPN, or by the app's first bytes, or before those by the conf
	closed  atomic.Bool
}

// take counts a connection, and has it greeted.
func (h *Handoff) take(accepted socket.Socket, l *Listener) {
	s, c := h.server, &handed{Conn: accepted, from: h, client: accepted.RemoteAddr()}
	c.text = c
	c.isHTTP2.Store(s.cfg.Limits.HTTP2)
	s.cfg.Metrics.Opened()
	s.serving.Add(1)
	s.cfg.Pool.count(+1)
	h.mu.Lock()
	h.conns[c] = struct{}{}
	h.mu.Unlock()
	if !l.ProxyProtocol && !l.tls {
		c.greeted = true
		h.offer(c)
		return
	}
	go func() {
		defer func() {
			if cause := recover(); cause != nil { // the handshake calls the app's functions
				s.LogPanic("serving a connection panicked", cause, "", "")
			}
			if !c.greeted {
				c.Close()
			}
		}()
		if err := c.greet(l); err == nil {
			c.greeted = true
			h.offer(c)
		} else if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
			s.cfg.Metrics.Rejected()
			s.cfg.Log.Debug("a connection failed", "client", c.client.String(), "error", err)
		}
	}()
}

// greet reads the PROXY header and shakes hands, within one client_header_timeout.
func (c *handed) greet(l *Listener) error {
	s := c.from.server
	due := time.Now().Add(s.timeout(InHead))
	if err := c.SetDeadline(due); err != nil {
		return err
	}
	if l.ProxyProtocol {
		client, err := realip.ReadProxyHeader(c)
		if err != nil {
			if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
				s.warnOfProxyHeader(c.client, err)
			}
			return err
		}
		if conf := &s.cfg.Limits.RealIP; client.IsValid() && conf.Header == config.ProxyProtocolHeader && conf.Trusts(c.client) {
			c.client = net.TCPAddrFromAddrPort(client)
		}
	}
	if l.tls {
		if err := c.shakeHands(time.Until(due)); err != nil {
			return err
		}
	}
	return c.SetDeadline(noDeadline)
}

func (c *handed) shakeHands(timeout time.Duration) error {
	var session tlsserver.Session
	if err := c.from.server.cfg.TLS.Shake(&session, c, timeout); err != nil {
		return err
	}
	protocol := session.ConnectionState().NegotiatedProtocol
	if protocol == "acme-tls/1" {
		return io.EOF // the handshake was all that the client came for
	}
	c.text = session.Conn
	c.isHTTP2.Store(protocol == "h2")
	return session.Unwelcome
}

func (c *handed) Read(p []byte) (int, error) {
	c.noteUse()
	n, err := c.Conn.Read(p)
	if n > 0 && c.greeted && !c.heard.Load() {
		c.heard.Store(true)
	}
	return n, err
}

func (c *handed) Write(p []byte) (int, error) {
	c.noteUse()
	if c.greeted && c.text == c && !c.spoke.Load() {
		c.spoke.Store(true)
		c.isHTTP2.Store(beginsHTTP2(p))
	}
	return c.Conn.Write(p)
}

func (c *handed) noteUse() {
	if c.greeted && c.inUse.Load() == 0 {
		c.inUse.Store(int64(Now()))
	}
}

// beginsHTTP2 reports whether p begins with a short SETTINGS frame, which is an HTTP/2 server's first word.
func beginsHTTP2(p []byte) bool {
	const settingSize, kindFlagsAndStream = 6, "\x04\x00\x00\x00\x00\x00"
	return len(p) >= 9 && p[0] == 0 && p[1] == 0 && p[2]%settingSize == 0 && string(p[3:9]) == kindFlagsAndStream
}

// RemoteAddr is the address in a PROXY header that is believed, or else the socket's peer.
func (c *handed) RemoteAddr() net.Addr { return c.client }

// CloseWrite is that of a TCP or a unix connection.
func (c *handed) CloseWrite() error { return c.Conn.(socket.Socket).CloseWrite() }

func (c *handed) Close() error {
	err := c.Conn.Close()
	if h := c.from; c.closed.CompareAndSwap(false, true) {
		h.mu.Lock()
		delete(h.conns, c)
		h.mu.Unlock()
		h.server.cfg.Pool.count(-1)
		h.server.cfg.Metrics.Closed()
		h.server.serving.Done()
	}
	return err
}
