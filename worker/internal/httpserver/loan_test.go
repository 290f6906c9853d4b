package httpserver_test

import (
	"context"
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/testutil/must"
)

// lending starts a load that lasts as long as the test, and so has its request lent.
func lending(t *testing.T, h fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		background.Go(t.Context(), func(load context.Context) { <-load.Done() })
		h(ctx)
	}
}

func TestALentRequestsBodyTimesOutUnderItsAnswer(t *testing.T) {
	t.Parallel()
	r := serve(t, lending(t, func(ctx *fasthttp.RequestCtx) {
		ctx.SetBodyStream(io.MultiReader(ctx.RequestBodyStream()), -1)
	}), streamed, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short })
	must.OK(t, must.Err(io.ReadAll(r.dial().send(postHead(5)))))
}

func TestALentRequestsAnswerKeepsItsDeadline(t *testing.T) {
	t.Parallel()
	r := serve(t, lending(t, func(ctx *fasthttp.RequestCtx) {
		must.OK(t, ctx.SetWriteDeadline(time.Now().Add(short)))
		ctx.SetBodyStream(endless{}, -1)
	}))
	c := r.dial().send(get("/"))
	_, _ = c.in.ReadByte() // the answer has begun, or has failed
	r.awaitCounts(0, 0)
}

func TestALentRequestsDeadlineEndsWithItsAnswer(t *testing.T) {
	t.Parallel()
	r := serve(t, lending(t, func(ctx *fasthttp.RequestCtx) {
		must.OK(t, ctx.SetWriteDeadline(time.Now().Add(time.Hour)))
	}))
	r.dial().send(get("/")).expect(200)
	r.awaitCounts(1, 1)
	must.Equal(t, r.Only().Wire().HasWriteDeadline(), false)
}

// fasthttp takes a stream for HTTP/1.0 for a hijack too.
const headOfHTTP10 = "POST / HTTP/1.0\r\nHost: test\r\nContent-Length: 5\r\n\r\n"

func TestABodyTimesOutUnderAStreamForHTTP10(t *testing.T) {
	t.Parallel()
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		ctx.SetBodyStream(io.MultiReader(ctx.RequestBodyStream()), -1)
	}, streamed, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short })
	must.Is(t, must.Err(io.ReadAll(r.dial().send(headOfHTTP10))), syscall.ECONNRESET)
}

func TestAStreamForHTTP10KeepsItsDeadline(t *testing.T) {
	t.Parallel()
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		must.OK(t, ctx.SetWriteDeadline(time.Now().Add(short)))
		ctx.SetBodyStream(endless{}, -1)
	})
	c := r.dial().send(headOfHTTP10 + "hello")
	_, _ = c.in.ReadByte() // the answer has begun, or has failed
	r.awaitCounts(0, 0)
}
