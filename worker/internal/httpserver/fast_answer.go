package httpserver

import (
	"errors"
	"io"

	"github.com/valyala/fasthttp"
)

// settleUpload follows a handler that was given its body as a stream.
func (c *conn) settleUpload(ctx *fasthttp.RequestCtx, response *fasthttp.Response) {
	c.unread = 0 // fasthttp has had nothing but the head
	if response == &ctx.Response && ctx.Hijacked() {
		c.upload.revoke() // the rest of the body is the hijacker's
		return
	}
	if failure := c.upload.settle(response); failure != 0 {
		e := c.request.Load()
		c.server.warnOfSize(failure, e.clientHost(), e.line.URI)
	}
}

// decideEnding settles whether the connection goes on after this answer.
func (c *conn) decideEnding(response *fasthttp.Response) {
	if c.server.draining.Load() && !response.ConnectionClose() && c.owesNoMore() {
		response.SetConnectionClose()
	}
	if response.ConnectionClose() || c.server.fast.DisableKeepalive {
		c.ending.Store(closeGently)
	}
}

// owesNoMore reports whether a draining connection should end with the answer
// in hand. Ending it under pipelined requests would drop them.
func (c *conn) owesNoMore() bool {
	if (c.unread <= 0 || c.isLineEnd(c.unread)) && !c.pending() {
		return true
	}
	// The client may never leave a pause, or chunkedSize may have fallen short. What
	// it sent in good time is answered, and the answer after that is its last.
	return c.readLate
}

// responseOf returns the answer that will be sent. After a time-out that is not
// ctx.Response, which the handler may still be writing.
func responseOf(ctx *fasthttp.RequestCtx) *fasthttp.Response {
	if response := ctx.LastTimeoutErrorResponse(); response != nil {
		return response
	}
	return &ctx.Response
}

// bodyLength is the length of the body that the response has, or -1 for a stream that does not tell.
func bodyLength(response *fasthttp.Response) int {
	if !response.IsBodyStream() {
		return len(response.Body())
	}
	if declared := response.Header.ContentLength(); declared >= 0 {
		return declared
	}
	if limited, ok := response.BodyStream().(*io.LimitedReader); ok && limited.N >= 0 {
		return int(limited.N)
	}
	return -1
}

// sendsBody reports whether fasthttp will write the response's body.
func sendsBody(response *fasthttp.Response, isHead bool) bool {
	status := response.StatusCode()
	return !isHead && !response.SkipBody &&
		status >= fasthttp.StatusOK && status != fasthttp.StatusNoContent && status != fasthttp.StatusNotModified
}

// logHandled follows the handler. An answer that goes out in one write is logged at once, so that its
// line exists before the client has it. A stream or a large body is metered, and logged by logAnswer.
func (c *conn) logHandled(e *entry, ctx *fasthttp.RequestCtx, response *fasthttp.Response, hijacking bool) {
	e.setRemote(c.clientHost(ctx.RemoteAddr()))
	e.length = 0
	if sendsBody(response, string(e.line.Method) == fasthttp.MethodHead) {
		e.length = bodyLength(response)
	}
	if hijacking || e.length == 0 || e.length <= writeBufferSize && !response.IsBodyStream() {
		c.server.logEntry(e, response.StatusCode(), max(e.length, 0))
		return
	}
	e.setProgress(response.StatusCode(), 0)
	e.meter = meter{chunked: e.length < 0 && c.unframed == nil}
	c.metered = e
}

// Write is net.Conn's.
func (c *conn) Write(p []byte) (int, error) {
	if b := c.batch.Load(); b != nil && c.addToBatch(b, p) {
		return len(p), nil
	}
	n, err := c.Conn.Write(p)
	if c.metered != nil {
		c.metered.meter.count(p[:n])
		c.metered.noteMeter()
	}
	return n, err
}

func (c plainConn) ReadFrom(r io.Reader) (int64, error) {
	c.sendBatch()
	n, err := c.wire.sendIfFile(r)
	if n == 0 && errors.Is(err, errors.ErrUnsupported) {
		buf := buffers.Get().(*[32 << 10]byte)
		defer buffers.Put(buf)
		return io.CopyBuffer(c.conn, r, buf[:])
	}
	if c.metered != nil {
		c.metered.meter.body += int(n)
		c.metered.noteMeter()
	}
	return n, err
}

// endAnswer lets go of all that was kept for the request in hand.
func (c *conn) endAnswer(whole bool) {
	if c.metered != nil {
		c.logAnswer(whole)
	}
	if e := c.request.Load(); e != nil {
		c.request.Store(nil)
		c.server.recycle(e)
	}
	if c.upload != nil {
		c.upload.revoke()
		c.upload = nil
	}
	if c.context.Load() != nil {
		c.endContext()
	}
	if len(c.ahead) == 0 {
		c.ahead = nil // even an empty slice keeps its array
	}
}
