package httpserver_test

import (
	"bufio"
	"context"
	"fmt"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

func TestTheContextEndsWhenTheClientLeaves(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		entered, ended := make(chan struct{}), make(chan string)
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			request := fast.Context(ctx)
			wait := func(*bufio.Writer) error {
				entered <- struct{}{}
				<-request.Done()
				ended <- fmt.Sprint(request.Err())
				return nil
			}
			if string(ctx.Path()) == "/stream" {
				fast.Stream(ctx, wait)
				return
			}
			must.OK(t, wait(nil))
			must.OK(t, ctx.Err())
		}, transport, streamed, withHTTP2)
		for _, request := range []string{get("/"), get("/stream"), post("unread"), get("/") + "GET / HT"} {
			c := r.dial().send(request)
			must.Receive(t, entered)
			c.Close()
			must.Equal(t, must.Receive(t, ended), "context canceled")
		}
		c := r.dialHTTP2()
		for _, path := range []string{"/", "/stream"} {
			call, leave := context.WithCancel(context.Background())
			go c.send(c.request("GET", path, nil).WithContext(call))
			must.Receive(t, entered)
			leave()
			must.Equal(t, must.Receive(t, ended), "context canceled")
		}
	})
}

func TestEachRequestHasItsOwnContextUntilItsAnswerIsComplete(t *testing.T) {
	contexts := make(chan context.Context, 3)
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		request := fast.Context(ctx)
		contexts <- request
		same := fast.Context(ctx) == request
		fast.Stream(ctx, func(w *bufio.Writer) error { return must.Err(fmt.Fprint(w, same, request.Err())) })
	}, withHTTP2)
	c := r.dial().send(get("/") + get("/"))
	must.Equal(t, c.expect(200).body+c.expect(200).body, "true <nil>true <nil>")
	h2 := r.dialHTTP2()
	must.Equal(t, h2.expect(200, h2.request("GET", "/", nil)).body, "true <nil>")
	for range 3 {
		must.Receive(t, (<-contexts).Done())
	}
	must.Equal(t, fast.Context(new(fasthttp.RequestCtx)).Done(), nil)
}
