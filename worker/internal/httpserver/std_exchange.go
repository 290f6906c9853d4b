package httpserver

import (
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"
)

// An exchange is one request that net/http has read, over either version of HTTP. It is to those
// what [Server.handle] is to fasthttp's: it applies the limits, counts, guards against a panic and logs.
//
// It is also the request's ResponseWriter, which passes everything on to net/http's and notes
// the status and the size. Handlers get it inside an [http1Writer] or an [http2Writer].
type exchange struct {
	http.ResponseWriter
	conn   *conn
	client net.Addr
	entry  *entry // nil once the handler has returned

	http1        *http1Conn   // nil for HTTP/2, which has neither of the next two
	stopWatching func()       // ends the watch for the client's leaving
	fullDuplex   bool         // the handler may answer before it has read the body
	stream       *http2Stream // nil for HTTP/1
	slowID       uint64       // its number in the [slowLog]

	status int // 0 until the final one is chosen
	sent   int64

	// The body may be read on another goroutine.
	limit         bodyLimit
	failure       atomic.Int32 // the status of a limit that the body broke
	noBodyTimeout atomic.Bool  // client_body_timeout is lifted: see SetReadDeadline and FlushError
}

// serve answers r. w is e with the methods of its version of HTTP.
func (e *exchange) serve(w http.ResponseWriter, r *http.Request) {
	s := e.conn.server
	e.client = e.conn.clientOf(r)
	if e.conn.trusted {
		r.RemoteAddr = e.client.String()
	}
	e.entry = e.conn.newNetHTTPEntry(r, e.client)
	s.underway.add(e.entry)
	defer e.end()
	handler, refusal := e.admit(r)
	if refusal != 0 {
		e.refuse(refusal)
		s.logRefusedEntry(e.entry, e.status, int(e.sent))
		return
	}

	counted, method, path := s.cfg.Metrics.Begin(), r.Method, r.URL.Path
	returned := false
	defer func() {
		abort := !returned && e.handlePanic(recover(), method, path)
		s.cfg.Metrics.End(counted, e.status)
		if method == http.MethodHead {
			e.sent = 0
		}
		e.log()
		if abort {
			panic(http.ErrAbortHandler)
		}
	}()
	if s.slow == nil || s.cfg.HTTP == nil { // a fasthttp handler is watched where it is called
		handler.ServeHTTP(w, r)
	} else {
		e.slowID = s.slow.note(method, r.Host, r.URL.EscapedPath())
		s.slow.run(e.slowID, func() { handler.ServeHTTP(w, r) })
	}
	e.commit()
	returned = true
}

// admit returns what is to handle the request, or the status with which to refuse it.
func (e *exchange) admit(r *http.Request) (h http.Handler, refusal int) {
	s := e.conn.server
	if e.http1 != nil {
		// What is left here refuses a head that net/http has read unseen, as it does behind a trailer with a bare LF.
		if status := e.conn.refusal.Swap(http.StatusBadRequest); status != 0 {
			return nil, int(status)
		}
	}
	switch {
	case e.conn.unwelcome() != nil, e.stream != nil && !isWellFormed(r):
		return nil, http.StatusBadRequest
	case s.isTooLarge(r.ContentLength):
		return nil, http.StatusRequestEntityTooLarge
	case e.stream != nil && headSize(r) > s.headLimit():
		return nil, http.StatusRequestHeaderFieldsTooLarge
	case s.cfg.HTTP == nil:
		return e.carry(r)
	case r.Method == http.MethodOptions && r.RequestURI == "*":
		// net/http would answer this itself, unseen by the connection and the log.
		return http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), 0
	}
	return s.cfg.HTTP, 0
}

func (e *exchange) refuse(status int) {
	if e.http1 != nil {
		e.Header().Set("Connection", "close")
	}
	e.writeError(status)
}

func (e *exchange) writeError(status int) {
	e.Header().Set("Content-Type", "text/plain; charset=utf-8")
	e.WriteHeader(status)
	_, _ = e.WriteString(e.conn.refusalText(status)) // the client has left
}

// handlePanic makes a handler's panic a 500 if nothing of the answer has been written. Otherwise it
// reports that the answer must be broken off. A nil cause is a Goexit, after which net/http does that unasked.
func (e *exchange) handlePanic(cause any, method, path string) (abort bool) {
	deliberate := cause == http.ErrAbortHandler             //nolint:errorlint // net/http compares it so
	logged := cause == nil && e.conn.server.cfg.HTTP == nil // a fasthttp handler's Goexit, which Server.call has seen
	if !deliberate && !logged {
		e.conn.server.logPanic("a handler panicked", cause, method, path)
	}
	if e.http1 != nil && e.http1.hijacked && !deliberate {
		e.conn.release()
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

func (e *exchange) log() {
	s := e.conn.server
	if failure := e.failure.Load(); failure != 0 {
		s.warnOfSize(int(failure), e.entry.clientHost(), e.entry.line.URI)
	}
	if s.cfg.Access != nil {
		e.entry.setRemote(hostOf(e.client, e.conn.RemoteAddr()))
		s.logEntry(e.entry, e.status, int(e.sent))
	}
}

// noteProgress keeps the entry fit to be logged by a drain that cuts the request short.
func (e *exchange) noteProgress() {
	if e.conn.server.cfg.Access != nil && e.entry != nil {
		e.entry.setProgress(e.status, int(e.sent))
	}
}

func (e *exchange) end() {
	s, ended := e.conn.server, e.entry
	e.entry = nil
	s.underway.remove(ended)
	if e.http1 != nil && e.http1.hijacked {
		e.conn.request.Store(ended) // it lasts as long as the connection
	} else {
		s.recycle(ended)
	}
}

// fail notes that the body broke a limit. The handler sees a failed read and may answer as it likes,
// but its status is replaced, so that the client learns the cause.
func (e *exchange) fail(status int) { e.failure.CompareAndSwap(0, int32(status)) }

// checkBody holds a body to client_max_body_size and, on HTTP/2, to client_body_timeout.
func (e *exchange) checkBody(body io.ReadCloser) io.ReadCloser {
	if e.conn.server.cfg.Limits.ClientMaxBodySize > 0 {
		body = &limitedBody{ReadCloser: body, exchange: e}
	}
	return &checkedBody{ReadCloser: body, exchange: e}
}

type checkedBody struct {
	io.ReadCloser
	exchange *exchange
}

func (b *checkedBody) Read(p []byte) (n int, err error) {
	e := b.exchange
	if e.stream != nil && !e.noBodyTimeout.Load() {
		n, err = e.stream.read(b.ReadCloser, p)
	} else {
		n, err = b.ReadCloser.Read(p)
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		e.fail(http.StatusRequestEntityTooLarge)
	}
	return n, err
}

func (c *conn) newNetHTTPEntry(r *http.Request, client net.Addr) *entry {
	e := c.blankEntry(client)
	line := &e.line
	line.Method, line.URI = keep(e, r.Method), keep(e, r.RequestURI)
	if c.server.cfg.Access != nil {
		line.Protocol, line.Host = keep(e, r.Proto), keep(e, r.Host)
		line.Referer, line.UserAgent = keep(e, r.Referer()), keep(e, r.UserAgent())
	}
	return e
}

// A limitedBody is the body of a request that net/http has read, under its exchange's limit.
type limitedBody struct {
	io.ReadCloser
	exchange *exchange
}

func (b *limitedBody) Read(p []byte) (int, error) {
	return b.exchange.limit.read(b.ReadCloser, p, b.exchange.conn.server.cfg.Limits.ClientMaxBodySize)
}
