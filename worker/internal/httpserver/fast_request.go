package httpserver

import (
	"bytes"
	"math/bits"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
)

// headReceived is called by fasthttp between a head and its body. It cannot refuse the request. So it
// hides the body, which fasthttp would ask for and wait for, and leaves the refusal to [Server.handle].
func (s *Server) headReceived(h *fasthttp.RequestHeader) fasthttp.RequestConfig {
	ctx := ctxAround(h)
	c, fields := connOf(ctx.Conn()), h.RawHeaders()
	if c.trusted {
		c.nameClient(ctx)
	}
	c.request.Store(c.newEntry(ctx))
	refusal := vetHead(fields, h.IsHTTP11())
	switch {
	case refusal != 0:
	case len(fields) > 0 && !bytes.HasSuffix(fields, headEnd):
		// fasthttp believes a bare LF only once it has read on to a CRLF CRLF, which may be in the body.
		refusal = fasthttp.StatusBadRequest
	case hasBadEscape(h.RequestURI()):
		refusal = fasthttp.StatusBadRequest
	case s.isTooLarge(int64(h.ContentLength())):
		refusal = fasthttp.StatusRequestEntityTooLarge
	}
	if len(h.PeekTrailerKeys()) > 0 {
		// Trailers are dropped. While a name is announced, fasthttp keeps what the app sets for it out of the head.
		h.Del(fasthttp.HeaderTrailer)
	}
	switch {
	case refusal != 0:
		c.refusal.Store(int32(refusal))
		h.Del(fasthttp.HeaderExpect)
		h.SetContentLength(0)
	case s.cfg.Limits.StreamRequests:
		c.hideBody(&ctx.Request)
	}
	return fasthttp.RequestConfig{}
}

// newEntry copies the request: the handler may rewrite it, or under fasthttp.TimeoutHandler go on using it.
func (c *conn) newEntry(ctx *fasthttp.RequestCtx) *entry {
	e, h := c.blankEntry(ctx.RemoteAddr()), &ctx.Request.Header
	line := &e.line
	line.Method, line.URI = keep(e, h.Method()), keep(e, h.RequestURI())
	if c.server.cfg.Access != nil {
		line.Protocol, line.Host = keep(e, h.Protocol()), keep(e, h.Host())
		line.Referer, line.UserAgent = keep(e, h.Referer()), keep(e, h.UserAgent())
	}
	return e
}

// handle is the request path. Whatever is added here is paid by every request.
func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	c := connOf(ctx.Conn())
	http11, isHead := ctx.Request.Header.IsHTTP11(), ctx.IsHead()
	if !http11 || ctx.Request.IsBodyStream() || s.cfg.Limits.StreamRequests || c.refusal.Load() != 0 || c.unwelcome() != nil {
		if err := c.finishReading(&ctx.Request); err != nil {
			s.refuse(ctx, err)
			return
		}
	}
	c.phase, c.served, c.since, c.headDue = handling, true, 0, 0
	c.identity.restore(ctx)
	c.unread -= wireSize(&ctx.Request.Header)
	pipelined := c.unread != 0
	if pipelined {
		// fasthttp holds back no answer whose handler has set a write deadline, even this one: see [batch].
		_ = ctx.SetWriteDeadline(noDeadline) // the write reports a closed socket
	}

	counted, beforeHandler := s.cfg.Metrics.Begin(), background.Now()
	if s.slow == nil { // a call fewer than callHandler
		s.call(s.cfg.Handler, ctx)
	} else {
		s.callHandler(ctx)
	}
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
			}
		case len(response.Body()) <= writeBufferSize:
			mayBatch = loads == nil && !s.cfg.Limits.StreamRequests && !c.wire.appWrites.Load()
		case sendsBody(response, isHead):
			// fasthttp sends a large body in two writes, of which the first only fills its buffer.
			c.sendBatch()
			c.wire.expectMore()
		}
	}
	if !mayBatch {
		c.sendBatch()
	} else if pipelined {
		c.beginBatch()
	}
	if s.cfg.Access != nil {
		c.logHandled(c.request.Load(), ctx, response, hijacking)
	}
}

// finishReading does for a request what fasthttp leaves undone: it checks the client and the
// version, and gathers the body or opens it for the handler to read.
func (c *conn) finishReading(req *fasthttp.Request) error {
	if err := c.unwelcome(); err != nil {
		return err
	}
	if !bytes.HasPrefix(req.Header.Protocol(), []byte("HTTP/1.")) {
		return statusError(fasthttp.StatusHTTPVersionNotSupported)
	}
	if status := c.refusal.Load(); status != 0 {
		return statusError(status)
	}
	if c.upload != nil {
		c.upload.open(req)
		return nil
	}
	if c.server.cfg.Limits.StreamRequests {
		setEmptyStream(req)
		return nil
	}
	if !req.IsBodyStream() {
		return nil
	}
	if err := gatherBody(req, c.server.fast.MaxRequestBodySize); err != nil {
		return err
	}
	if req.Header.ContentLength() < 0 {
		c.unread -= chunkedSize(len(req.Body()))
	}
	return nil
}

// wireSize is how many bytes the request took, apart from a chunked body.
func wireSize(h *fasthttp.RequestHeader) int {
	const spacesAndCRLF = 4
	return len(h.Method()) + len(h.RequestURI()) + len(h.Protocol()) + spacesAndCRLF +
		len(h.RawHeaders()) + max(h.ContentLength(), 0)
}

// chunkedSize is the least that a chunked body of n bytes took: one chunk and no
// trailer. fasthttp does not say how it was really cut.
func chunkedSize(n int) int {
	const twoCRLF, end = 4, len("0\r\n\r\n")
	if n == 0 {
		return end
	}
	hexDigits := (bits.Len(uint(n)) + 3) / 4
	return hexDigits + n + twoCRLF + end
}

// callHandler runs the app's middleware and routes.
func (s *Server) callHandler(ctx *fasthttp.RequestCtx) {
	if s.slow == nil {
		s.call(s.cfg.Handler, ctx)
		return
	}
	id := s.slow.note(string(ctx.Method()), string(ctx.Host()), string(ctx.URI().PathOriginal()))
	s.slow.run(id, func() { s.call(s.cfg.Handler, ctx) })
}

// call turns a handler's panic into a logged 500, and a [falseBody] into a refusal. Nothing stops a
// Goexit: it is logged, and the connection ends with its goroutine.
func (s *Server) call(h fasthttp.RequestHandler, ctx *fasthttp.RequestCtx) {
	returned := false
	defer func() {
		if returned {
			return
		}
		status, cause := fasthttp.StatusInternalServerError, recover()
		if body, isFalse := cause.(falseBody); isFalse {
			status = statusFor(body.cause)
		} else {
			s.logPanic("a handler panicked", cause, string(ctx.Method()), string(ctx.Path()))
		}
		ctx.Hijack(nil)
		answer(ctx, status)
	}()
	h(ctx)
	returned = true
}

// hasBadEscape reports whether the path of a target has a % without two hex digits. fasthttp would leave
// it as it is, so that /%zz and /%25zz were one path here and two for whatever stands in front.
func hasBadEscape(target []byte) bool {
	for {
		at := bytes.IndexByte(target, '%')
		if at < 0 || bytes.IndexByte(target[:at], '?') >= 0 {
			return false
		}
		if len(target) < at+3 || !isHex(target[at+1]) || !isHex(target[at+2]) {
			return true
		}
		target = target[at+3:]
	}
}

func isHex(b byte) bool { return strings.IndexByte("0123456789abcdefABCDEF", b) >= 0 }
