package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
)

// setupValues has a route that changes what Get returns, and one that leaves a load in the background.
func setupValues(w *worker.Worker) error {
	cache, err := worker.Cache[[]byte](w, "main")
	if err != nil {
		return err
	}
	load := func(context.Context, string) ([]byte, error) { return []byte("private"), nil }
	handle(w, "GET /change/{key}", func(ctx *fasthttp.RequestCtx) error {
		value, _, err := cache.Get(ctx, worker.Param(ctx, "key"), load)
		if err == nil {
			value[len(value)-1]++
		}
		return err
	})
	handle(w, "GET /read/{key}", func(ctx *fasthttp.RequestCtx) error {
		value, _, err := cache.Get(ctx, worker.Param(ctx, "key"), load)
		ctx.SetBody(value)
		return err
	})
	handle(w, "GET /refresh/{key}", func(ctx *fasthttp.RequestCtx) error {
		_, _, err := cache.Get(ctx, worker.Param(ctx, "key"), func(ctx context.Context, key string) ([]byte, error) {
			if _, isInBackground := ctx.Deadline(); !isInBackground {
				mlcache.SetTTL(ctx, 100*time.Millisecond)
				return nil, nil
			}
			must(os.WriteFile(key+".reached", nil, 0o644))
			for !exists(key+".open") && ctx.Err() == nil {
				time.Sleep(2 * time.Millisecond)
			}
			return []byte("refreshed"), ctx.Err()
		}, mlcache.RefreshAhead(time.Hour), mlcache.StaleWhileRevalidate(time.Hour))
		return err
	})
	w.Handle("GET /pid", func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, os.Getpid()) })
	return nil
}
