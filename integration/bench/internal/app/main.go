// Command app is prong's side of the benchmark: an ordinary app on the public API.
package main

import (
	"context"
	"errors"
	"os"
	"runtime/pprof"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/integration/bench/internal/loop"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
)

func main() { cmd.Main(setup) }

func setup(w *worker.Worker) error {
	zone, err := w.Zone("data")
	if err != nil {
		return err
	}
	blobs, blobsErr := worker.Cache[[]byte](w, "blobs")
	users, usersErr := worker.Cache[user](w, "users")
	large, largeErr := worker.Cache[[]byte](w, "large")
	tagged, taggedErr := worker.Cache[[]byte](w, "tagged")
	// The same entries behind an L1 of their own, so that neither of two loops finds the other's keys there.
	sameBlobs, err := mlcache.New[[]byte]("blobs", zone, mlcache.LRUSize(1000), mlcache.TTL(time.Hour))
	if err := errors.Join(blobsErr, usersErr, largeErr, taggedErr, err); err != nil {
		return err
	}
	ops := loop.Dict{
		Get:  zone.AppendGet,
		Set:  func(key string, value []byte) error { return zone.Set(key, value, 0) },
		Incr: func(key string, delta int64) (int64, error) { return zone.Incr(key, delta, 0) },
	}.Ops()
	ops["l1"] = blobOp(blobs, mlcache.L1)
	ops["l2"] = blobOp(blobs, mlcache.L2)
	ops["tags"] = taggedOp(tagged)
	ops["many"] = manyOp(sameBlobs)
	ops["struct"] = userOp(users)
	ops["limit"] = allowOp(zone)
	ops["zipf"] = zipfOp(zone)
	ops["large"] = loop.Op{Store: storeBlobs(large)}
	var constant loop.Constant
	ops["miss"], ops["constant"] = constant.Op(), constant.Op()
	if server, err := w.Server("nethttp"); err == nil { // only one row's conf has it
		server.HandleHTTP(&constant)
	}
	for path, h := range loop.Routes(ops) {
		w.Handle("GET "+path, h)
	}
	w.Handle("GET /l1/{key}", serve(blobs, mlcache.L1, nil))
	w.Handle("GET /l2/{key}", serve(blobs, mlcache.L2, nil))
	w.Handle("GET /large/{key}", serveLarge(large))
	w.Handle("GET /miss/{key}", serve(blobs, mlcache.L3, func(context.Context, string) ([]byte, error) { return constant.Body, nil }))
	w.Handle("GET /pack", pack(zone))
	w.Handle("GET /wait", wait(zone, blobs))
	w.Handle("GET /profile", func(ctx *fasthttp.RequestCtx) {
		if err := profile(w, string(ctx.QueryArgs().Peek("path"))); err != nil {
			ctx.Error(err.Error(), fasthttp.StatusInternalServerError)
		}
	})
	return nil
}

// serve fails a request that another level answers, which would not be the workload asked for.
func serve(blobs *mlcache.Cache[[]byte], want mlcache.Level, load mlcache.Loader[[]byte]) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		v, level, err := blobs.Get(ctx, worker.Param(ctx, "key"), load)
		if err != nil || level != want {
			ctx.Error("answered at "+level.String(), fasthttp.StatusInternalServerError)
			return
		}
		ctx.SetBody(v)
	}
}

// serveLarge does not copy the value into the response, which is safe since a cached value never changes.
func serveLarge(large *mlcache.Cache[[]byte]) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		v, level, err := large.Get(ctx, worker.Param(ctx, "key"), nil)
		if err != nil || level != mlcache.L2 {
			ctx.Error("answered at "+level.String(), fasthttp.StatusInternalServerError)
			return
		}
		ctx.Response.SetBodyRaw(v)
	}
}

// profile records this worker's CPU use from now until it exits.
func profile(w *worker.Worker, path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	w.OnExit(func() {
		pprof.StopCPUProfile()
		f.Close()
	})
	return pprof.StartCPUProfile(f)
}
