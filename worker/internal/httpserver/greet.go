package httpserver

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/worker/internal/realip"
	"github.com/prong/prong/worker/internal/tlsserver"
)

// open greets the client and gives the connection its session. If it reports false, the connection
// has been parked or released.
func (c *Conn) open() (opened bool) {
	var err error
	defer func() {
		if cause := recover(); cause != nil {
			c.server.LogPanic("serving a connection panicked", cause, "", "")
		}
		if errors.Is(err, ErrParks) {
			c.Park()
		} else if !opened {
			c.Release(err)
		}
	}()
	http2, ahead, err := c.greet()
	if err != nil {
		return false
	}
	if c.server.cfg.Access != nil {
		c.host = c.hostOf(c.RemoteAddr())
	}
	if http2 { // its preface is awaited like a request
		c.wire.heard = Now()
		c.beginWait(c.requestWait())
	}
	session := c.server.protocol.Open(c, http2, ahead)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.session = session
	return true
}

// greet does what is left of the greeting, and reports whether the client speaks HTTP/2. The steps are a
// PROXY header, and then a TLS handshake or a look for HTTP/2's preface, which under TLS is ALPN's job.
//
// Until the first byte of each step the client is idle: a drain does not wait long for it, and it
// may be parked. greet then gives ErrParks, and is called again when the client speaks. All steps and
// the first request's head share one client_header_timeout.
func (c *Conn) greet() (http2 bool, ahead []byte, err error) {
	if c.owesProxyHeader {
		if err := c.readProxyHeader(); err != nil {
			return false, nil, err
		}
		c.owesProxyHeader = false
	}
	switch {
	case c.wire.underTLS:
		if err := c.shakeHands(); err != nil {
			return false, nil, err
		}
		protocol := c.tls.ConnectionState().NegotiatedProtocol
		if protocol != "" && !tlsserver.IsHTTP(protocol) {
			return false, nil, io.EOF // as with acme-tls/1, the handshake was all that the client came for
		}
		return protocol == "h2", nil, nil
	case c.server.cfg.Limits.HTTP2:
		return c.sniff()
	}
	return false, nil, nil
}

// awaitSpeech returns once the wire has a byte to give.
func (c *Conn) awaitSpeech() error {
	_, err := c.ReadFirst(c.wire.first[:])
	c.wire.holdsFirst = err == nil
	return err
}

// greetingReader reads the wire for as long as the greeting may last.
type greetingReader struct{ *Conn }

func (c greetingReader) Read(p []byte) (int, error) { return c.ReadHead(p) }

func (c *Conn) readProxyHeader() error {
	if err := c.awaitSpeech(); err != nil {
		return err // a check that the port is open says nothing, and is not worth a line
	}
	client, err := realip.ReadProxyHeader(greetingReader{c})
	if err != nil {
		c.server.cfg.Metrics.Rejected()
		c.server.warnOfProxyHeader(c.wire.RemoteAddr(), err)
		return err
	}
	if client.IsValid() && c.trusted && c.server.cfg.Limits.RealIP.Header == config.ProxyProtocolHeader {
		c.proxied = net.TCPAddrFromAddrPort(client)
	}
	return nil
}

func (s *Server) warnOfProxyHeader(peer net.Addr, err error) {
	if skipped, due := s.proxyWarnings.Admit(); due {
		s.cfg.Log.Warn("a connection to a proxy_protocol listener had no PROXY header, or a bad or slow one",
			"peer", peer.String(), "error", err, "skipped", skipped)
	}
}

// clientWire shows the app's TLS callbacks the address that a PROXY header gave.
type clientWire struct{ *Wire }

func (w clientWire) RemoteAddr() net.Addr { return w.conn.RemoteAddr() }

func (c *Conn) shakeHands() error {
	if err := c.awaitSpeech(); err != nil {
		return err
	}
	c.tls = new(tlsserver.Session)
	c.beginWait(c.waitIn(InHead, c.since))
	err := c.server.cfg.TLS.Shake(c.tls, clientWire{&c.wire}, time.Duration(c.Due(InHead, c.since)-Now()))
	c.EndWait()
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
		const why = "400 this port speaks HTTPS\n"
		c.LogUnreadable(400, len(why))
		_, _ = io.WriteString(&c.wire, "HTTP/1.0 400 Bad Request\r\n\r\n"+why) // a courtesy
		c.HalfClose()
		c.Linger()
	}
	return err
}

// sniff reads until the client's bytes do or cannot begin HTTP/2's preface, and returns them.
func (c *Conn) sniff() (http2 bool, ahead []byte, err error) {
	const preface = "PRI " // a method that is reserved for it
	buf := make([]byte, 512)
	n, err := c.ReadFirst(buf)
	if err != nil {
		return false, nil, err
	}
	for n < len(preface) && strings.HasPrefix(preface, string(buf[:n])) {
		more, err := c.ReadHead(buf[n:])
		if err != nil {
			break // HTTP/1 meets the same error, and knows what to answer
		}
		n += more
	}
	return strings.HasPrefix(string(buf[:n]), preface), buf[:n], nil
}
