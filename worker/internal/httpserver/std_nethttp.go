package httpserver

import (
	"bytes"
	"log"
	"log/slog"
	"net"
	"net/http"
)

// handToNetHTTP gives a connection that has been greeted to net/http, which owns it from then on.
//
// Each connection gets an http.Server of its own. That is a small struct, and with it the hooks know their
// connection without a look-up, and Shutdown can be aimed at one HTTP/2 connection. The server is given
// the plain text, with TLS beneath it, so that [http1Conn] and [http2Conn] see what passes. It is given
// none of net/http's ReadTimeout and WriteTimeout, which limit whole requests and would cut a long stream.
func (c *conn) handToNetHTTP(http2 bool) {
	c.ending.Store(closeNow)
	std := &http.Server{
		Protocols:                    new(http.Protocols),
		ErrorLog:                     c.server.netHTTPLog,
		DisableGeneralOptionsHandler: true, // see exchange.admit
	}
	var given net.Conn
	if http2 {
		given = newHTTP2Conn(c, std)
	} else {
		given = newHTTP1Conn(c, std)
	}
	_ = std.Serve(&oneConn{given, c.LocalAddr()}) // it starts the connection's goroutine, and finds no second one
}

// oneConn is a listener with a single connection.
type oneConn struct {
	conn net.Conn
	addr net.Addr
}

func (l *oneConn) Accept() (net.Conn, error) {
	c := l.conn
	l.conn = nil
	if c == nil {
		return nil, net.ErrClosed
	}
	return c, nil
}

func (l *oneConn) Addr() net.Addr { return l.addr }
func (l *oneConn) Close() error   { return nil }

// netHTTPLog is what net/http's own messages are written to.
type netHTTPLog struct{ log *slog.Logger }

func newNetHTTPLog(to *slog.Logger) *log.Logger { return log.New(netHTTPLog{to}, "", 0) }

// Write warns of a handler's mistakes, which begin with "http: ". The rest is about what clients
// sent, and a client must not be able to fill the log.
func (l netHTTPLog) Write(line []byte) (int, error) {
	message := string(bytes.TrimSpace(line))
	if bytes.HasPrefix(line, []byte("http: ")) {
		l.log.Warn(message)
	} else {
		l.log.Debug(message)
	}
	return len(line), nil
}
