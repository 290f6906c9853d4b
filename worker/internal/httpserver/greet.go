package httpserver

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"strings"

	"github.com/prong/prong/worker/internal/realip"
)

// greeting is what a connection has yet to do before its first request, in this order.
type greeting struct {
	proxyHeader bool
	handshake   bool
	sniff       bool // see whether it opens with HTTP/2's preface, which under TLS is ALPN's job
}

// greet does what is left of the greeting, and reports whether the client speaks HTTP/2.
//
// Until the first byte of each step the client is idle: a drain does not wait long for it, and it
// may be parked. greet then gives io.EOF, and is called again when the client speaks. All steps and
// the first request's head share one client_header_timeout.
func (c *conn) greet() (http2 bool, err error) {
	if c.greeting.proxyHeader {
		if err := c.readProxyHeader(); err != nil {
			return false, err
		}
		c.greeting.proxyHeader = false
	}
	switch {
	case c.greeting.handshake:
		if err := c.shakeHands(); err != nil {
			return false, err
		}
		c.checkCertificate()
		http2 = c.tls.ConnectionState().NegotiatedProtocol == "h2"
	case c.greeting.sniff:
		if http2, err = c.sniff(); err != nil {
			return false, err
		}
	}
	c.greeting = greeting{}
	return http2, nil
}

// awaitSpeech returns once the wire has a byte to give.
func (c *conn) awaitSpeech() error {
	_, err := c.readFirst(&c.wire, c.wire.first[:])
	c.wire.holdsFirst = err == nil
	return err
}

// greetingReader reads the wire for as long as the greeting may last.
type greetingReader struct{ *conn }

func (c greetingReader) Read(p []byte) (int, error) {
	w := c.greetingWait()
	if now() >= w.due && !c.wire.holdsFirst && !c.wire.pending() {
		return 0, os.ErrDeadlineExceeded
	}
	return c.readWithin(w, &c.wire, p)
}

func (c *conn) readProxyHeader() error {
	if err := c.awaitSpeech(); err != nil {
		return err // a check that the port is open says nothing, and is not worth a line
	}
	client, err := realip.ReadProxyHeader(greetingReader{c})
	if err != nil {
		c.server.cfg.Metrics.Rejected()
		if skipped, due := c.server.proxyWarnings.admit(); due {
			c.server.cfg.Log.Warn("a connection to a proxy_protocol listener had no PROXY header, or a bad or slow one",
				"peer", c.wire.RemoteAddr().String(), "error", err, "skipped", skipped)
		}
		return err
	}
	if client.IsValid() && c.server.believesProxyHeader(c.wire.RemoteAddr()) {
		c.proxied = net.TCPAddrFromAddrPort(client)
	}
	return nil
}

func (c *conn) shakeHands() error {
	if err := c.awaitSpeech(); err != nil {
		return err
	}
	c.beginWait(c.greetingWait())
	err := c.tls.Handshake()
	c.endWait()
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
		const why = "400 this port speaks HTTPS\n"
		c.server.logRefusal(c.bareLine(), 400, len(why))
		_, _ = io.WriteString(&c.wire, "HTTP/1.0 400 Bad Request\r\n\r\n"+why) // a courtesy
		c.ending.Store(closeGently)
		_ = c.endStream() // lingering ends at once if that failed
	}
	return err
}

// sniff reads until the client's bytes do or cannot begin HTTP/2's preface, and leaves them to be read again.
func (c *conn) sniff() (http2 bool, err error) {
	const preface = "PRI " // a method that is reserved for it
	buf := make([]byte, 512)
	n, err := c.readFirst(&c.wire, buf)
	if err != nil {
		return false, err
	}
	for n < len(preface) && strings.HasPrefix(preface, string(buf[:n])) {
		more, err := greetingReader{c}.Read(buf[n:])
		if err != nil {
			break // HTTP/1 meets the same error, and knows what to answer
		}
		n += more
	}
	c.ahead = buf[:n]
	return strings.HasPrefix(string(c.ahead), preface), nil
}
