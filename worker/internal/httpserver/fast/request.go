package fast

import (
	"bytes"
	"errors"
	"io"
	"math/bits"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/worker/internal/httpserver"
)

// headReceived is called by fasthttp between a head and its body. It cannot refuse the request. So it
// hides the body, which fasthttp would ask for and wait for, and leaves the refusal to [conn.handle].
func (c *conn) headReceived(h *fasthttp.RequestHeader) fasthttp.RequestConfig {
	s, fields := c.server, h.RawHeaders()
	c.SetEntry(c.newEntry(h))
	refusal := httpserver.VetHead(fields, h.IsHTTP11())
	switch {
	case refusal != 0:
	case len(fields) > 0 && !bytes.HasSuffix(fields, headEnd):
		// fasthttp believes a bare LF only once it has read on to a CRLF CRLF, which may be in the body.
		refusal = fasthttp.StatusBadRequest
	case hasBadEscape(h.RequestURI()):
		refusal = fasthttp.StatusBadRequest
	case s.IsTooLarge(int64(h.ContentLength())):
		refusal = fasthttp.StatusRequestEntityTooLarge
	}
	if len(h.PeekTrailerKeys()) > 0 {
		// Trailers are dropped. While a name is announced, fasthttp keeps what the app sets for it out of the head.
		h.Del(fasthttp.HeaderTrailer)
	}
	switch {
	case refusal != 0:
		c.refusal = int16(refusal)
		h.Del(fasthttp.HeaderExpect)
		h.SetContentLength(0)
	case s.cfg.Limits.StreamRequests:
		c.hideBody(h)
	}
	return fasthttp.RequestConfig{}
}

func (c *conn) newEntry(h *fasthttp.RequestHeader) *httpserver.Entry {
	e := httpserver.NewEntry(c.Conn, h, httpserver.ClientOf(c.Conn, h.PeekAll), h.Method(), h.RequestURI())
	if c.server.cfg.Access != nil {
		httpserver.Describe(e, h.Protocol(), h.Host(), h.Referer(), h.UserAgent())
	}
	return e
}

// handle is the request path. Whatever is added here is paid by every request.
func (c *conn) handle(ctx *fasthttp.RequestCtx) {
	s := c.server
	http11, isHead := ctx.Request.Header.IsHTTP11(), ctx.IsHead()
	if !http11 || ctx.Request.IsBodyStream() || s.cfg.Limits.StreamRequests || c.refusal != 0 || c.Unwelcome() != nil {
		if err := c.finishReading(&ctx.Request); err != nil {
			c.refuse(ctx, err)
			return
		}
	}
	c.phase = handling
	c.EndHead()
	c.identity.restore(ctx)
	ctx.SetRemoteAddr(c.Entry().Client())
	c.unread -= wireSize(&ctx.Request.Header)
	pipelined := c.unread != 0
	if pipelined {
		// fasthttp holds back no answer whose handler has set a write deadline, even this one: see [batch].
		_ = ctx.SetWriteDeadline(time.Time{}) // the write reports a closed socket
	}

	counted, beforeHandler := s.cfg.Metrics.Begin(), background.Now()
	s.callHandler(ctx)
	c.answer(ctx, counted, beforeHandler, http11, isHead, pipelined)
}

