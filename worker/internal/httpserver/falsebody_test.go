package httpserver_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

// bodyGetters are fasthttp's ways to a body that have no error to return.
var bodyGetters = map[string]fasthttp.RequestHandler{
	"PostBody":         func(ctx *fasthttp.RequestCtx) { ctx.PostBody() },
	"PostArgs":         func(ctx *fasthttp.RequestCtx) { ctx.PostArgs() },
	"FormValue":        func(ctx *fasthttp.RequestCtx) { ctx.FormValue("a") },
	"SwapBody":         func(ctx *fasthttp.RequestCtx) { ctx.Request.SwapBody(nil) },
	"BodyUncompressed": func(ctx *fasthttp.RequestCtx) { _, _ = ctx.Request.BodyUncompressed() }, // its error is the decoder's
	"multipart": func(ctx *fasthttp.RequestCtx) {
		ctx.Request.Header.SetMultipartFormBoundary("b")
		ctx.FormValue("a")
	},
}

func TestAHandlerDoesNotGoOnWithAFalseBody(t *testing.T) {
	const form = "application/x-www-form-urlencoded"
	const head = "POST / HTTP/1.1\r\nHost: t\r\nContent-Type: " + form + "\r\n"
	for name, getter := range bodyGetters {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ended := make(chan bool, 1)
			r := serve(t, func(ctx *fasthttp.RequestCtx) {
				wentOn := false
				defer func() { ended <- wentOn }()
				getter(ctx)
				wentOn = true
			}, streamed, withHTTP2, func(cfg *Config) { cfg.Limits.ClientMaxBodySize, cfg.Limits.ClientBodyTimeout = 10, short })

			left := r.dial().send(head + "Content-Length: 9\r\n\r\na=1")
			must.OK(t, left.Conn.(*net.TCPConn).CloseWrite())
			left.expect(400)
			must.Equal(t, must.Receive(t, ended), false)
			for rest, status := range map[string]int{
				"Content-Length: 9\r\n\r\na=1":                                    408,
				"Transfer-Encoding: chunked\r\n\r\nzz\r\n":                        400,
				"Transfer-Encoding: chunked\r\n\r\nb\r\na=123456789\r\n0\r\n\r\n": 413,
			} {
				must.Equal(t, r.dial().send(head+rest).expect(status).last, true)
				must.Equal(t, must.Receive(t, ended), false)
			}

			c := r.dialHTTP2()
			req := c.request("POST", "/", unsized("a=123456789"))
			req.Header.Set("Content-Type", form)
			c.expect(413, req)
			must.Equal(t, must.Receive(t, ended), false)
			must.Equal(t, strings.Contains(r.log.String(), "panicked"), false)
		})
	}
}

// A panic there would let any client kill the worker.
func TestAFalseBodyEndsAGoroutineThatNobodyGuards(t *testing.T) {
	entered, wentOn := make(chan struct{}, 1), make(chan bool, 1)
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		done, got := make(chan struct{}), false
		go func() {
			defer close(done)
			entered <- struct{}{}
			ctx.PostBody()
			got = true
		}()
		<-done
		wentOn <- got
	}, streamed, withHTTP2)
	c := r.dial().send(postHead(9) + "part")
	must.Receive(t, entered)
	c.Close()
	must.Equal(t, must.Receive(t, wentOn), false)

	c2 := r.dialHTTP2()
	c2.send(c2.request("POST", "/", io.MultiReader(readerFunc(func([]byte) (int, error) {
		<-entered
		return 0, io.EOF
	}), iotest.ErrReader(errors.New("the client gives up")))))
	must.Equal(t, must.Receive(t, wentOn), false)
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestAHandlerThatCanSeeTheErrorGetsIt(t *testing.T) {
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		if err := ctx.Request.BodyWriteTo(new(bytes.Buffer)); err != nil {
			ctx.SetBodyString("seen")
		}
	}, streamed)
	must.Equal(t, r.dial().send(strings.Replace(chunked("x"), "\r\n0", "\r\nz", 1)).expect(400).body, "seen")
}

func TestNoPartOfARequestPassesForTheWhole(t *testing.T) {
	ways := map[string]func(*Config){"buffered": func(*Config) {}, "streamed": streamed, "nethttp": viaNetHTTP}
	forEach(t, ways, func(t *testing.T, way func(*Config)) {
		var stored atomic.Int32
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			ctx.PostBody()
			stored.Add(1)
		}, way)
		inChunks := strings.Replace(chunked("one"), "\r\n0\r\n", "\r\n3;a=b\r\ntwo\r\n0\r\nSum: 1\r\n", 1)
		for _, request := range []string{post("one"), inChunks} {
			for n := strings.Index(request, "\r\n\r\n"); n < len(request); n++ {
				c := r.dial().send(request[:n])
				must.OK(t, c.Conn.(*net.TCPConn).CloseWrite())
				heard, _ := io.ReadAll(c.in) // a reset is as good as a refusal
				c.Close()
				if stored.Swap(0) > 0 || bytes.Contains(heard, []byte(" 200 ")) {
					t.Errorf("%q was taken for whole, and got %q", request[:n], heard)
				}
			}
		}
	})
}
