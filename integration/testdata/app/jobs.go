package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/gofrs/flock"
	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker"
)

type jobs struct{ *worker.Worker }

// setupJobs is for the tests of a worker's jobs, limits and logs. The conf's set directives turn its jobs
// on, and it writes what it does in a journal file.
func setupJobs(w *worker.Worker) error {
	a := jobs{w}
	a.routes()
	w.OnExit(func() {
		a.record("exit")
		if w.Var("exit") == "hang" {
			select {}
		}
	})
	if interval, err := time.ParseDuration(w.Var("every")); err == nil {
		w.Every(interval, func(context.Context) error { a.record("every"); return nil })
	}
	if interval, err := time.ParseDuration(w.Var("one")); err == nil {
		w.EveryOnOne("job", interval, func(ctx context.Context) error { return a.work(ctx, "one") })
	}
	if interval, err := time.ParseDuration(w.Var("each")); err == nil {
		w.Every(interval, func(ctx context.Context) error { return a.work(ctx, "each") })
	}
	if w.Var("once") != "" {
		err := w.Once("job", func(ctx context.Context) error {
			if w.Var("once") == "fail" {
				a.record("once-begin")
				return errors.New("the migration broke")
			}
			return a.work(ctx, "once")
		})
		if err != nil {
			return err
		}
	}
	if name := w.Var("flock"); name != "" {
		if err := a.lockFile(name); err != nil {
			return err
		}
	}
	a.record("ready")
	return nil
}

// work lasts while a file named "hold" lies beside the conf and ctx is live, or one named "linger" does.
// One named "release-PID" lifts the hold for one worker.
func (a jobs) work(ctx context.Context, name string) error {
	a.record(name + "-begin")
	defer a.record(name + "-end")
	defer a.watchGrace(ctx)()
	for exists("linger") || ctx.Err() == nil && exists("hold") && !exists(fmt.Sprint("release-", os.Getpid())) {
		time.Sleep(5 * time.Millisecond)
	}
	return ctx.Err()
}

// watchGrace records it if ctx is still live two seconds into a drain, by when a master has killed
// a worker that it takes to have no work.
func (a jobs) watchGrace(ctx context.Context) (stop func()) {
	if a.Var("watch") == "" {
		return func() {}
	}
	ctx, stop = context.WithCancel(ctx)
	go func() {
		<-a.Draining()
		select {
		case <-time.After(2 * time.Second):
			a.record("outlasted-grace")
		case <-ctx.Done():
		}
	}()
	return stop
}

func (a jobs) lockFile(name string) error { return flock.New(a.Path(name)).Lock() }

func (a jobs) record(event string) {
	f, err := os.OpenFile(a.Path("journal"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	must(err)
	defer f.Close()
	fmt.Fprintln(f, event, os.Getpid())
}

func (a jobs) routes() {
	a.Handle("/", func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, os.Getpid()) })
	a.Handle("POST /length", func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, len(ctx.PostBody())) })
	a.Handle("GET /work", func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, a.work(a.Context(), "request")) })
	a.Handle("GET /poll", func(ctx *fasthttp.RequestCtx) {
		a.record("poll")
		<-a.Draining()
		fmt.Fprint(ctx, a.Context().Err())
	})
	a.Handle("GET /log/{text...}", func(ctx *fasthttp.RequestCtx) { a.Log().Info("asked to log", "text", worker.Param(ctx, "text")) })
	a.Handle("GET /panic/{text...}", func(ctx *fasthttp.RequestCtx) { panic(worker.Param(ctx, "text")) })
	a.Handle("GET /child", func(ctx *fasthttp.RequestCtx) {
		// The shell lists its own descriptors, which ls's would add to.
		out, err := exec.Command("sh", "-c", `ls /proc/$$/fd; echo "worker=$PRONG_WORKER"`).CombinedOutput()
		fmt.Fprint(ctx, string(out), err)
	})
}
