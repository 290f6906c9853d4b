package httpserver

import (
	"errors"
	"io"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/logs"
)

// refuse answers a request that could not be read, and ends its connection.
func (s *Server) refuse(ctx *fasthttp.RequestCtx, err error) {
	status := statusFor(err)
	c := connOf(ctx.Conn())
	ctx.Error(c.refusalText(status), status)
	ctx.SetConnectionClose()
	if c.phase != receiving {
		return // there was no request: the connection broke
	}
	if status != fasthttp.StatusRequestTimeout {
		c.ending.Store(closeGently)
	}
	if e := c.request.Load(); e != nil {
		s.logRefusedEntry(e, status, len(ctx.Response.Body()))
		return
	}
	line := c.bareLine()
	if h := &ctx.Request.Header; len(h.RawHeaders()) > 0 {
		describe(&line, h)
		if c.trusted {
			c.nameClient(ctx)
			line.Remote = c.clientHost(ctx.RemoteAddr())
		}
	}
	s.logRefusal(line, status, len(ctx.Response.Body()))
}

func statusFor(err error) int {
	if status, known := errors.AsType[statusError](err); known {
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
	case timedOut(err):
		return fasthttp.StatusRequestTimeout
	}
	return fasthttp.StatusBadRequest
}

func answer(ctx *fasthttp.RequestCtx, status int) {
	ctx.Error(refusalText(status), status)
}

// logServeError reports why fasthttp ended a connection. Nearly always the
// client is the cause, and a client must not be able to fill the log.
func (s *Server) logServeError(c *conn, err error) {
	if err == nil || errors.Is(err, io.EOF) {
		return
	}
	if _, ok := errors.AsType[*fasthttp.ErrBodyStreamWritePanic](err); ok {
		s.cfg.Metrics.Panicked()
		s.cfg.Log.Error("a response's body stream panicked", "error", err)
		return
	}
	s.cfg.Log.Debug("a connection failed", "client", c.RemoteAddr().String(), "error", err)
}

func describe(line *logs.Request, h *fasthttp.RequestHeader) {
	line.Method, line.URI, line.Protocol = h.Method(), h.RequestURI(), h.Protocol()
	line.Host, line.Referer, line.UserAgent = h.Host(), h.Referer(), h.UserAgent()
}
