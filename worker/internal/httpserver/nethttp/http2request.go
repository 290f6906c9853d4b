package nethttp

import (
	"context"
	"log/slog"
	"net/http"
	"reflect"
	"runtime"
	"strconv"
	"strings"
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
	e.stream = &http2Stream{exchange: e, conn: c, id: streamID(w, c.protocol.cfg.Log)}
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

// isWellFormed holds an HTTP/2 request to what net/http asks of one over HTTP/1.1. With no request
// line, HTTP/2 lets through what would break the line of a request that a handler forwards.
func isWellFormed(r *http.Request) bool {
	if !httpserver.IsToken(r.Method) || !httpserver.IsHost(r.Host) || strings.Contains(r.RequestURI, " ") {
		return false
	}
	lengths := r.Header["Content-Length"]
	if len(lengths) == 0 {
		return true
	}
	// net/http takes a length of 0 for one that is no number, and for a stream that ends with its head.
	length, err := strconv.ParseUint(lengths[0], 10, 63)
	return len(lengths) == 1 && err == nil && int64(length) == r.ContentLength
}

// An http2Stream is one HTTP/2 request as its connection's [http2Watch] sees it. It records when each read
// and write began. To end one that is overdue, it gives the stream a deadline in the past.
type http2Stream struct {
	exchange *exchange
	conn     *http2Conn
	id       uint32

	readBegan, writeBegan atomic.Int64 // instants, and zero between calls
	queued                atomic.Bool  // the body waits for its part of the [bodyShare]
	ownsWriteDeadline     atomic.Bool  // the handler has set one, in place of send_timeout

	share     int64 // what the body has of the bodyShare
	written   int64 // belongs to whoever writes the answer
	unflushed bool  // likewise

	mu       sync.Mutex
	finished bool // the handler has returned, after which net/http's ResponseWriter must not be touched
}

// ifRunning calls f unless the handler has returned, and keeps it from returning meanwhile.
func (s *http2Stream) ifRunning(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.finished {
		f()
	}
}

// flushIfCramped follows a handler that has returned. net/http is about to send what it has buffered, and
// by then the stream cannot be reset. So if the client has left no room for that, it is waited for here.
func (s *http2Stream) flushIfCramped(request context.Context) {
	if s.unflushed && !s.conn.watch.hasRoom(s, s.written) && request.Err() == nil {
		_ = s.flush() // net/http meets the same error
	}
}

// finish follows every handler, also one that has panicked.
func (s *http2Stream) finish() {
	s.conn.watch.leave(s)
	if s.share > 0 {
		s.conn.bodies.give(s.share)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finished = true
}

func (s *http2Stream) expireRead() {
	s.ifRunning(func() {
		if e := s.exchange; !e.noBodyTimeout.Load() {
			e.limit.Fail(http.StatusRequestTimeout)
			_ = e.controller().SetReadDeadline(longAgo) // never fails
		}
	})
}

// mostPerWrite bounds a frame, for which net/http keeps a buffer as long as the connection lasts.
const mostPerWrite = 64 << 10

func (s *http2Stream) write(p []byte) (sent int, err error) {
	s.unflushed = true
	s.writeBegan.Store(int64(httpserver.Now()))
	defer s.writeBegan.Store(0)
	for {
		n, err := s.exchange.ResponseWriter.Write(p[sent:min(len(p), sent+mostPerWrite)])
		sent, s.written = sent+n, s.written+int64(n)
		if err != nil || sent == len(p) {
			return sent, err
		}
	}
}

func (s *http2Stream) flush() error {
	s.unflushed = false
	s.writeBegan.Store(int64(httpserver.Now()))
	defer s.writeBegan.Store(0)
	return s.exchange.controller().Flush()
}

// reset breaks the stream off, and ends its request's context.
func (s *http2Stream) reset() {
	s.ifRunning(func() { _ = s.exchange.controller().SetWriteDeadline(longAgo) }) // never fails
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
