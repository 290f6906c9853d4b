package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
)

// setupFleet is for the tests of tags and of the remote level between hosts. Like the stock binary, it serves
// the keys of an origin under /cache/. A key's tag is its part before the first dot.
func setupFleet(w *worker.Worker) error {
	cache, err := worker.Cache[string](w, "main")
	if err != nil {
		return err
	}
	a := fleet{w}
	a.route("GET /cache/{key}", func(ctx *fasthttp.RequestCtx, key string) error {
		value, level, err := cache.Get(context.Background(), key, a.load)
		ctx.Response.Header.Set("X-Cache", level.String())
		ctx.SetBodyString(value)
		return err
	})
	a.route("GET /has/{key}", func(ctx *fasthttp.RequestCtx, key string) error {
		e, err := cache.PeekStale(key)
		switch {
		case errors.Is(err, mlcache.ErrNotFound):
			ctx.SetBodyString("nothing")
			return nil
		case e.TTL < 0:
			ctx.SetBodyString("stale")
		default:
			ctx.SetBodyString("live")
		}
		return err
	})
	a.route("DELETE /cache/{key}", func(ctx *fasthttp.RequestCtx, key string) error { return cache.Delete(ctx, key) })
	a.route("POST /purge/{key}", func(ctx *fasthttp.RequestCtx, _ string) error { return cache.Purge(ctx) })
	a.route("POST /invalidate/{key}", func(ctx *fasthttp.RequestCtx, key string) error { return cache.Invalidate(ctx, teamOf(key)) })
	a.route("POST /expire/{key}", func(ctx *fasthttp.RequestCtx, key string) error { return cache.Expire(ctx, key) })
	a.route("PUT /cache/{key}", func(ctx *fasthttp.RequestCtx, key string) error {
		return cache.Set(ctx, key, string(ctx.PostBody()), mlcache.Tags(teamOf(key)))
	})
	a.route("POST /compute/{key}", func(ctx *fasthttp.RequestCtx, key string) error {
		body := string(ctx.PostBody())
		_, err := cache.Compute(context.Background(), key, func(string, bool) (string, error) { return body, nil }, mlcache.Tags(teamOf(key)))
		return err
	})
	a.route("POST /refresh/{key}", func(_ *fasthttp.RequestCtx, key string) error {
		_, err := cache.Refresh(context.Background(), key, a.load)
		return err
	})
	return nil
}

type fleet struct{ *worker.Worker }

// route handles a pattern with a {key}. With ?after=NAME, a request first waits for that key of the origin.
func (a fleet) route(pattern string, handle func(ctx *fasthttp.RequestCtx, key string) error) {
	a.Handle(pattern, func(ctx *fasthttp.RequestCtx) {
		ctx.Response.Header.Set("X-Worker", strconv.Itoa(os.Getpid()))
		var err error
		if after := ctx.QueryArgs().Peek("after"); after != nil {
			_, err = a.fetch(string(after))
		}
		if err == nil {
			err = handle(ctx, worker.Param(ctx, "key"))
		}
		if err != nil {
			ctx.Error(err.Error(), fasthttp.StatusBadGateway)
		}
	})
}

func (a fleet) load(ctx context.Context, key string) (string, error) {
	value, err := a.fetch(key)
	mlcache.Tag(ctx, teamOf(key))
	return value, err
}

func teamOf(key string) string {
	tag, _, _ := strings.Cut(key, ".")
	return tag
}

func (a fleet) fetch(key string) (string, error) {
	r, err := http.Get(a.Var("origin") + key)
	if err != nil {
		return "", fmt.Errorf("origin: %w", err)
	}
	defer r.Body.Close()
	body, err := io.ReadAll(r.Body)
	return string(body), err
}
