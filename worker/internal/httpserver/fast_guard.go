package httpserver

import "github.com/valyala/fasthttp"

// Guard gives h the care that the server's own handler has, on whatever goroutine it is called.
func Guard(h fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		if s := serverOf(ctx); s != nil {
			s.call(h, ctx)
		} else {
			h(ctx)
		}
	}
}

// Param returns what the named wildcard of the request's route matched.
func Param(ctx *fasthttp.RequestCtx, name string) string {
	if s := serverOf(ctx); s != nil {
		return s.cfg.Router.Param(ctx, name)
	}
	return ""
}
