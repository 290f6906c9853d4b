package fast

import (
	"bytes"
	"io"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/worker/internal/httpserver"
)

// answer follows the handler, and decides how the answer is sent. It is told what the request was
// before the handler, which may have rewritten it.
func (c *conn) answer(ctx *fasthttp.RequestCtx, counted metrics.Request, beforeHandler background.Mark, http11, isHead, pipelined bool) {
	s := c.server
	response := responseOf(ctx)
	var loads background.Loads // that may still see the request
	if response == &ctx.Response {
		loads = background.Since(beforeHandler)
	} else {
		c.endContext()
	}
	if loads != nil && !canBeLent(response) {
		loads.Wait()
		loads = nil
	}
	if c.upload != nil {
		c.settleUpload(ctx, response)
	}
	s.cfg.Metrics.End(counted, response.StatusCode())

	hijacking := response == &ctx.Response && ctx.Hijacked()
	mayBatch := false
	switch {
	case hijacking:
		c.yieldToHijacker(ctx, loads)
	case !http11 && bodyLength(response) < 0:
		c.sendUnframed(ctx, isHead)
		c.yieldToHijacker(ctx, loads)
	default:
		c.decideEnding(response)
		if loads != nil {
			c.lend(ctx, loads)
		}
		switch {
		case response.IsBodyStream():
			if bodyLength(response) < 0 { // its first piece may be long in coming
				response.ImmediateHeaderFlush = true
			} else if held, ok := response.BodyStream().(*bytes.Reader); ok && held.Len() > httpserver.WriteBufferSize && sendsBody(response, isHead) {
				c.sendBatch()
				c.Wire().ExpectMore() // as for any large body that is in memory
			}
		case len(response.Body()) <= httpserver.WriteBufferSize:
			mayBatch = loads == nil && !s.cfg.Limits.StreamRequests && !c.Wire().HasWriteDeadline()
		case sendsBody(response, isHead):
			// fasthttp sends a large body in two writes, of which the first only fills its buffer.
			c.sendBatch()
			c.Wire().ExpectMore()
		}
	}
	if !mayBatch {
		c.sendBatch()
	} else if pipelined {
		c.beginBatch()
	}
	if s.cfg.Access != nil {
		c.logHandled(ctx, response, isHead, hijacking)
	}
}

// settleUpload follows a handler that was given its body as a stream.
func (c *conn) settleUpload(ctx *fasthttp.RequestCtx, response *fasthttp.Response) {
	c.unread = 0 // fasthttp has had nothing but the head
	if response == &ctx.Response && ctx.Hijacked() {
		c.upload.revoke() // the rest of the body is the hijacker's
		return
	}
	c.Entry().WarnOfSize(c.upload.settle(response))
}

// decideEnding settles whether the connection goes on after this answer.
func (c *conn) decideEnding(response *fasthttp.Response) {
	if c.server.IsDraining() && !response.ConnectionClose() && c.owesNoMore() {
		response.SetConnectionClose()
	}
	if response.ConnectionClose() || !c.server.KeepsAlive() {
		c.ending.Store(closeGently)
	}
}

// owesNoMore reports whether a draining connection should end with the answer
// in hand. Ending it under pipelined requests would drop them.
func (c *conn) owesNoMore() bool {
	if (c.unread <= 0 || c.isLineEnd(c.unread)) && !c.HasSentMore(&c.ahead) {
		return true
	}
	// The client may never leave a pause, or chunkedSize may have fallen short. What
	// it sent in good time is answered, and the answer after that is its last.
	return c.HasReadLate()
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

// Write is net.Conn's.
func (c *conn) Write(p []byte) (int, error) {
	if b := c.batch.Load(); b != nil && c.addToBatch(b, p) {
		return len(p), nil
	}
	n, err := c.Text().Write(p)
	if c.meter != nil {
		c.meter.count(p[:n])
	}
	return n, err
}

func (c plainConn) ReadFrom(r io.Reader) (int64, error) {
	c.sendBatch()
	n, passedBy, err := c.Send(c.conn, r)
	if passedBy && c.meter != nil {
		c.meter.add(int(n))
	}
	return n, err
}

// endAnswer lets go of all that was kept for the request in hand.
func (c *conn) endAnswer(whole bool) {
	if c.meter != nil {
		c.meter.log(whole)
		c.meter = nil
	}
	c.EndEntry()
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
