// Package nethttp is the [httpserver.Protocol] that net/http speaks: HTTP/1 for an http.Handler, and
// HTTP/2 for either kind of handler. A request passes these in turn:
//
//  1. An [http1Conn] or an [http2Conn] is the connection as net/http is given it.
//  2. Its ServeHTTP, in http1request.go or http2request.go, makes an [exchange].
//  3. The exchange applies the limits and calls the handler, or a [Carrier].
//  4. The answer goes through the methods in writer.go.
//
// An [http2Watch] applies the core's timeouts to each stream, and a [bodyShare] bounds the streams' bodies.
package nethttp

import (
	"bytes"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/prong/prong/worker/internal/httpserver"
)

// NewServer returns a server whose requests all go to h.
func NewServer(cfg httpserver.Config, h http.Handler) *httpserver.Server {
	return httpserver.New(cfg, &protocol{cfg: cfg, handler: h, log: log.New(errorLog{cfg.Log}, "", 0)})
}

// Carrying returns a protocol for HTTP/2 alone, which gives each connection's requests to a Carrier of its own.
func Carrying(cfg httpserver.Config, newCarrier func() Carrier) httpserver.Protocol {
	return &protocol{cfg: cfg, newCarrier: newCarrier, log: log.New(errorLog{cfg.Log}, "", 0)}
}

type protocol struct {
	cfg        httpserver.Config
	handler    http.Handler // either this is set or the next
	newCarrier func() Carrier
	log        *log.Logger
}

// Route can ask only a ServeMux, of all net/http's routers.
func (p *protocol) Route(method, host, path string) (pattern string) {
	mux, isMux := p.handler.(*http.ServeMux)
	if target, err := url.ParseRequestURI(path); isMux && err == nil {
		_, pattern = mux.Handler(&http.Request{Method: method, Host: host, URL: target})
	}
	return pattern
}

// A conn is what both versions of HTTP keep of a connection.
//
// Each gets an http.Server of its own. That is a small struct, and with it the hooks know their
// connection without a look-up, and Shutdown can be aimed at one HTTP/2 connection. The server is given
// the plain text, with TLS beneath it, so that [http1Conn] and [http2Conn] see what passes. It is given
// none of net/http's ReadTimeout and WriteTimeout, which limit whole requests and would cut a long stream.
type conn struct {
	*httpserver.Conn
	protocol *protocol
	std      http.Server
	lingers  atomic.Bool // the client may still be sending when the connection ends
}

func (p *protocol) Open(under *httpserver.Conn, http2 bool, ahead []byte) httpserver.Session {
	c := &conn{Conn: under, protocol: p}
	c.std.Protocols, c.std.ErrorLog = new(http.Protocols), p.log
	c.std.DisableGeneralOptionsHandler = true // see exchange.admit
	if http2 {
		return newHTTP2Conn(c, ahead)
	}
	return newHTTP1Conn(c, ahead)
}

// handOver has std start a goroutine for a connection, which owns it from then on.
func handOver(std *http.Server, c net.Conn) {
	_ = std.Serve(&oneConn{conn: c}) // it finds no second one
}

// HasHTTP2 reports whether net/http serves HTTP/2 in this process. GODEBUG turns that off, from the
// environment or from the source, and so does a build tag. None can be asked, so this tries it.
func HasHTTP2() bool {
	client, server := net.Pipe()
	defer client.Close()
	std := &http.Server{Protocols: new(http.Protocols)}
	std.Protocols.SetUnencryptedHTTP2(true)
	handOver(std, server)
	if _, err := io.WriteString(client, http2Preface); err != nil {
		return false
	}
	_, err := client.Read(make([]byte, 1)) // of its SETTINGS
	return err == nil
}

const http2Preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

const crlf = "\r\n"

var longAgo = time.Unix(1, 0)

// oneConn is a listener with a single connection.
type oneConn struct {
	conn  net.Conn
	taken bool
}

func (l *oneConn) Accept() (net.Conn, error) {
	if l.taken {
		return nil, net.ErrClosed
	}
	l.taken = true
	return l.conn, nil
}

func (l *oneConn) Addr() net.Addr { return l.conn.LocalAddr() }
func (l *oneConn) Close() error   { return nil }

// errorLog is what net/http's own messages are written to.
type errorLog struct{ log *slog.Logger }

// Write warns of a handler's mistakes, which begin with "http: ". The rest is about what clients
// sent, and a client must not be able to fill the log.
func (l errorLog) Write(line []byte) (int, error) {
	message := string(bytes.TrimSpace(line))
	if bytes.HasPrefix(line, []byte("http: ")) {
		l.log.Warn(message)
	} else {
		l.log.Debug(message)
	}
	return len(line), nil
}

// A Carrier takes the requests of one HTTP/2 connection, which run side by side, to a handler that is not an
// http.Handler. It returns what is to handle one that has passed the limits, or the status with which to refuse it.
type Carrier func(s *Stream, r *http.Request) (h http.Handler, refusal int)
