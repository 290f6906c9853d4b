package worker_test

import (
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

func TestLogFieldLeavesARequestAloneWithNoAccessLog(t *testing.T) {
	app := workertest.Start(t, "http {}", func(w *worker.Worker) error {
		w.Handle("/", func(ctx *fasthttp.RequestCtx) {
			worker.LogField(ctx, "user", "ada")
			worker.LogField(worker.Context(ctx), "user", "ada")
			worker.LogField(w.Context(), "user", "ada")
			ctx.VisitUserValuesAll(func(key, _ any) { t.Errorf("it has the user value %T", key) })
			ctx.SetBodyString("ok")
		})
		return nil
	})
	must.Equal(t, app.Get("/").Body, "ok")
}
