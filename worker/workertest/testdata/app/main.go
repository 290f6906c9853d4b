// Command app is what the tests of Launch run.
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/worker"
)

var (
	greeting = flag.String("c", "hello", "a flag with the name of one of prong's")
	split    = rand.Text()
)

func main() {
	cmd.Main(setup, cmd.Flags(flag.CommandLine), cmd.Verb("count", "Add one to the count", count))
}

func count(_ context.Context, w *worker.Worker, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("cannot count %q", args)
	}
	zone, err := w.Zone("data")
	if err != nil {
		return err
	}
	n, err := zone.Incr("count", 1, 0)
	fmt.Println(*greeting, n)
	return err
}

func setup(w *worker.Worker) error {
	if _, err := os.Stat(w.Var("refuse_if")); err == nil {
		return errors.New("told to refuse")
	}
	w.ConfigureTLS(func(c *tls.Config) { c.MinVersion = tls.VersionTLS13 })
	zone, err := w.Zone("data")
	if err != nil {
		return err
	}
	_ = zone.Add("first", []byte(split), 0) // all but the first find it there
	lists, err := worker.Cache[[]int](w, "lists")
	if err != nil {
		return err
	}
	answer := func(pattern string, text func(*fasthttp.RequestCtx) any) {
		w.Handle(pattern, func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, text(ctx)) })
	}
	answer("/id", func(*fasthttp.RequestCtx) any { return w.ID() })
	answer("/pid", func(*fasthttp.RequestCtx) any { return os.Getpid() })
	answer("/master", func(*fasthttp.RequestCtx) any { return os.Getppid() })
	answer("/split", func(*fasthttp.RequestCtx) any { return split })
	answer("/greeting", func(*fasthttp.RequestCtx) any { return *greeting })
	answer("/path", func(*fasthttp.RequestCtx) any { return w.Path("file") })
	answer("/echo", func(ctx *fasthttp.RequestCtx) any {
		return fmt.Sprintf("%s %s %s %s", ctx.Method(), ctx.Host(), ctx.Request.Header.Peek("Note"), ctx.PostBody())
	})
	answer("/var/{name}", func(ctx *fasthttp.RequestCtx) any { return w.Var(worker.Param(ctx, "name")) })
	answer("/shared", func(*fasthttp.RequestCtx) any {
		first, err := zone.Get("first")
		return cmp.Or[any](err, string(first))
	})
	load := func(ctx *fasthttp.RequestCtx) []int {
		list, _, _ := lists.Get(ctx, "list", func(context.Context, string) ([]int, error) { return []int{0}, nil })
		return list
	}
	answer("/load", func(ctx *fasthttp.RequestCtx) any { return load(ctx) })
	answer("/change", func(ctx *fasthttp.RequestCtx) any {
		load(ctx)[0]++
		return "changed"
	})
	answer("/child", func(*fasthttp.RequestCtx) any {
		child := exec.Command("sleep", "600")
		child.Stderr = os.Stderr
		if err := child.Start(); err != nil {
			return err
		}
		return child.Process.Pid
	})
	answer("/race", func(*fasthttp.RequestCtx) any {
		n, done := 0, make(chan bool)
		go func() { n++; close(done) }()
		n++
		<-done
		return n
	})
	answer("/slow-at-drain", func(*fasthttp.RequestCtx) any {
		w.OnExit(func() { time.Sleep(300 * time.Millisecond) })
		return "armed"
	})
	answer("/crash-at-drain", func(*fasthttp.RequestCtx) any {
		w.OnExit(func() { os.Exit(3) })
		return "armed"
	})
	if admin, err := w.Server("admin"); err == nil {
		admin.Handle("/id", func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, "admin ", w.ID()) })
	}
	return nil
}
