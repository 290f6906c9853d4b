package worker

import (
	"net/http"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// Handle routes the requests that match pattern to h. Patterns are those of
// [net/http.ServeMux], such as "GET /users/{id}" and "/files/{path...}", and so
// are the rules: the most specific pattern wins, GET also serves HEAD, and other
// requests get 404, or 405 with Allow. A malformed or conflicting pattern fails
// setup.
//
// The route belongs to the conf's unnamed server; see [Worker.Server] for others.
// ctx and every slice that it gives are reused once h returns.
func (w *Worker) Handle(pattern string, h fasthttp.RequestHandler) {
	w.runtime().Unnamed().Handle(pattern, h)
}

// Use wraps all of the unnamed server's routes in middleware, whether they are added
// before or after, and the 404 and 405 answers too. The first middleware added is the
// outermost.
func (w *Worker) Use(middleware func(next fasthttp.RequestHandler) fasthttp.RequestHandler) {
	w.runtime().Unnamed().Use(middleware)
}

// HandleHTTP gives the whole of the unnamed server to h. net/http's own server
// serves it, on connections that prong accepts, so h works as it does anywhere
// else. The conf's limits, timeouts and logs apply, and bodies always stream.
//
// Calling it twice, or together with Handle or Use, fails setup: no middleware is
// passed by in silence. To have both kinds of handler, declare two servers.
func (w *Worker) HandleHTTP(h http.Handler) { w.runtime().Unnamed().HandleHTTP(h) }

// Param returns what the wildcard {name} or {name...} of the request's route
// matches in the path as it now stands, or "" if there is no such wildcard. It
// works in handlers and in middleware.
//
// The value is a copy, safe to keep. It is decoded, so it may hold "/" or "..".
func Param(ctx *fasthttp.RequestCtx, name string) string { return fast.Param(ctx, name) }
