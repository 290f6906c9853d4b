package httpserver_test

import (
	"io"
	"net"
	"testing"
	"testing/iotest"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

// A closing channel is closed by its Close, so a second call panics.
type closing chan struct{}

func (c closing) Close() error { close(c); return nil }

type panickingReader struct{}

func (panickingReader) Read([]byte) (int, error) { panic("boom") }

func TestUserValuesAreClosedThoughTheHijackerNeverStarts(t *testing.T) {
	for name, c := range map[string]struct {
		prevent func(*fasthttp.RequestCtx)
		logged  string
	}{
		"the connection is closed": {prevent: func(ctx *fasthttp.RequestCtx) { ctx.Conn().Close() }},
		"the body fails":           {prevent: func(ctx *fasthttp.RequestCtx) { ctx.SetBodyStream(iotest.ErrReader(io.ErrClosedPipe), -1) }},
		"the body panics":          {func(ctx *fasthttp.RequestCtx) { ctx.SetBodyStream(panickingReader{}, -1) }, "body stream panicked"},
		"the answer is the last":   {prevent: (*fasthttp.RequestCtx).SetConnectionClose},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			session := make(closing)
			r := serve(t, func(ctx *fasthttp.RequestCtx) {
				ctx.SetUserValue("session", session)
				ctx.Hijack(func(net.Conn) { t.Error("the hijacker ran") })
				c.prevent(ctx)
			})
			r.dial().send(get("/"))
			must.Receive(t, session)
			r.awaitCounts(0, 0)
			must.Say(t, r.log.String(), c.logged)
		})
	}
}
