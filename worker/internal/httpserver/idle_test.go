//go:build linux && !prong_portable

package httpserver_test

import (
	"io"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"
)

func TestAnIdleConnectionKeepsNothingOfItsLastRequest(t *testing.T) {
	if plain {
		t.Skip("a plain connection keeps its buffers")
	}
	body := strings.Repeat("x", 20_000)
	discard := func(ctx *fasthttp.RequestCtx) {
		if ctx.IsPost() && ctx.Request.IsBodyStream() {
			_, _ = io.Copy(io.Discard, ctx.RequestBodyStream()) // a failure changes the status
		}
	}
	for name, test := range map[string]struct {
		way     func(*Config)
		request string
	}{
		"an upload":              {streamed, post(body)},
		"a chunked upload":       {streamed, chunked(body)},
		"an unread upload":       {streamed, strings.Replace(post(body), "POST", "PUT", 1)},
		"a request that sniffed": {withHTTP2, get("/")},
	} {
		t.Run(name, func(t *testing.T) {
			const clients = 100
			r := serve(t, discard, test.way)
			idle := func() {
				c := r.dial().send(test.request)
				c.expect(200)
				c.in = nil // the client's own buffer
			}
			idle()
			before := liveHeap()
			for range clients {
				idle()
			}
			r.awaitCounts(clients+1, clients+1)
			const clientsSide = 600 // which is in this process too
			if each := (liveHeap()-before)/clients - clientsSide; each > 1<<10 {
				t.Errorf("each keeps %d bytes", each)
			}
		})
	}
}
