package nethttp

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync"
)

// ServeHTTP is the request path of a server that has an http.Handler.
func (c *http1Conn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	e := &exchange{ResponseWriter: w, conn: c.conn, http1: c}
	c.reading.Lock()
	c.current, c.bodyLeft = e, r.ContentLength
	c.reading.Unlock()
	c.framing.mayLack = !r.ProtoAtLeast(1, 1)
	// net/http's own watch does not see a client leave behind bytes that are unread.
	e.stopWatching = c.Wire().OnHangUp(c.leave)
	defer e.stopWatching()
	defer c.afterHandler(e, r.Body)
	if r.ContentLength == unknownLength {
		// The handler gets a copy, since net/http goes by the type of its own request's body.
		original := r
		r = original.WithContext(original.Context())
		r.Body = &chunkedBody{ReadCloser: &checkedBody{original.Body, e}, conn: c, original: original, given: r}
		defer removeUploads(r)
	}
	e.serve(http1Writer{e}, r)
	c.framing.finished = true
	if r.Close && c.isQuiet() {
		c.lingers.Store(false)
	}
}

var errBodyLeft = errors.New("the handler has returned without reading the request's body")

// afterHandler sees to what the handler has left of the body.
//
// Usually net/http skips that before it answers, and closes the connection if it cannot. In full duplex
// it skips after the answer, and both outcomes are bad. If the client pauses, it takes the rest of the
// body for the next request. If it reaches the end, it starts a watch that collides with its next read,
// and panics. So a rest that has already come is skipped here, and any other ends the connection.
func (c *http1Conn) afterHandler(e *exchange, body io.Closer) {
	c.reading.Lock()
	c.returned = true
	hasCome := c.bodyLeft != unknownLength && c.bodyLeft <= int64(len(c.ahead))
	if e.fullDuplex && !hasCome {
		c.bodyErr = errBodyLeft
	}
	c.reading.Unlock()
	if e.fullDuplex && hasCome && !c.hijacked {
		body.Close()
	}
}

// removeUploads does for a copy of a request what net/http does for the original.
func removeUploads(r *http.Request) {
	if r.MultipartForm != nil {
		_ = r.MultipartForm.RemoveAll() // there is nobody to tell
	}
}

// A chunkedBody tells the connection when a body of unknown length is over, which only net/http's
// parser can know.
type chunkedBody struct {
	io.ReadCloser
	conn            *http1Conn
	original, given *http.Request // net/http's, and the handler's copy
	ending          sync.Once
}

func (b *chunkedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil {
		b.end(errors.Is(err, io.EOF))
	}
	return n, err
}

// Close skips to the body's end. Where that is too far, net/http closes the connection.
func (b *chunkedBody) Close() error {
	err := b.ReadCloser.Close()
	b.end(err == nil || errors.Is(err, io.EOF)) // Go 1.27.0 gives that at the end
	return err
}

// end goes by the first outcome, since a Close after a failed read reports no error.
func (b *chunkedBody) end(whole bool) {
	b.ending.Do(func() {
		if !whole {
			return
		}
		if len(b.given.Trailer) < len(b.original.Trailer) { // they share the map only if the head declared one
			b.given.Trailer = b.original.Trailer
		}
		b.conn.reading.Lock()
		defer b.conn.reading.Unlock()
		b.conn.bodyLeft = 0
	})
}

// isQuiet reports whether all that the client has sent has been read.
func (c *http1Conn) isQuiet() bool {
	c.reading.Lock()
	defer c.reading.Unlock()
	return c.bodyLeft == 0 && len(c.ahead) == 0
}

// isLastAnswer reports whether the connection should end with the answer in hand.
func (c *http1Conn) isLastAnswer() bool {
	return !c.Server().KeepsAlive() || c.Server().IsDraining() && c.owesNoMore()
}

// owesNoMore reports whether a draining connection has no request behind the one in hand. Nothing is
// owed behind a body that is still on its way.
func (c *http1Conn) owesNoMore() bool {
	c.reading.Lock()
	defer c.reading.Unlock()
	if c.HasReadLate() || c.bodyLeft == unknownLength || c.bodyLeft > int64(len(c.ahead)) {
		return true
	}
	return len(bytes.TrimLeft(c.ahead[c.bodyLeft:], crlf)) == 0 && !c.Wire().Pending()
}
