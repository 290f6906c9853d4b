package httpserver

import (
	"net"

	"github.com/valyala/fasthttp"
)

// yieldToHijacker follows a handler that called Hijack. fasthttp writes the answer, and then starts the
// hijacker on a goroutine of its own.
//
// fasthttp either closes the connection when the hijacker returns, and ignores the hijacker's Close,
// or does neither. We need both. So it is set to do neither, and the connection is made a user value:
// fasthttp closes those when it takes the request's context back.
func (c *conn) yieldToHijacker(ctx *fasthttp.RequestCtx) {
	c.ending.Store(hijacked)
	ctx.SetUserValue(hijackKey{}, c)
	hijacker := hijackerOf(ctx)
	if hijacker == nil {
		return
	}
	method, path := string(ctx.Method()), string(ctx.Path())
	ctx.Hijack(func(nc net.Conn) {
		returned := false
		defer func() {
			if !returned {
				c.server.logPanic("a hijacker panicked", recover(), method, path)
				c.release() // after a Goexit, fasthttp never takes the context back
			}
		}()
		hijacker(nc)
		returned = true
	})
}

type hijackKey struct{}

// hijackerOf returns the function that was given to ctx.Hijack, for which fasthttp has no getter.
func hijackerOf(ctx *fasthttp.RequestCtx) fasthttp.HijackHandler {
	if !hijackerField.exists {
		return nil
	}
	return *hijackerField.in(ctx)
}
