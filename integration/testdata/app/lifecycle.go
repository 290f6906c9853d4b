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
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

func init() {
	if mode, fd, ok := strings.Cut(os.Getenv("PRONG_HANDOVER"), ":"); ok {
		switch {
		case appended("edition") == "other-handover":
			changeHandoverVersion(fd)
		case appended("edition") == "slow-takeover" && mode == "takeover":
			passGate("takeover")
		}
	}
}

// changeHandoverVersion makes this binary find a handover from another era.
func changeHandoverVersion(fd string) {
	path := "/proc/self/fd/" + fd
	data, err := os.ReadFile(path)
	must(err)
	must(os.WriteFile(path, bytes.Replace(data, []byte(`"version":1`), []byte(`"version":9`), 1), 0))
}

// setupLifecycle is for the tests that start, reload, kill and stop servers. The conf's "set" directives steer it.
func setupLifecycle(w *worker.Worker) error {
	if err := takeOrders(w); err != nil {
		return err
	}
	if only := w.Var("only"); only == "" || only == strconv.Itoa(w.ID()) {
		switch w.Var("setup") {
		case "fail":
			return errors.New("the database is on fire")
		case "panic":
			panic("the app is confused")
		case "exit":
			os.Exit(7)
		case "gate":
			passGate("setup")
		case "fail-beside-gate":
			if w.ID() == 0 {
				passGate("setup")
			}
			awaitFile("setup.reached")
			return errors.New("the database is on fire")
		case "zone":
			if _, err := w.Zone("nowhere"); err != nil {
				return err
			}
		}
	}
	if exists("broken") {
		return errors.New("broken for now")
	}
	w.OnExit(func() { fmt.Printf("exit hook of pid %d\n", os.Getpid()) })
	if os.Getenv("ANNOUNCE_SERVING") != "" {
		announceServing(w)
	}
	processRoutes(w)
	if w.Var("chaos") != "" {
		return chaosRoutes(w)
	}
	return dataRoutes(w)
}

// announceServing prints a line once the worker serves, which is when its timers begin.
func announceServing(w *worker.Worker) {
	w.Every(time.Millisecond, func(context.Context) error {
		fmt.Printf("pid %d serves\n", os.Getpid())
		<-w.Draining()
		return nil
	})
}

var hoard [][]byte

func processRoutes(w *worker.Worker) {
	identity, err := json.Marshal(struct {
		PID, ID, Count, Threads int
		Edition, Tag            string
	}{os.Getpid(), w.ID(), w.Count(), runtime.GOMAXPROCS(0), appended("edition"), w.Var("tag")})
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
		return serveKey(ctx, z, worker.Param(ctx, "key"))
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

// serveKey sets a key for PUT, adds one to it for POST, and otherwise gets it.
func serveKey(ctx *fasthttp.RequestCtx, z *shm.Zone, key string) error {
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
}
