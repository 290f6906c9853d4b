package httpserver_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/fasthttpadaptor"

	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/worker/internal/httpserver"
)

func TestAPanicIsALogged500AndTheConnectionGoesOn(t *testing.T) {
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		ctx.SetBodyString("half an answer")
		switch string(ctx.Path()) {
		case "/panic":
			ctx.Hijack(func(net.Conn) {})
			panic("boom")
		case "/exit":
			runtime.Goexit()
		}
	})
	c := r.dial()
	if got := c.send(get("/panic?token=secret")).expect(500); got.body != "500 internal server error\n" {
		t.Errorf("got %q", got.body)
	}
	c.send(get("/")).expect(200)
	c.send(get("/exit")).expectEOF()
	log := r.log.String()
	for _, want := range []string{"boom", "path=/panic", "request_test.go", "Goexit"} {
		if !strings.Contains(log, want) || strings.Contains(log, "secret") {
			t.Errorf("want %q and no query in %s", want, log)
		}
	}
}

func TestHandlersSeeTLS(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, ctx.IsTLS(), ctx.RemoteIP()) }, transport)
		if got, want := r.dial().send(get("/")).expect(200).body, fmt.Sprint(r.useTLS, net.IPv4(127, 0, 0, 1)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		if r.useTLS {
			r.dialRaw().send(get("/")).expect(400)
		}
	})
}

func TestAHijackedConnectionHasOnlyItsOwnDeadlines(t *testing.T) {
	talk := func(c net.Conn) {
		line, _ := bufio.NewReader(c).ReadString('\n')
		_ = c.SetReadDeadline(time.Now().Add(time.Millisecond))
		_, err := c.Read(make([]byte, 1))
		fmt.Fprint(c, line, httpserver.TimedOut(err))
	}
	adapted := fasthttpadaptor.NewFastHTTPHandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if c, _, err := http.NewResponseController(w).Hijack(); err == nil {
			defer c.Close()
			talk(c)
		}
	})
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			if string(ctx.Path()) == "/adapted" {
				adapted(ctx)
				return
			}
			ctx.HijackSetNoResponse(true)
			ctx.Hijack(talk)
		}, transport, quickTick, func(cfg *Config) { cfg.Limits.KeepaliveTimeout = short })
		clients := []*client{r.dial().send(get("/")), r.dial().send(get("/adapted"))}
		r.awaitCounts(2, 0)
		time.Sleep(3 * short)
		r.Drain()
		for _, c := range clients {
			if got, err := io.ReadAll(c.send("hello\n")); string(got) != "hello\ntrue" {
				t.Errorf("got %q, %v", got, err)
			}
		}
	})
}

func TestAHandlerThatTimedOutIsLeftAlone(t *testing.T) {
	stop := make(chan struct{})
	defer close(stop)
	path, withLog := accessLog(t)
	r := serve(t, fasthttp.TimeoutHandler(func(ctx *fasthttp.RequestCtx) {
		ctx.SetStatusCode(fasthttp.StatusTeapot)
		ctx.Request.SetRequestURI("/rewritten")
		<-stop
	}, time.Millisecond, "late"), withLog)
	c := r.dial()
	c.send(get("/")).expect(408)
	r.Drain()
	if !c.send(get("/")).expect(408).last {
		t.Error("the answer did not say that it is the last")
	}
	r.cfg.Access.Flush()
	if log, _ := os.ReadFile(path); strings.Count(string(log), `"GET / HTTP/1.1" 408 4`) != 2 {
		t.Errorf("the access log has %s", log)
	}
}

func accessLog(t testing.TB) (path string, tweak func(*Config)) {
	path = filepath.Join(t.TempDir(), "access.log")
	file, err := logs.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	return path, func(cfg *Config) {
		cfg.Access = logs.NewAccess(file, false, 0, cfg.Log)
		t.Cleanup(func() { file.Close() })
	}
}

