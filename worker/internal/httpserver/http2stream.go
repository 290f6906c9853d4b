package httpserver

import (
	"context"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// An http2Stream applies client_body_timeout and send_timeout to one HTTP/2 request.
//
// The socket's timeouts cannot: a client may keep the connection busy, and yet send nothing for one
// stream, or give it no room to answer. So a timer runs during each read and write, and if it fires,
// it gives the stream a deadline in the past.
type http2Stream struct {
	exchange          *exchange
	readTimer         *time.Timer // belongs to whoever reads the body
	writeTimer        *time.Timer // and this to whoever writes the answer
	unflushed         bool        // likewise
	ownsWriteDeadline atomic.Bool // the handler has set one, in place of send_timeout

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

// finish follows the handler. net/http then sends what it has buffered, which needs a timeout too.
// A stream that is over gets none: net/http would never stop its timer, and would keep the stream until it fired.
func (s *http2Stream) finish(request context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finished = true
	if s.unflushed && !s.ownsWriteDeadline.Load() && request.Err() == nil {
		_ = s.exchange.controller().SetWriteDeadline(time.Now().Add(s.exchange.conn.server.cfg.Limits.SendTimeout)) // never fails
	}
}

func (s *http2Stream) read(body io.Reader, p []byte) (int, error) {
	timeout := s.exchange.conn.server.cfg.Limits.ClientBodyTimeout
	if s.readTimer == nil {
		s.readTimer = time.AfterFunc(timeout, s.expireRead)
	} else {
		s.readTimer.Reset(timeout)
	}
	defer s.readTimer.Stop()
	return body.Read(p)
}

func (s *http2Stream) expireRead() {
	s.ifRunning(func() {
		if e := s.exchange; !e.noBodyTimeout.Load() {
			e.fail(http.StatusRequestTimeout)
			_ = e.controller().SetReadDeadline(longAgo) // never fails
		}
	})
}

// mostPerTimeout is how much of an answer a client must take within send_timeout.
const mostPerTimeout = 64 << 10

func (s *http2Stream) write(p []byte) (sent int, err error) {
	s.unflushed = true
	for {
		s.startWriteTimer()
		n, err := s.exchange.ResponseWriter.Write(p[sent:min(len(p), sent+mostPerTimeout)])
		s.writeTimer.Stop()
		sent += n
		if err != nil || sent == len(p) {
			return sent, err
		}
	}
}

func (s *http2Stream) flush() error {
	s.unflushed = false
	s.startWriteTimer()
	defer s.writeTimer.Stop()
	return s.exchange.controller().Flush()
}

func (s *http2Stream) startWriteTimer() {
	timeout := s.exchange.conn.server.cfg.Limits.SendTimeout
	if s.writeTimer == nil {
		s.writeTimer = time.AfterFunc(timeout, s.expireWrite)
	} else {
		s.writeTimer.Reset(timeout)
	}
}

func (s *http2Stream) expireWrite() {
	if !s.ownsWriteDeadline.Load() {
		s.reset()
	}
}

// reset breaks the stream off, and ends its request's context.
func (s *http2Stream) reset() {
	s.ifRunning(func() { _ = s.exchange.controller().SetWriteDeadline(longAgo) }) // never fails
}
