package fast

import (
	"errors"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

// Close is called by fasthttp whenever it lets go of the connection, and by the app at any time, on
// any goroutine. If the app's call is taken for the one that parks, fasthttp's closes in its place.
func (c *conn) Close() error {
	if c.ending.CompareAndSwap(parking, parked) {
		return nil
	}
	c.sendBatch()
	switch c.ending.Load() {
	case closeGently:
		c.EndStream()
	case hijacked:
		c.end(nil)
	default:
		c.Conn.Close()
	}
	return nil
}

// afterServing follows fasthttp's letting go.
func (c *conn) afterServing(err error) {
	ending := c.ending.Load()
	if ending == hijacked && err == nil {
		return
	}
	c.sendBatch()
	if c.unframed != nil {
		c.unframed()
	}
	c.endAnswer(err == nil)
	switch {
	case errors.Is(err, errUnwound):
	case ending == parking || ending == parked:
		c.Park()
		return
	case ending == closeGently:
		c.Linger()
	}
	if _, panicked := errors.AsType[*fasthttp.ErrBodyStreamWritePanic](err); panicked {
		c.server.cfg.Metrics.Panicked()
		c.server.cfg.Log.Error("a response's body stream panicked", "error", err)
		err = nil
	}
	c.end(err)
}

func (c *conn) end(err error) {
	c.Release(err)
	c.endContext()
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
