package nethttp

import (
	"io"
	"net/http"
	"sync/atomic"

	"github.com/prong/prong/worker/internal/httpserver"
)

// An exchange is one request that net/http has read, over either version of HTTP. It
// applies the limits, counts, guards against a panic and logs.
//
// It is also the request's ResponseWriter, which passes everything on to net/http's and records
// the status and the size. Handlers get it inside an [http1Writer] or an [http2Writer].
type exchange struct {
	http.ResponseWriter
	conn  *conn
	entry *httpserver.Entry // nil once the handler has returned

	context httpserver.LineContext // the request's, if there is an access log

	http1        *http1Conn    // nil for HTTP/2, which has neither of the next two
	stopWatching func()        // ends the watch for the client's leaving
	fullDuplex   bool          // the handler may answer before it has read the body
	stream       *Stream       // nil for HTTP/1
	request      *http.Request // as the handler is given it
	slowID       uint64        // its number in the slow log

	status int // 0 until the final one is chosen
	sent   int64

	// The body may be read on another goroutine.
	limit         httpserver.BodyLimit
	noBodyTimeout atomic.Bool // client_body_timeout is lifted: see SetReadDeadline and FlushError
}

// serve answers r. w is e with the methods of its version of HTTP.
func (e *exchange) serve(w http.ResponseWriter, r *http.Request) {
	c, p := e.conn, e.conn.protocol
	client := httpserver.ClientOf(c.Conn, r.Header.Values)
	if client != c.RemoteAddr() {
		r.RemoteAddr = client.String()
	}
	entry := httpserver.NewEntry(c.Conn, nil, client, r.Method, r.RequestURI)
	if p.cfg.Access != nil {
		httpserver.Describe(entry, r.Proto, r.Host, r.Referer(), r.UserAgent())
		e.context = httpserver.LineContext{Context: r.Context(), Line: entry.Line(nil)}
		*r = *r.WithContext(&e.context) // in place, so the copy stays on the stack and net/http sees what the handler does to r
	}
	e.entry, e.request = entry, r
	entry.Begin()
	defer func() {
		e.entry = nil
		entry.End(e.http1 != nil && e.http1.hijacked)
	}()
	handler, refusal := e.admit(r)
	if refusal != 0 {
		if e.http1 != nil {
			e.Header().Set("Connection", "close")
		}
		e.writeError(refusal)
		entry.LogRefusal(e.status, int(e.sent))
		return
	}

	counted, method, path := p.cfg.Metrics.Begin(), r.Method, r.URL.Path
	returned := false
	defer func() {
		abort := !returned && e.handlePanic(recover(), method, path)
		p.cfg.Metrics.End(counted, e.status)
		if method == http.MethodHead {
			e.sent = 0
		}
		entry.WarnOfSize(e.limit.Failure())
		entry.Log(e.status, int(e.sent))
		if abort {
			panic(http.ErrAbortHandler)
		}
	}()
	if slow := c.Server().SlowLog(); slow == nil || p.handler == nil { // a carrier times its own handler
		handler.ServeHTTP(w, r)
	} else {
		slow.Run(method, r.Host, r.URL.EscapedPath(), func(id uint64) {
			e.slowID = id
			handler.ServeHTTP(w, r)
		})
	}
	e.commit()
	returned = true
}

// IsAsGiven reports whether w and r are those that the server gave its handler, and not a framework's own.
func IsAsGiven(w http.ResponseWriter, r *http.Request) bool {
	switch w := w.(type) {
	case http1Writer:
		return w.request == r
	case http2Writer:
		return w.request == r
	}
	return false
}

// admit returns what is to handle the request, or the status with which to refuse it.
func (e *exchange) admit(r *http.Request) (h http.Handler, refusal int) {
	s, handler := e.conn.Server(), e.conn.protocol.handler
	if e.http1 != nil {
		// What is left here refuses a head that net/http has read unseen, as it does behind a trailer with a bare LF.
		if refusal, e.http1.refusal = e.http1.refusal, http.StatusBadRequest; refusal != 0 {
			return nil, refusal
		}
	}
	switch {
	case e.conn.Unwelcome() != nil, e.stream != nil && !httpserver.IsWellFormed(r):
		return nil, http.StatusBadRequest
	case s.IsTooLarge(r.ContentLength):
		return nil, http.StatusRequestEntityTooLarge
	case e.stream != nil && headSize(r) > s.HeadLimit():
		return nil, http.StatusRequestHeaderFieldsTooLarge
	case handler == nil:
		return e.stream.http2.carrier(e.stream, r)
	case r.Method == http.MethodOptions && r.RequestURI == "*":
		// net/http would answer this itself, unseen by the connection and the log.
		return http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), 0
	}
	return handler, 0
}

func (e *exchange) writeError(status int) {
	e.Header().Set("Content-Type", "text/plain; charset=utf-8")
	e.WriteHeader(status)
	_, _ = e.WriteString(e.conn.RefusalText(status)) // the client has left
}

// handlePanic makes a handler's panic a 500 if nothing of the answer has been written. Otherwise it
// reports that the answer must be broken off. A nil cause is a Goexit, after which net/http does that unasked.
func (e *exchange) handlePanic(cause any, method, path string) (abort bool) {
	deliberate := cause == http.ErrAbortHandler              //nolint:errorlint // net/http compares it so
	logged := cause == nil && e.conn.protocol.handler == nil // a Goexit, which the carrier has seen
	if !deliberate && !logged {
		e.conn.Server().LogPanic("a handler panicked", cause, method, path)
	}
	if e.http1 != nil && e.http1.hijacked && !deliberate {
		e.conn.Release(nil)
	}
	if e.status == 0 && !deliberate && cause != nil {
		clear(e.Header())
		e.writeError(http.StatusInternalServerError)
		return false
	}
	if e.status == 0 {
		e.status = http.StatusInternalServerError // for the log
	}
	return cause != nil
}

// A checkedBody holds a body to client_max_body_size and, on HTTP/2, to client_body_timeout.
type checkedBody struct {
	io.ReadCloser
	exchange *exchange
}

func (b *checkedBody) Read(p []byte) (int, error) {
	e := b.exchange
	if e.stream != nil && !e.noBodyTimeout.Load() {
		e.stream.readBegan.Store(int64(httpserver.Now()))
		defer e.stream.readBegan.Store(0)
	}
	return e.limit.Read(e.conn.Server(), b.ReadCloser, p)
}
