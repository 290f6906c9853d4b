package nethttp

import (
	"context"
	"log/slog"
	"net/http"
	"reflect"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/prong/prong/worker/internal/httpserver"
)

// ServeHTTP is the path of each HTTP/2 request.
func (c *http2Conn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	growStack()
	if c.handlers.TryRLock() { // it fails only for a request that starts as its connection ends
		defer c.handlers.RUnlock()
	}
	e := &exchange{ResponseWriter: w, conn: c.conn}
	e.stream = &Stream{exchange: e, http2: c, id: streamID(w, c.protocol.cfg.Log)}
	c.watch.join(e.stream)
	defer e.stream.finish()
	r.TLS = c.tlsInfo
	if r.ContentLength != 0 || r.Header["Content-Length"] != nil { // even an empty body is read until the client ends it
		r.Body = &checkedBody{r.Body, e}
	}
	e.serve(http2Writer{e}, r)
	e.stream.flushIfCramped(r.Context())
}

// growStack makes its goroutine's stack as large as a request usually needs. net/http starts a goroutine
// for each, and Go would otherwise move its stack twice, deep in the handler, where that costs far more.
//
//go:noinline
func growStack() {
	var frame [4 << 10]byte
	runtime.KeepAlive(&frame)
}

// headSize is about what a request's head would have taken in HTTP/1.
func headSize(r *http.Request) int {
	size := len(r.Method) + len(r.RequestURI) + len(r.Host)
	for name, values := range r.Header {
		for _, value := range values {
			size += len(name) + len(": ") + len(value) + len(crlf)
		}
	}
	return size
}

// A Stream is one HTTP/2 request, and to a [Carrier] its ResponseWriter. It records when each read and write
// began. To end one that is overdue, the connection's [http2Watch] gives the stream a deadline in the past.
type Stream struct {
	*exchange
	http2 *http2Conn
	id    uint32

	readBegan, writeBegan atomic.Int64 // instants, and zero between calls
	queued                atomic.Bool  // the body waits for its part of the [bodyShare]
	ownsWriteDeadline     atomic.Bool  // the handler has set one, in place of send_timeout

	share     int64 // what the body has of the bodyShare
	written   int64 // belongs to whoever writes the answer
	unflushed bool  // likewise

	mu       sync.Mutex
	finished bool // the handler has returned, after which net/http's ResponseWriter must not be touched
}

// Conn returns the connection that the stream shares with others.
func (s *Stream) Conn() *httpserver.Conn { return s.conn.Conn }

// Entry returns what the logs know of the request, until its handler returns.
func (s *Stream) Entry() *httpserver.Entry { return s.entry }

// BodyLimit returns what checks the request's body.
func (s *Stream) BodyLimit() *httpserver.BodyLimit { return &s.limit }

// Sent is how much of the answer's body has been written.
func (s *Stream) Sent() int64 { return s.sent }

// IfRunning calls f unless the handler has returned, and keeps it from returning meanwhile.
// A goroutine that may outlive the handler must use the writer within f.
func (s *Stream) IfRunning(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.finished {
		f()
	}
}

// flushIfCramped follows a handler that has returned. net/http is about to send what it has buffered, and
// by then the stream cannot be reset. So if the client has left no room for that, it is waited for here.
func (s *Stream) flushIfCramped(request context.Context) {
	if s.unflushed && !s.http2.watch.hasRoom(s, s.written) && request.Err() == nil {
		_ = s.flush() // net/http meets the same error
	}
}

// finish follows every handler, also one that has panicked.
func (s *Stream) finish() {
	s.http2.watch.leave(s)
	if s.share > 0 {
		s.http2.bodies.give(s.share)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finished = true
}

func (s *Stream) expireRead() {
	s.IfRunning(func() {
		if !s.noBodyTimeout.Load() {
			s.limit.Fail(http.StatusRequestTimeout)
			_ = s.controller().SetReadDeadline(longAgo) // never fails
		}
	})
}

// mostPerWrite bounds a frame, for which net/http keeps a buffer as long as the connection lasts.
const mostPerWrite = 64 << 10

func (s *Stream) write(p []byte) (sent int, err error) {
	s.unflushed = true
	s.writeBegan.Store(int64(httpserver.Now()))
	defer s.writeBegan.Store(0)
	for {
		n, err := s.ResponseWriter.Write(p[sent:min(len(p), sent+mostPerWrite)])
		sent, s.written = sent+n, s.written+int64(n)
		if err != nil || sent == len(p) {
			return sent, err
		}
	}
}

func (s *Stream) flush() error {
	s.unflushed = false
	s.writeBegan.Store(int64(httpserver.Now()))
	defer s.writeBegan.Store(0)
	return s.controller().Flush()
}

// Reset breaks the stream off and ends its request's context, on any goroutine and at any time.
func (s *Stream) Reset() {
	s.IfRunning(func() { _ = s.controller().SetWriteDeadline(longAgo) }) // never fails
}

// streamID returns the number of the stream that net/http's own ResponseWriter answers, or 0 if that cannot be found.
func streamID(w http.ResponseWriter, log *slog.Logger) uint32 {
	v := reflect.ValueOf(w)
	streamIDField.found.Do(func() {
		streamIDField.Private = httpserver.FindPrivate[uint32](reflect.Indirect(v).Type(), "rws", "stream", "id")
		streamIDField.WarnIfMissing(log, "a stalled HTTP/2 stream is timed out only once its whole connection stalls")
	})
	if v.Kind() != reflect.Pointer {
		return 0
	}
	return *streamIDField.In(v.UnsafePointer())
}

var streamIDField struct {
	found sync.Once
	*httpserver.Private[uint32]
}
