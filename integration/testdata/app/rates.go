package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/redis/rueidis"
	"github.com/valyala/fasthttp"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
)

// setupRates is for the benchmarks of the cluster. Its routes take ranges of keys, so that HTTP is no part of the rate.
func setupRates(w *worker.Worker) error {
	cache, err := worker.Cache[string](w, "main")
	if err != nil {
		return err
	}
	load := func(context.Context, string) (string, error) { return "value", nil }

	// Each route answers with the number of keys for which its step succeeded.
	route := func(name string, step func(key string) error) {
		w.Handle("POST /"+name+"/{first}/{count}", func(ctx *fasthttp.RequestCtx) {
			first, _ := strconv.Atoi(worker.Param(ctx, "first"))
			count, _ := strconv.Atoi(worker.Param(ctx, "count"))
			done := 0
			for i := range count {
				if step(fmt.Sprintf("%016d", first+i)) == nil {
					done++
				}
			}
			fmt.Fprint(ctx, done)
		})
	}
	route("load", func(key string) error {
		_, _, err := cache.Get(w.Context(), key, load)
		return err
	})
	route("cached", func(key string) error {
		_, _, err := cache.Get(w.Context(), key, nil)
		return err
	})
	route("delete", func(key string) error { return cache.Delete(w.Context(), key) })
	if w.Var("redis") != "" {
		return routeRemote(w, cache, route)
	}
	return nil
}

const batchKeys = 100

// routeRemote adds the steps of the remote level, and the plain commands that they are compared with.
func routeRemote(w *worker.Worker, cache *mlcache.Cache[string], route func(name string, step func(key string) error)) error {
	redis, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{w.Var("redis")}, DisableCache: true, PipelineMultiplex: -1})
	if err != nil {
		return err
	}
	w.OnExit(redis.Close)
	ctx, value := context.Background(), strings.Repeat("v", 256)
	load := func(context.Context, string) (string, error) { return value, nil }
	loadMany := func(_ context.Context, keys []string) (map[string]string, error) {
		values := map[string]string{}
		for _, key := range keys {
			values[key] = value
		}
		return values, nil
	}
	batchOf := func(key string) []string {
		keys := make([]string, batchKeys)
		for i := range keys {
			keys[i] = fmt.Sprintf("%02d%s", i, key[2:])
		}
		return keys
	}
	want := func(level, wanted mlcache.Level, err error) error {
		if level != wanted {
			return errors.Join(err, errors.New("answered by another level"))
		}
		return err
	}
	for name, wanted := range map[string]mlcache.Level{"share": mlcache.L3, "fetch": mlcache.Remote} {
		route(name, func(key string) error {
			_, level, err := cache.Get(ctx, "1"+key[1:], load)
			return want(level, wanted, err)
		})
		route(name+"many", func(key string) (err error) {
			for _, r := range cache.GetMany(ctx, batchOf("00b"+key[3:]), loadMany) {
				err = errors.Join(err, want(r.Level, wanted, r.Err))
			}
			return err
		})
	}
	route("set", func(key string) error { return redis.Do(ctx, redis.B().Set().Key(key).Value(value).Build()).Error() })
	route("get", func(key string) error { return redis.Do(ctx, redis.B().Get().Key(key).Build()).Error() })
	return nil
}
