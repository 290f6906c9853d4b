package nethttp

import (
	"net/http"

	"github.com/prong/prong/worker/internal/httpserver"
)

// A Carrier takes the requests of one HTTP/2 connection to a handler that is not an http.Handler.
type Carrier interface {
	// Carry returns what is to handle a request that has passed the limits, or the status with which to
	// refuse it. The streams of a connection run side by side.
	Carry(s Stream, r *http.Request) (h http.Handler, refusal int)
}

// A Stream is a request's ResponseWriter, with what a [Carrier] needs besides.
type Stream struct{ *exchange }

// Conn returns the connection that the stream shares with others.
func (s Stream) Conn() *httpserver.Conn { return s.conn.Conn }

// Entry returns what the logs know of the request, until its handler returns.
func (s Stream) Entry() *httpserver.Entry { return s.entry }

// BodyLimit returns what checks the request's body.
func (s Stream) BodyLimit() *httpserver.BodyLimit { return &s.limit }

// Sent is how much of the answer's body has been written.
func (s Stream) Sent() int64 { return s.sent }

// Reset breaks the stream off, on any goroutine and at any time.
func (s Stream) Reset() { s.stream.reset() }

// IfRunning calls f unless the handler has returned. A goroutine that may outlive it must use the writer within f.
func (s Stream) IfRunning(f func()) { s.stream.ifRunning(f) }
