package httpserver

import (
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/logs"
)

// Param returns what the named wildcard of the request's route matched.
func Param(ctx *fasthttp.RequestCtx, name string) string {
	if c := connOf(ctx.Conn()); c != nil {
		return c.server.cfg.Router.Param(ctx, name)
	}
	return ""
}

// handle is the request path. Whatever is added here is paid by every request.
func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	c := connOf(ctx.Conn())
	c.phase, c.served, c.spoke, c.headDue = handling, true, true, time.Time{}
	c.unread -= wireSize(&ctx.Request.Header)

	counted := s.cfg.Metrics.Begin()
	if s.cfg.Access == nil {
		s.call(ctx)
	} else {
		s.callAndLog(ctx, c)
	}
	response := responseOf(ctx)
	s.cfg.Metrics.End(counted, response.StatusCode())
	if response == &ctx.Response && ctx.Hijacked() {
		return
	}

	c.phase = idle
	if s.draining.Load() && c.owesNoMore() {
		response.SetConnectionClose()
	}
	if response.ConnectionClose() || s.fast.DisableKeepalive {
		c.ending = closeGently
	}
}

// responseOf returns the answer that will be sent. After a time-out that is not
// ctx.Response, which the handler may still be writing.
func responseOf(ctx *fasthttp.RequestCtx) *fasthttp.Response {
	if response := ctx.LastTimeoutErrorResponse(); response != nil {
		return response
	}
	return &ctx.Response
}

// wireSize is how many bytes the request took. It falls short for a chunked body.
func wireSize(h *fasthttp.RequestHeader) int {
	const spacesAndCRLF = 4
	return len(h.Method()) + len(h.RequestURI()) + len(h.Protocol()) + spacesAndCRLF +
		len(h.RawHeaders()) + max(h.ContentLength(), 0)
}

// owesNoMore reports whether a draining connection should end with the answer
// in hand. Ending it under pipelined requests would drop them.
func (c *conn) owesNoMore() bool {
	if c.unread <= 0 && !c.pending() {
		return true
	}
	// The client may never leave a pause, or wireSize may have fallen short. What
	// it sent in good time is answered, and after that it is told to go.
	return c.readLate
}

func (s *Server) call(ctx *fasthttp.RequestCtx) {
	returned := false
	defer func() {
		if !returned {
			s.recovered(ctx, recover())
		}
	}()
	s.cfg.Handler(ctx)
	returned = true
}

func (s *Server) recovered(ctx *fasthttp.RequestCtx, cause any) {
	if cause == nil {
		cause = "runtime.Goexit" // nothing stops that: run closes the connection
	}
	s.cfg.Metrics.Panicked()
	s.cfg.Log.Error("a handler panicked", "panic", fmt.Sprint(cause),
		"method", string(ctx.Method()), "path", string(ctx.Path()), "stack", string(debug.Stack()))
	ctx.Hijack(nil)
	answer(ctx, fasthttp.StatusInternalServerError)
}

func answer(ctx *fasthttp.RequestCtx, status int) {
	ctx.Error(fmt.Sprintf("%d %s\n", status, strings.ToLower(fasthttp.StatusMessage(status))), status)
}

// handleUnreadable answers a request that fasthttp gave up reading.
func (s *Server) handleUnreadable(ctx *fasthttp.RequestCtx, err error) {
	status := fasthttp.StatusBadRequest
	if _, ok := errors.AsType[*fasthttp.ErrSmallBuffer](err); ok {
		status = fasthttp.StatusRequestHeaderFieldsTooLarge
	} else if errors.Is(err, fasthttp.ErrBodyTooLarge) {
		status = fasthttp.StatusRequestEntityTooLarge
	} else if timedOut(err) {
		status = fasthttp.StatusRequestTimeout
	}
	answer(ctx, status)
	if connOf(ctx.Conn()).phase == receiving { // and not a connection that broke between requests
		s.rejected(ctx, status)
	}
}

// handleExpect spares a client that asks first from sending a body in vain.
func (s *Server) handleExpect(ctx *fasthttp.RequestCtx) int {
	if ctx.Request.Header.ContentLength() <= s.fast.MaxRequestBodySize {
		return fasthttp.StatusContinue
	}
	s.rejected(ctx, fasthttp.StatusRequestEntityTooLarge)
	return fasthttp.StatusRequestEntityTooLarge
}

func (s *Server) rejected(ctx *fasthttp.RequestCtx, status int) {
	c := connOf(ctx.Conn())
	if status != fasthttp.StatusRequestTimeout {
		c.ending = closeGently
	}
	s.cfg.Metrics.Rejected()
	if s.cfg.Access != nil {
		line := logs.Request{Time: time.Now(), Remote: c.remoteHost(), Status: status, Bytes: len(ctx.Response.Body())}
		if h := &ctx.Request.Header; len(h.RawHeaders()) > 0 {
			describe(&line, h)
		}
		s.cfg.Access.Log(&line)
	}
}

// logServeError reports why fasthttp ended a connection. Nearly always the
// client is the cause, and a client must not be able to fill the log.
func (s *Server) logServeError(c *conn, err error) {
	if err == nil {
		return
	}
	if _, ok := errors.AsType[*fasthttp.ErrBodyStreamWritePanic](err); ok {
		s.cfg.Metrics.Panicked()
		s.cfg.Log.Error("a response's body stream panicked", "error", err)
		return
	}
	s.cfg.Log.Debug("a connection failed", "client", c.RemoteAddr().String(), "error", err)
}
