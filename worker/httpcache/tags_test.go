package httpcache_test

import (
	"net/http"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/httpcache"
	"github.com/prong/prong/worker/workertest"
)

func TestARevalidatedPageKeepsItsTagsBesideNewOnes(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := &rig{t: t}
		handler := func(a asked) answer {
			if a.header.Get("If-None-Match") != "" {
				return answer{status: http.StatusNotModified, header: []string{"Surrogate-Key: renewed"}}
			}
			return answer{header: []string{public, `Etag: "a"`, "Cache-Tag: product"}, body: "page"}
		}
		r.Server = workertest.Start(t, conf(""), func(w *worker.Worker) (err error) {
			if r.cache, err = httpcache.New(w, "pages"); err != nil {
				return err
			}
			if k.isFast {
				cached := r.cache.Middleware(fastHandler(handler))
				w.Handle("/", func(ctx *fasthttp.RequestCtx) {
					ctx.Response.Header.SetBytesV("Surrogate-Key", ctx.Request.Header.Peek("Outer"))
					cached(ctx)
				})
				return nil
			}
			cached := r.cache.Handler(httpHandler(handler))
			w.HandleHTTP(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Surrogate-Key", r.Header.Get("Outer"))
				cached.ServeHTTP(w, r)
			}))
			return nil
		})
		for _, tag := range []string{"product", "later", "renewed"} {
			r.want("page", "uri-miss; stored", "/", "Outer: first")
			r.expire("/")
			r.want("page", "fwd-status=304", "/", "Outer: later")
			r.want("page", "hit", "/")
			must.OK(t, r.cache.Invalidate(t.Context(), tag))
		}
		r.want("page", "uri-miss; stored", "/")
	})
}
