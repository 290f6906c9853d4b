package main

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"strconv"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker"
)

// setupLines speaks a protocol of lines on the server "lines". Each answer is the worker's pid.
func setupLines(w *worker.Worker) error {
	w.Handle("/", func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, os.Getpid()) })
	s, err := w.Server("lines")
	if err != nil {
		return err
	}
	l, err := s.Listener()
	if err != nil {
		return err
	}
	if w.Var("only") != "" && w.Var("only") != strconv.Itoa(w.ID()) {
		if w.ID()%2 == 0 {
			return l.Close()
		}
		return nil // and never accepts
	}
	w.Go(func(context.Context) error {
		for {
			c, err := l.Accept()
			if err != nil {
				return err
			}
			w.Go(func(context.Context) error { return serveLines(w, c) })
		}
	})
	return nil
}

func serveLines(w *worker.Worker, c net.Conn) error {
	defer c.Close()
	for lines := bufio.NewScanner(c); lines.Scan(); {
		if lines.Text() == "later" {
			w.Go(func(ctx context.Context) error {
				awaitFile("later.open")
				w.Log().Info("done later", "context", ctx.Err())
				return nil
			})
		}
		if _, err := fmt.Fprintln(c, os.Getpid()); err != nil {
			return err
		}
	}
	return nil
}
