package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

type user struct {
	Name   string
	Loaded int64
}

// setupObserved has something for every figure of the status.
func setupObserved(w *worker.Worker) error {
	if err := failAsTold(w); err != nil {
		return err
	}
	users, usersErr := worker.Cache[user](w, "users")
	flags, flagsErr := w.Zone("flags")
	entries, entriesErr := w.Zone("entries")
	loadUser := userLoader(entries)
	lookups := w.Counter("lookups", "Users looked up, <b>found</b> or not.")

	w.Handle("GET /user", func(ctx *fasthttp.RequestCtx) {
		lookups.Add(1)
		u, level, err := users.Get(ctx, string(ctx.QueryArgs().Peek("id")), loadUser)
		ctx.Response.Header.Set("X-Level", fmt.Sprint(int(level)))
		ctx.Response.Header.Set("X-Pid", fmt.Sprint(os.Getpid()))
		switch {
		case errors.Is(err, mlcache.ErrNotFound):
			ctx.SetStatusCode(fasthttp.StatusNotFound)
		case err != nil:
			ctx.SetStatusCode(fasthttp.StatusBadGateway)
		default:
			fmt.Fprint(ctx, u.Loaded)
		}
	})
	handle(w, "/flag", func(ctx *fasthttp.RequestCtx) error { return serveKey(ctx, flags, string(ctx.QueryArgs().Peek("key"))) })
	w.Handle("POST /keep-writing", func(ctx *fasthttp.RequestCtx) {
		fmt.Fprint(ctx, os.Getpid())
		go func() {
			for value := make([]byte, 64<<10); w.Context().Err() == nil; {
				_ = flags.Set("busy", value, 0) // only the time under the lock matters
			}
		}()
	})
	w.Handle("GET /panic", func(*fasthttp.RequestCtx) { panic("asked for") })
	return errors.Join(usersErr, flagsErr, entriesErr)
}

// userLoader numbers its loads in counts, to tell them apart.
func userLoader(counts *shm.Zone) mlcache.Loader[user] {
	return func(_ context.Context, id string) (user, error) {
		switch {
		case strings.HasPrefix(id, "nobody"):
			return user{}, mlcache.ErrNotFound
		case id == "broken":
			return user{}, errors.New("the database is down")
		}
		n, err := counts.Incr("loads", 1, 0)
		return user{Name: id, Loaded: n}, err
	}
}

// failAsTold fails every worker if the conf sets "refuse", and all but the first while a file says when to.
func failAsTold(w *worker.Worker) error {
	if why := w.Var("refuse"); why != "" {
		return fmt.Errorf("cannot use %q with the key %s: %s", w.Var("dsn"), os.Getenv("API_KEY"), why)
	}
	if w.ID() > 0 && exists("fail-in-setup") {
		return errors.New("told to fail")
	}
	if w.ID() > 0 && exists("exit-once-serving") {
		w.Every(10*time.Millisecond, func(context.Context) error {
			os.Exit(3)
			return nil
		})
	}
	return nil
}
