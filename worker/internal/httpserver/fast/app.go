package fast

import (
	"context"

	"github.com/valyala/fasthttp"
)

// This file, with [Stream], has what package worker offers to handlers.

// An origin is the Conn of a RequestCtx that this package has made: a [conn], or a [carried] request.
type origin interface {
	owner() *server
	contextFor(*fasthttp.RequestCtx) context.Context
	// cut breaks the answer off, so that the client does not take it for whole.
	cut()
}

func (c *conn) owner() *server { return c.server }
func (c *conn) cut()           { c.Wire().Close() }

func (c *carried) owner() *server                                  { return c.server }
func (c *carried) contextFor(*fasthttp.RequestCtx) context.Context { return c.context }
func (c *carried) cut()                                            { c.Close() }

// Guard gives h the care that the server's own handler has, on whatever goroutine it is called.
func Guard(h fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		if from, ours := ctx.Conn().(origin); ours {
			from.owner().call(h, ctx)
		} else {
			h(ctx)
		}
	}
}

// Param returns what the named wildcard of the request's route matched.
func Param(ctx *fasthttp.RequestCtx, name string) string {
	if from, ours := ctx.Conn().(origin); ours {
		return from.owner().router.Param(ctx, name)
	}
	return ""
}

// Context returns a context that ends when the request's client leaves or its answer is complete.
func Context(ctx *fasthttp.RequestCtx) context.Context {
	if from, ours := ctx.Conn().(origin); ours {
		return from.contextFor(ctx)
	}
	return context.Background()
}
