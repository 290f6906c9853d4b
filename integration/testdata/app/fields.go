package main

import (
	"fmt"
	"net/http"
	"os"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker"
)

// setupFields logs each request's path and its worker's pid as fields, and answers with that pid.
// With "set kind nethttp" it does so in a net/http handler.
func setupFields(w *worker.Worker) error {
	pid := fmt.Sprint(os.Getpid())
	if w.Var("kind") == "nethttp" {
		w.HandleHTTP(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
			worker.LogField(r.Context(), "path", r.URL.Path)
			worker.LogField(r.Context(), "pid", pid)
			fmt.Fprint(out, pid)
		}))
		return nil
	}
	w.Handle("/", func(ctx *fasthttp.RequestCtx) {
		worker.LogField(ctx, "path", string(ctx.Path()))
		worker.LogField(worker.Context(ctx), "pid", pid)
		fmt.Fprint(ctx, pid)
	})
	return nil
}
