package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/worker"
)

// service is for the tests of an app's own flags, verbs and built-in conf. A session's value is
// the time at which it was loaded.
type service struct {
	dsn, ini string
	verbose  bool
	tags     []string
}

func (s *service) main() {
	edition := appended("edition")
	switch edition {
	case "stuck":
		passGate("main")
	case "whoami":
		fmt.Println("uid", os.Getuid())
		os.Exit(1)
	case "chatty":
		fmt.Print("no line's end")
	}
	flag.StringVar(&s.dsn, "dsn", "default", "the database")
	flag.StringVar(&s.ini, "c", "", "the app's own file")
	if edition != "terse" {
		flag.BoolVar(&s.verbose, "verbose", false, "say more")
	}
	flag.Func("tag", "may be repeated", func(tag string) error {
		s.tags = append(s.tags, tag)
		return nil
	})
	flag.Func("listen", "the address", func(address string) error { return os.Setenv("ADDR", address) })
	conf := fmt.Sprintf(`pid prong.pid; worker_processes 4; 
		http { set edition "%s"; shared_dict data 1m; cache main { shm data; } server { listen ${ADDR} reuseport; } }`, edition)
	conf += os.Getenv("MORE_CONF")
	if edition == "broken" {
		conf += "\nnonsense;"
	}
	cmd.Main(s.setup, cmd.Flags(flag.CommandLine), cmd.Conf(conf),
		cmd.Verb("revoke", "Revoke sessions", s.revoke), cmd.Verb("show", "Show the settings", s.show), cmd.Verb("hold", "Use a zone, and wait", s.hold))
}

func (s *service) describe(w *worker.Worker) string {
	return fmt.Sprintf("dsn=%q c=%q verbose=%v tags=%q parsed=%v edition=%q", s.dsn, s.ini, s.verbose, s.tags, flag.Parsed(), w.Var("edition"))
}

func (s *service) setup(w *worker.Worker) error {
	sessions, err := worker.Cache[string](w, "main")
	if err != nil {
		return err
	}
	key, err := w.Secret("signing", 16)
	if err != nil {
		return err
	}
	switch w.Var("edition") {
	case "offline":
		return fmt.Errorf("cannot reach %s", s.dsn)
	case "warming":
		for _, id := range []string{"revoked", "kept"} {
			_, _, err := sessions.Get(w.Context(), id, func(context.Context, string) (string, error) { return "warm", nil })
			must(err)
		}
		passGate("setup")
	}
	settings := s.describe(w)
	w.Use(func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return func(ctx *fasthttp.RequestCtx) {
			ctx.Response.Header.Set("X-Worker", fmt.Sprint(os.Getpid()))
			next(ctx)
		}
	})
	w.Handle("/settings", func(ctx *fasthttp.RequestCtx) { ctx.SetBodyString(settings) })
	w.Handle("/key", func(ctx *fasthttp.RequestCtx) { fmt.Fprintf(ctx, "%x", key) })
	handle(w, "/session/{id}", func(ctx *fasthttp.RequestCtx) error {
		session, _, err := sessions.Get(ctx, worker.Param(ctx, "id"), func(context.Context, string) (string, error) {
			return fmt.Sprint(time.Now().UnixNano()), nil
		})
		ctx.SetBodyString(session)
		return err
	})
	_, err = w.Events().Subscribe("revoked", func(e ipc.Event) { w.Log().Info("heard of " + string(e.Payload)) })
	return err
}

// revoke runs the app's setup first, as a verb may, and leaves part of its work to Go.
func (s *service) revoke(ctx context.Context, w *worker.Worker, ids []string) error {
	if err := s.setup(w); err != nil {
		return err
	}
	w.Go(func(context.Context) error {
		<-w.Draining()
		return w.Events().Publish("revoked", []byte(strings.Join(ids, ",")))
	})
	return revoke(ctx, w, ids)
}

func revoke(ctx context.Context, w *worker.Worker, keys []string) error {
	cache, err := worker.Cache[string](w, "main")
	for i := 0; err == nil && i < len(keys); i++ {
		err = cache.Delete(ctx, keys[i])
	}
	return err
}

// show prints the one thing that its argument names.
func (s *service) show(ctx context.Context, w *worker.Worker, args []string) (err error) {
	switch args[0] {
	case "settings":
		fmt.Print(s.describe(w))
	case "args":
		fmt.Printf("%q %q", args, flag.Args())
	case "key":
		var key []byte
		key, err = w.Secret("signing", 16)
		fmt.Printf("%x", key)
	case "zone":
		_, err = w.Zone("data")
	case "events":
		w.Events()
	case "once":
		err = w.Once("migrate", func(context.Context) error { return say("migrated") })
	case "slow-once":
		_ = say("asking\n")
		err = w.Once("migrate", func(context.Context) error {
			_ = say("migrating\n")
			awaitFile("once.open")
			return nil
		})
	case "mistake":
		w.Go(nil)
	case "server":
		_, err = w.Server("grpc")
	case "rollback":
		_ = say("working\n")
		<-ctx.Done()
		err = fmt.Errorf("the rollback failed: %w", ctx.Err())
	case "endless":
		w.Go(awaitEnd)
	case "failure":
		w.Go(func(context.Context) error { return errors.New("the mail was not sent") })
	}
	return err
}

func awaitEnd(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

// hold deletes a key once the test lets it, unless it is ended first.
func (s *service) hold(ctx context.Context, w *worker.Worker, args []string) error {
	if err := errors.Join(revoke(ctx, w, args), say("holding\n")); err != nil {
		return err
	}
	for !exists("hold.open") {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * time.Millisecond):
		}
	}
	return revoke(ctx, w, args)
}

func say(text string) error {
	_, err := io.WriteString(os.Stdout, text)
	return err
}