// finishReading does for a request what fasthttp leaves undone: it checks the client and the
// version, and gathers the body or opens it for the handler to read.
func (c *conn) finishReading(req *fasthttp.Request) error {
	if err := c.Unwelcome(); err != nil {
		return err
	}
	if !bytes.HasPrefix(req.Header.Protocol(), []byte("HTTP/1.")) {
		return httpserver.Refusal(fasthttp.StatusHTTPVersionNotSupported)
	}
	if c.refusal != 0 {
		return httpserver.Refusal(c.refusal)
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
	if err := gatherBody(req, int(c.server.cfg.Limits.ClientMaxBodySize)); err != nil {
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
func (s *server) callHandler(ctx *fasthttp.RequestCtx) {
	if s.cfg.Access != nil {
		ctx.SetUserValue(httpserver.LineKey{}, (*request)(ctx))
	}
	if slow := s.SlowLog(); slow == nil {
		s.call(s.handler, ctx)
	} else {
		slow.Run(string(ctx.Method()), string(ctx.Host()), string(ctx.URI().PathOriginal()), func(uint64) { s.call(s.handler, ctx) })
	}
}

// call turns a handler's panic into a logged 500, and a [falseBody] into a refusal. Nothing stops a
// Goexit: it is logged, and the connection ends with its goroutine.
func (s *server) call(h fasthttp.RequestHandler, ctx *fasthttp.RequestCtx) {
	returned := false
	defer func() {
		if returned {
			return
		}
		status, cause := fasthttp.StatusInternalServerError, recover()
		if body, isFalse := cause.(falseBody); isFalse {
			status = statusFor(body.cause)
		} else {
			s.LogPanic("a handler panicked", cause, string(ctx.Method()), string(ctx.Path()))
		}
		ctx.Hijack(nil)
		setError(ctx, status)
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

// Left to read a body itself, fasthttp allocates the declared length before a
// byte of it has come, so a few heads could claim gigabytes. It streams instead,
// and the body is gathered here in memory that grows with what has arrived.
//
// That is for request_buffering on. With it off, the handler reads the body itself: see [upload].

var (
	bodies = sync.Pool{New: func() any { return new([]byte) }}
	heads  = sync.Pool{New: func() any { return new(fasthttp.RequestHeader) }}
)

// gatherBody turns the request's stream into an ordinary body, and drops its trailer.
func gatherBody(req *fasthttp.Request, limit int) error {
	declared := req.Header.ContentLength() // negative if chunked
	if declared >= 0 {
		limit = declared
	} else {
		// fasthttp puts the trailer into the header, where it would pass for what a proxy has vouched for.
		head := heads.Get().(*fasthttp.RequestHeader)
		req.Header.CopyTo(head)
		defer func() {
			head.CopyTo(&req.Header)
			heads.Put(head)
		}()
	}
	pooled := bodies.Get().(*[]byte)
	defer bodies.Put(pooled)
	body, err := httpserver.ReadUpTo((*pooled)[:0], req.BodyStream(), limit)
	if err == nil && len(body) < declared {
		err = io.ErrUnexpectedEOF // the stream takes a client's leaving for its end
	}
	if err != nil {
		return err
	}
	_ = req.CloseBodyStream() // only forgets it
	*pooled = req.SwapBody(body)
	return nil
}

// refuse answers a request that could not be read, and ends its connection.
func (c *conn) refuse(ctx *fasthttp.RequestCtx, err error) {
	status := statusFor(err)
	ctx.Error(c.RefusalText(status), status)
	ctx.SetConnectionClose()
	if c.phase != receiving {
		return // there was no request: the connection broke
	}
	if status != fasthttp.StatusRequestTimeout {
		c.ending.Store(closeGently)
	}
	switch e, h, sent := c.Entry(), &ctx.Request.Header, len(ctx.Response.Body()); {
	case e != nil:
		e.LogRefusal(status, sent)
	case len(h.RawHeaders()) > 0:
		c.newEntry(h).LogRefusal(status, sent)
	default:
		c.LogUnreadable(status, sent)
	}
}

func statusFor(err error) int {
	if status, known := errors.AsType[httpserver.Refusal](err); known {
		return int(status)
	}
	_, headTooLarge := errors.AsType[*fasthttp.ErrSmallBuffer](err)
	switch {
	case headTooLarge:
		return fasthttp.StatusRequestHeaderFieldsTooLarge
	case errors.Is(err, fasthttp.ErrBodyTooLarge):
		return fasthttp.StatusRequestEntityTooLarge
	case errors.Is(err, fasthttp.ErrUnsupportedTransferEncoding):
		return fasthttp.StatusNotImplemented
	case httpserver.TimedOut(err):
		return fasthttp.StatusRequestTimeout
	}
	return fasthttp.StatusBadRequest
}

func setError(ctx *fasthttp.RequestCtx, status int) {
	ctx.Error(httpserver.RefusalText(status), status)
}
