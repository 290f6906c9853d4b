package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

// handle answers an error with 500, or with 404 for a missing key.
func handle(w *worker.Worker, pattern string, h func(ctx *fasthttp.RequestCtx) error) {
	w.Handle(pattern, func(ctx *fasthttp.RequestCtx) {
		switch err := h(ctx); {
		case errors.Is(err, shm.ErrNotFound):
			ctx.Error(err.Error(), fasthttp.StatusNotFound)
		case err != nil:
			ctx.Error(err.Error(), fasthttp.StatusInternalServerError)
		}
	})
}

var hoard [][]byte

func processRoutes(w *worker.Worker) {
	identity, err := json.Marshal(struct {
		PID, ID, Count, Threads int
		Edition, Tag            string
	}{os.Getpid(), w.ID(), w.Count(), runtime.GOMAXPROCS(0), edition(), w.Var("tag")})
	must(err)
	w.Handle("GET /who", func(ctx *fasthttp.RequestCtx) { ctx.SetBody(identity) })

	handle(w, "GET /gate", func(ctx *fasthttp.RequestCtx) error {
		passGate("request")
		ctx.SetBody(identity)
		return errors.Join(ctx.Err(), w.Context().Err())
	})
	w.Handle("POST /hoard", func(ctx *fasthttp.RequestCtx) {
		hoard = append(hoard, bytes.Repeat([]byte{1}, 200<<20))
	})
	w.Handle("POST /log", func(ctx *fasthttp.RequestCtx) { w.Log().Error(string(ctx.PostBody())) })

	// What a program that a handler starts has inherited.
	handle(w, "GET /heir", func(ctx *fasthttp.RequestCtx) error {
		out, err := exec.Command("sh", "-c", "ls -l /proc/self/fd; env; grep '^Sig[BI]' /proc/self/status").Output()
		ctx.SetBody(out)
		return err
	})
	handle(w, "POST /orphan", func(*fasthttp.RequestCtx) error {
		return exec.Command("sh", "-c", "(while [ ! -e orphan.open ]; do sleep 0.01; done) &").Run()
	})
}

func dataRoutes(w *worker.Worker) error {
	handle(w, "/zone/{zone}/{key}", func(ctx *fasthttp.RequestCtx) error {
		z, err := w.Zone(worker.Param(ctx, "zone"))
		if err != nil {
			return err
		}
		key := worker.Param(ctx, "key")
		switch {
		case ctx.IsPut():
			return z.Set(key, ctx.PostBody(), 0)
		case ctx.IsPost():
			n, err := z.Incr(key, 1, 0)
			fmt.Fprint(ctx, n)
			return err
		}
		value, err := z.Get(key)
		ctx.SetBody(value)
		return err
	})

	cache, err := worker.Cache[string](w, "main")
	if errors.Is(err, worker.ErrUnknownCache) {
		return nil
	} else if err != nil {
		return err
	}
	// Each load gives a value of its own, so a second one shows.
	load := func(_ context.Context, key string) (string, error) {
		z, err := w.Zone("data")
		if err != nil {
			return "", err
		}
		n, err := z.Incr("loads", 1, 0)
		return fmt.Sprintf("%s from load %d", key, n), err
	}
	handle(w, "GET /cache/{key}", func(ctx *fasthttp.RequestCtx) error {
		value, _, err := cache.Get(ctx, worker.Param(ctx, "key"), load)
		ctx.SetBodyString(value)
		return err
	})
	return nil
}