func TestTheAccessLogHasAnswersAndRefusals(t *testing.T) {
	path, withLog := accessLog(t)
	r := serve(t, echo, withLog)
	r.dial().send("POST /a?b HTTP/1.1\r\nHost: t\r\nReferer: r\r\nUser-Agent: \"é\r\nContent-Length: 2\r\n\r\nhi").expect(200)
	r.dial().send(postHead(2 << 20)).expect(413)
	r.dial().send("\x1b[2J\r\n\r\n").expect(400)
	r.cfg.Access.Flush()
	data, _ := os.ReadFile(path)
	got := regexp.MustCompile(`\[.*?\]`).ReplaceAllString(string(data), "[]")
	want := `127.0.0.1 - - [] "POST /a?b HTTP/1.1" 200 2 "r" "\x22\xC3\xA9"
127.0.0.1 - - [] "POST / HTTP/1.1" 413 29 "-" "-"
127.0.0.1 - - [] "-" 400 16 "-" "-"
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

// pump returns a function that makes depth pipelined requests and allocates nothing.
func pump(c *client, request string, depth int) func() {
	c.send(request)
	if _, err := c.in.Peek(1); err != nil {
		c.t.Fatal(err)
	}
	out, in := []byte(strings.Repeat(request, depth)), make([]byte, depth*c.in.Buffered())
	return func() {
		if _, err := c.Write(out); err != nil {
			c.t.Fatal(err)
		}
		if _, err := io.ReadFull(c.Conn, in); err != nil {
			c.t.Fatal(err)
		}
	}
}

func routed(t testing.TB, h fasthttp.RequestHandler) func(*Config) {
	return func(cfg *Config) {
		if err := errors.Join(cfg.Router.Handle("GET /users/{id}", h), cfg.Router.Handle("POST /{$}", h)); err != nil {
			t.Fatal(err)
		}
		cfg.Handler = cfg.Router.Serve
	}
}

func hello(ctx *fasthttp.RequestCtx) { ctx.SetBodyString("hello") }

func TestARequestWithoutABodyAllocatesNothing(t *testing.T) {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes pools drop what they are given")
	}
	_, withLog := accessLog(t)
	for name, tweak := range map[string]func(*Config){"quiet": func(*Config) {}, "logged": withLog} {
		r := serve(t, nil, routed(t, hello), tweak)
		// The one is fasthttp's, to check that a streamed body was read to its end.
		for request, most := range map[string]float64{get("/users/42"): 0, post("a body"): 1} {
			if allocs := testing.AllocsPerRun(500, pump(r.dial(), request, 1)); allocs > most {
				t.Errorf("%s: %v allocations for %q", name, allocs, request)
			}
		}
	}
}

// BenchmarkPipelined shows what this package adds to fasthttp, for 64 requests.
func BenchmarkPipelined(b *testing.B) {
	run := func(b *testing.B, r *rig) {
		requests := pump(r.dial(), get("/users/42"), 64)
		for b.Loop() {
			requests()
		}
	}
	b.Run("ours", func(b *testing.B) { run(b, serve(b, nil, routed(b, hello))) })
	b.Run("bare", func(b *testing.B) {
		socket := bind(b)
		bare := fasthttp.Server{Handler: hello, LazyRequestTime: true, NoDefaultServerHeader: true, WriteBufferSize: httpserver.WriteBufferSize}
		go bare.Serve(socket) //nolint:errcheck // it ends when the socket closes
		run(b, &rig{t: b, addr: socket.Addr().String()})
	})
}

// A trap panics the first time that it is closed.
type trap struct{ sprung bool }

func (t *trap) Close() error {
	if !t.sprung {
		t.sprung = true
		panic("boom")
	}
	return nil
}

func TestAPanicAfterTheHandlerEndsOnlyItsConnection(t *testing.T) {
	t.Parallel()
	r := serve(t, func(ctx *fasthttp.RequestCtx) { ctx.SetUserValue("closed by fasthttp", new(trap)) })
	for range 2 {
		c := r.dial()
		c.send(get("/")).expect(200)
		c.expectEOF()
	}
	if log := r.log.String(); !strings.Contains(log, "boom") {
		t.Errorf("the log has %s", log)
	}
}
