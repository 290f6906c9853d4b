package fast

import (
	"errors"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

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
