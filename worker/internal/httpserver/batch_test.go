package httpserver_test

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

func TestAFinishedAnswerWaitsForNothingThatIsPipelinedBehindIt(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		g := newGate()
		defer close(g.release)
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			if string(ctx.PostBody()) == "exit" {
				runtime.Goexit()
			}
			g.handle(ctx)
		}, way)
		for _, behind := range []string{post("0"), postHead(5), "GET / HT", crlf, post("exit")} {
			c := r.dial().send(post("one") + chunked("two") + behind)
			must.Equal(t, c.expect(200).body, "one")
			must.Equal(t, c.expect(200).body, "two")
		}
	})
}

func TestPipelinedAnswersOfEveryKindKeepTheirOrder(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			body := string(ctx.PostBody())
			switch body {
			case "hints":
				ctx.Response.Header.Set("Link", "</a.css>")
				must.OK(t, ctx.EarlyHints())
			case "stream":
				ctx.SetBodyStream(strings.NewReader(body), -1)
				return
			case "hijack":
				ctx.HijackSetNoResponse(true)
				ctx.Hijack(func(c net.Conn) { fmt.Fprint(c, "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nhijack") })
			}
			echo(ctx)
		}, transport)
		half, large := strings.Repeat("h", httpserver.WriteBufferSize/2), strings.Repeat("l", httpserver.WriteBufferSize+1)
		bodies := []string{"a", "hints", "b", "stream", "c", half, half, half, "d", large, "e", "hijack"}
		requests := ""
		for _, body := range bodies {
			requests += post(body)
		}
		c := r.dial().send(requests)
		for _, body := range bodies {
			if body == "hints" {
				c.expect(103)
			}
			must.Equal(t, c.expect(200).body, body)
		}
		c.expectEOF()
	})
}
