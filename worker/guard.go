package worker

import (
	"bufio"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// Stream sets the response's body to what write writes, which reaches the client at each Flush.
// The status and the headers are sent when the handler returns.
// Use it in place of ctx.SetBodyStreamWriter, where a panic kills the worker and a failure cannot
// be told from the body's end.
//
// If write returns an error or panics, that is logged and the connection is cut, so that the client
// does not take the part for the whole. Only HTTP/1.0 on a unix socket has no way to show that.
// Once the client has left, writes to w fail, and write should return.
//
// write runs on a goroutine of its own, and may outlive the handler: it must not use ctx.
func Stream(ctx *fasthttp.RequestCtx, write func(w *bufio.Writer) error) {
	fast.Stream(ctx, write)
}

// Guard returns h with its panic logged and answered with 500. Routes and middleware have that
// already. It is for a handler that is run on another goroutine, where a panic would kill the worker:
//
//	fasthttp.TimeoutHandler(worker.Guard(h), time.Second, "too slow")
func Guard(h fasthttp.RequestHandler) fasthttp.RequestHandler { return fast.Guard(h) }
