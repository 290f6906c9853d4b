package fast

import (
	"io"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

// onState is how fasthttp tells that a request has begun, and that its answer is written.
func (c *conn) onState(state fasthttp.ConnState) {
	switch {
	case state == fasthttp.StateActive:
		c.phase = receiving
	case state == fasthttp.StateIdle:
		c.phase = idle
		c.endAnswer(true)
	case state == fasthttp.StateHijacked && c.loan != nil:
		c.loan.isHijacked = true
	}
}

// Read applies the timeout that fits what fasthttp is waiting for.
func (c *conn) Read(p []byte) (n int, err error) {
	c.sendBatch()
	held := c.ahead
	switch {
	case len(c.ahead) > 0:
		n = copy(p, c.ahead)
		c.ahead = c.ahead[n:]
		if c.phase == handling {
			return n, nil
		}
	case c.loan != nil && c.loan.isEmptying:
		return 0, io.EOF
	case c.phase == handling: // a handler's own read, or a hijacker's: only the app's deadline applies
		return c.Conn.Read(p)
	case c.phase == idle:
		n, err = c.ReadFirst(p)
	case c.isLineEnd(c.server.http1.ReadBufferSize - len(p)):
		c.phase = idle
		if n, err = c.ReadFirst(p); n > 0 {
			c.phase, c.unread = receiving, 0
		}
	case len(p) < c.server.http1.ReadBufferSize:
		// fasthttp leaves a head in its buffer until it is complete, but takes a
		// body out as it comes. So only a head leaves less than a buffer to fill.
		n, err = c.ReadHead(p)
	default:
		n, err = c.readBody(p)
	}
	if err == httpserver.ErrParks { //nolint:errorlint // it is never wrapped, and every request passes here
		c.ending.Store(parking)
		err = io.EOF // at which fasthttp lets go without a word
	}
	if c.server.cfg.Limits.StreamRequests && n > 0 { // see upload
		used, _ := c.lines.Find(p[:n])
		c.ahead = httpserver.PutBack(p[:n], used, held)
		n, err = used, nil // the next read meets the error again
	}
	if c.phase == idle {
		c.unread = 0 // fasthttp's buffer was empty
	}
	c.unread += n
	c.endsLine = n >= len(crlf) && string(p[n-len(crlf):n]) == crlf
	c.CheckLateness()
	return n, err
}

const crlf = "\r\n"

// isLineEnd reports whether the last n bytes that were read are one CRLF. Some clients send that
// after a body, and it does not begin another request.
func (c *conn) isLineEnd(n int) bool { return n == len(crlf) && c.endsLine }

// readBody limits only the pauses.
func (c *conn) readBody(p []byte) (int, error) {
	c.EndHead()
	if n, arrived, err := c.ReadNow(p); arrived {
		return n, err
	}
	n, _, err := c.AwaitBody(p)
	return n, err
}
