package limit_test

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/httpcache"
	"github.com/prong/prong/worker/limit"
	"github.com/prong/prong/worker/workertest"
)

func TestARequestThatIsHandledAgainDoesNotMeetItsOwnSlot(t *testing.T) {
	a := startApp(t, limit.Rule{Max: 1}, func(ctx *fasthttp.RequestCtx) { ctx.SetBodyStream(strings.NewReader("body"), 4) }, nil,
		func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
			return func(ctx *fasthttp.RequestCtx) {
				next(ctx)
				ctx.Response.Reset()
				next(ctx)
			}
		})
	must.Equal(t, a.Server.Server("fast").Do("GET", "/", "", "Key: k").Body, "body")
	must.Eventually(t, "the slot's release", a.isFree)
}

func TestTheResponseCachesRefreshReleasesTheSlotOfAStream(t *testing.T) {
	var a app
	var refreshed atomic.Pointer[fasthttp.RequestCtx] // which keeps the garbage collector out of it
	a.Server = workertest.Start(t, "http { shared_dict data 1m; cache pages { shm data; } }", func(w *worker.Worker) error {
		z, err := w.Zone("data")
		must.OK(t, err)
		a.limiter = open(t, z, "api")
		middleware, err := a.limiter.Middleware(limit.Rule{Max: 1}, func(*fasthttp.RequestCtx) string { return "k" })
		must.OK(t, err)
		pages, err := httpcache.New(w, "pages")
		must.OK(t, err)
		w.Handle("/", pages.Middleware(middleware(func(ctx *fasthttp.RequestCtx) {
			if ctx.Request.Header.Peek("Later") != nil {
				refreshed.Store(ctx)
			}
			ctx.Response.Header.Set("Cache-Control", "max-age=1, stale-while-revalidate=3600")
			ctx.SetBodyStream(strings.NewReader("body"), 4)
		})))
		return nil
	})
	a.Get("/")
	must.Eventually(t, "a refresh", func() bool {
		must.Say(t, a.Do("GET", "/", "", "Later: yes").Header.Get("Cache-Status"), "hit")
		return refreshed.Load() != nil
	})
	must.Eventually(t, "the slot's release", a.isFree)
}
