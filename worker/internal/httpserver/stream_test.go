package httpserver_test

import (
	"bufio"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

func TestAStreamThatBreaksNeverLooksWhole(t *testing.T) {
	handler := func(ctx *fasthttp.RequestCtx) {
		how := string(ctx.Path())
		if how == "/reader" {
			ctx.SetBodyStream(io.MultiReader(strings.NewReader("a part"), iotest.ErrReader(io.ErrNoProgress)), -1)
			return
		}
		fast.Stream(ctx, func(w *bufio.Writer) error {
			_, _ = w.WriteString("a part")
			if how != "/early" {
				w.Flush()
			}
			switch how {
			case "/panic", "/early":
				panic("boom")
			case "/exit":
				runtime.Goexit()
			case "/error":
				return errors.New("the rows ran dry")
			}
			return nil
		})
	}
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, fasthttp.CompressHandler(handler), transport)
		for _, version := range []string{" HTTP/1.0", " HTTP/1.1", " HTTP/1.1\r\nConnection: close"} {
			for _, encoding := range []string{"identity", "gzip"} {
				ask := func(path string) *client {
					return r.dial().send("GET " + path + version + "\r\nHost: test\r\nAccept-Encoding: " + encoding + "\r\n\r\n")
				}
				for _, path := range []string{"/panic", "/early", "/exit", "/error"} {
					ask(path).expectBroken()
				}
				whole := ask("/whole").expect(200).body
				if encoding == "identity" {
					must.Equal(t, whole, "a part")
					ask("/reader").expectBroken()
				}
			}
		}
		for _, want := range []string{"boom", "path=/panic", "stream_test.go", "Goexit", "the rows ran dry"} {
			if !strings.Contains(r.log.String(), want) {
				t.Errorf("want %q in %.2000s", want, r.log)
			}
		}
	})
}

func TestAStreamEndsQuietlyWhenItsClientLeaves(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		ended := make(chan struct{})
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			fast.Stream(ctx, func(w *bufio.Writer) (err error) {
				defer func() { ended <- struct{}{} }()
				for err == nil {
					_, err = w.Write(make([]byte, 10_000))
				}
				return err
			})
		}, transport)
		for _, request := range []string{get("/"), "GET / HTTP/1.0\r\n\r\n"} {
			c := r.dial().send(request)
			must.OK(t, must.Err(c.in.Peek(1)))
			c.Close()
			must.Receive(t, ended)
		}
		r.awaitCounts(0, 0)
		must.Equal(t, r.log.String(), "")
	})
}

func TestAGuardedHandlerMayPanicOnAnotherGoroutine(t *testing.T) {
	t.Parallel()
	late := make(chan struct{})
	panics := fast.Guard(func(ctx *fasthttp.RequestCtx) {
		if string(ctx.Path()) == "/late" {
			<-late
		}
		panic("boom")
	})
	serve(t, fasthttp.TimeoutHandler(panics, time.Hour, "")).dial().send(get("/")).expect(500)

	r := serve(t, fasthttp.TimeoutHandler(panics, time.Millisecond, ""))
	r.dial().send(get("/late")).expect(408)
	close(late)
	must.Eventually(t, "the panic in the log", func() bool { return strings.Contains(r.log.String(), "path=/late") })
}
