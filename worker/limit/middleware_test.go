package limit_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/limit"
	"github.com/prong/prong/worker/workertest"
)

// An app has one limiter and rule behind both kinds of handler, each on a server of its own.
type app struct {
	*workertest.Server
	limiter *limit.Limiter
}

var servers = []string{"fast", "std"}

func startApp(t *testing.T, rule limit.Rule, fast fasthttp.RequestHandler, std http.HandlerFunc, outer ...func(fasthttp.RequestHandler) fasthttp.RequestHandler) (a app) {
	const conf = `http {
		shared_dict limits 64k;
		set_real_ip_from 127.0.0.1;
		real_ip_header X-Forwarded-For;
		server fast { listen 127.0.0.1:8001; }
		server std { listen 127.0.0.1:8002; }
	}`
	a.Server = workertest.Start(t, conf, func(w *worker.Worker) error {
		z, err := w.Zone("limits")
		must.OK(t, err)
		a.limiter = open(t, z, "api")
		middleware, err := a.limiter.Middleware(rule, func(ctx *fasthttp.RequestCtx) string { return string(ctx.Request.Header.Peek("Key")) })
		must.OK(t, err)
		wrap, err := a.limiter.Handler(rule, func(r *http.Request) string { return r.Header.Get("Key") })
		must.OK(t, err)
		s, err := w.Server("fast")
		must.OK(t, err)
		for _, m := range outer {
			s.Use(m)
		}
		s.Use(middleware)
		s.Handle("/", fast)
		s, err = w.Server("std")
		s.HandleHTTP(wrap(std))
		return err
	})
	return a
}

func TestMiddlewareKeysByTheClientsAddressOrItsOwnFunction(t *testing.T) {
	for _, server := range servers {
		a := startApp(t, limit.Rule{Rate: limit.Rate{N: 1, Per: year}}, func(*fasthttp.RequestCtx) {}, func(http.ResponseWriter, *http.Request) {})
		for _, c := range []struct {
			client, key string
			status      int
		}{
			{"192.0.2.1", "", 200}, {"192.0.2.1", "", 429}, {"::ffff:192.0.2.1", "", 429}, {"64:ff9b::192.0.2.1", "", 429},
			{"192.0.2.2", "", 200}, {"::ffff:192.0.2.3", "", 200}, {"64:ff9b::192.0.2.4", "", 200},
			{"2001:db8:0:1::1", "", 200}, {"2001:db8:0:1:ffff::2", "", 429}, {"2001:db8:0:2::1", "", 200},
			{"192.0.2.1", "alice", 200}, {"192.0.2.9", "alice", 429}, {"192.0.2.1", "192.0.2.9", 200}, {"192.0.2.9", "", 200},
		} {
			got := a.Server.Server(server).Do("GET", "/", "", "X-Forwarded-For: "+c.client, "Key: "+c.key)
			if got.Status != c.status || got.Status == 429 && (got.Body != "Too Many Requests\n" || len(got.Header.Get("Retry-After")) != len("31536000")) {
				t.Errorf("%s: %+v: got %+v", server, c, got)
			}
		}
		must.Equal(t, allowN(t, a.limiter, "alice", limit.Rate{N: 1, Per: year}, 1).Allowed, false)
	}
}

// direct calls middleware with no server, and returns the status and Retry-After.
func direct(t *testing.T, l *limit.Limiter, rule limit.Rule, server string) func(from net.Addr) string {
	middleware, err := l.Middleware(rule, nil)
	must.OK(t, err)
	wrap, err := l.Handler(rule, nil)
	must.OK(t, err)
	return func(from net.Addr) string {
		if server == "fast" {
			var ctx fasthttp.RequestCtx
			ctx.SetRemoteAddr(from)
			ctx.Response.Header.Set("Outer", "kept")
			middleware(func(*fasthttp.RequestCtx) {})(&ctx)
			must.Equal(t, string(ctx.Response.Header.Peek("Outer")), "kept")
			return fmt.Sprintf("%d %s", ctx.Response.StatusCode(), ctx.Response.Header.Peek("Retry-After"))
		}
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.RemoteAddr = from.String()
		wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(w, r)
		return fmt.Sprintf("%d %s", w.Code, w.Header().Get("Retry-After"))
	}
}

func TestRetryAfterRoundsUpAndClientsWithNoAddressShareAKey(t *testing.T) {
	for _, server := range servers {
		r := newRig(t, 64*kib)
		ask := direct(t, open(t, r.zone, "api"), limit.Rule{Rate: limit.Rate{N: 2, Per: 5 * time.Second, Burst: 1}, Max: 1}, server)
		must.Equal(t, ask(&net.UnixAddr{Name: "@"}), "200 ")
		must.Equal(t, ask(&net.UnixAddr{Name: "/run/client"}), "429 3")
		must.Equal(t, ask(&net.TCPAddr{IP: net.IPv6loopback}), "200 ")
		must.Equal(t, ask(&net.IPAddr{IP: net.ParseIP("fe80::1"), Zone: "eth0"}), "200 ") // with no port
		r.Advance(2400 * time.Millisecond)
		must.Equal(t, ask(&net.TCPAddr{IP: net.ParseIP("fe80::2"), Port: 1}), "429 1")
		r.Advance(100 * time.Millisecond)
		must.Equal(t, ask(&net.UnixAddr{Name: "@"}), "200 ") // so the refusal has given its slot back
	}
}

func TestAZoneThatFailsIsA503AndOneLineOfTheWorkersLog(t *testing.T) {
	for _, server := range servers {
		var log bytes.Buffer
		z := zonetest.Attach(t, zonetest.New(t, 64*kib))
		owner := &cacheopt.Owner{Log: slog.New(slog.NewTextHandler(&log, nil)), Refusals: func(string) func() { return t.Fail }}
		owner.Own(map[string]*zone.Zone{"limits": zonetest.Core(z)})
		defer owner.Exit()
		ask := direct(t, open(t, z, "api"), limit.Rule{Max: 1}, server)
		must.OK(t, z.Close())
		must.Equal(t, ask(&net.TCPAddr{})+", "+ask(&net.TCPAddr{}), "503 1, 503 1")
		must.Say(t, log.String(), "cannot count requests", "zone closed")
		must.Equal(t, strings.Count(log.String(), "\n"), 1)
	}
}

func TestMiddlewareAllocatesNothingForARate(t *testing.T) {
	middleware, err := open(t, zonetest.New(t, 64*kib), "api").Middleware(limit.Rule{Rate: limit.Rate{N: 1000, Per: day}}, nil)
	must.OK(t, err)
	var ctx fasthttp.RequestCtx
	ctx.SetRemoteAddr(&net.TCPAddr{IP: net.ParseIP("2001:db8::1")})
	h := middleware(func(*fasthttp.RequestCtx) {})
	must.Equal(t, testing.AllocsPerRun(100, func() { h(&ctx) }), 0)
}

// A pause is a place where the first request's work stands still until the test lets it go on.
type pause struct {
	reached, over chan struct{}
	isTaken       *atomic.Bool
}

func newPause() pause { return pause{make(chan struct{}), make(chan struct{}), new(atomic.Bool)} }

func (p pause) wait() {
	if !p.isTaken.Swap(true) {
		close(p.reached)
		<-p.over
	}
}

// send begins a request with the key "k", and reads nothing.
func send(t *testing.T, s *workertest.Server, protocol string) net.Conn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
	must.OK(t, err)
	t.Cleanup(func() { conn.Close() })
	must.OK(t, must.Err(fmt.Fprintf(conn, "GET / %s\r\nHost: test\r\nKey: k\r\n\r\n", protocol)))
	return conn
}

func (a app) isFree() bool {
	slot, err := a.limiter.Acquire("k", 1)
	slot.Release()
	return err == nil
}

func TestASlotIsHeldUntilTheRequestsWorkHasEnded(t *testing.T) {
	stream := func(p pause, ctx *fasthttp.RequestCtx) {
		worker.Stream(ctx, func(w *bufio.Writer) error {
			_, _ = w.WriteString("first")
			_ = w.Flush()
			p.wait()
			return nil
		})
	}
	for name, c := range map[string]struct {
		fast     func(pause, *fasthttp.RequestCtx)
		std      func(pause, http.ResponseWriter)
		protocol string
	}{
		"a handler": {fast: func(p pause, _ *fasthttp.RequestCtx) { p.wait() }},
		"a panic": {fast: func(p pause, ctx *fasthttp.RequestCtx) {
			p.wait()
			ctx.Hijack(func(net.Conn) {})
			panic("on purpose")
		}},
		"a stream":             {fast: stream},
		"a stream of HTTP/1.0": {fast: stream, protocol: "HTTP/1.0"},
		"a hijacker":           {fast: func(p pause, ctx *fasthttp.RequestCtx) { ctx.Hijack(func(net.Conn) { p.wait() }) }},
		"net/http's stream": {std: func(p pause, w http.ResponseWriter) {
			_, _ = w.(io.ReaderFrom).ReadFrom(strings.NewReader("first"))
			w.(http.Flusher).Flush()
			must.OK(t, http.NewResponseController(w).SetWriteDeadline(time.Time{}))
			p.wait()
		}},
		"net/http's panic": {std: func(p pause, _ http.ResponseWriter) { p.wait(); panic(http.ErrAbortHandler) }},
		"net/http's hijack, which outlasts its handler": {std: func(p pause, w http.ResponseWriter) {
			conn, _, _ := w.(http.Hijacker).Hijack()
			go func() {
				_, _ = io.WriteString(conn, "first")
				p.wait()
				conn.Close()
			}()
		}},
		"net/http's handler, which outlasts its hijack": {std: func(p pause, w http.ResponseWriter) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			conn.Close()
			conn.Close()
			p.wait()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			p, server := newPause(), "fast"
			if c.std != nil {
				server = "std"
			}
			a := startApp(t, limit.Rule{Max: 1}, func(ctx *fasthttp.RequestCtx) { c.fast(p, ctx) }, func(w http.ResponseWriter, _ *http.Request) { c.std(p, w) })
			if c.protocol == "" {
				c.protocol = "HTTP/1.1"
			}
			conn := send(t, a.Server.Server(server), c.protocol)
			must.Receive(t, p.reached)
			if strings.Contains(name, "stream") { // then a fasthttp handler has returned
				must.OK(t, must.Err(conn.Read(make([]byte, 1))))
			}
			for _, server := range servers {
				got := a.Server.Server(server).Do("GET", "/", "", "Key: k")
				if got.Status != 429 || got.Header.Get("Retry-After") != "1" {
					t.Errorf("%s gave %+v", server, got)
				}
			}
			close(p.over)
			if c.protocol == "HTTP/1.0" {
				_, _ = io.Copy(io.Discard, conn)
				conn.Close()
			}
			must.Eventually(t, "the slot's release", a.isFree)
		})
	}
}

func TestAClientThatLeavesAStreamFreesItsSlot(t *testing.T) {
	a := startApp(t, limit.Rule{Max: 1}, func(ctx *fasthttp.RequestCtx) { ctx.SetBodyStream(endless{}, -1) }, nil)
	conn := send(t, a.Server.Server("fast"), "HTTP/1.1")
	must.OK(t, must.Err(conn.Read(make([]byte, 1))))
	must.Equal(t, a.isFree(), false)
	conn.Close()
	must.Eventually(t, "the slot's release", a.isFree)
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestAClientThatAsksInTurnNeverMeetsItsOwnSlot(t *testing.T) {
	a := startApp(t, limit.Rule{Max: 1},
		func(ctx *fasthttp.RequestCtx) { ctx.SetBodyStream(strings.NewReader("body"), 4) },
		func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "body") })
	for _, server := range servers {
		for range 100 {
			must.Equal(t, a.Server.Server(server).Do("GET", "/", "", "Key: "+server).Body, "body")
		}
	}
}

func TestAHandlerThatHasTimedOutHoldsItsSlotUntilItReturns(t *testing.T) {
	p, abandoned := newPause(), make(chan *fasthttp.RequestCtx, 1)
	a := startApp(t, limit.Rule{Max: 1}, func(ctx *fasthttp.RequestCtx) {
		p.wait()
		ctx.SetBodyStream(endless{}, -1)
		abandoned <- ctx // which keeps the garbage collector out of it
	}, nil, func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return fasthttp.TimeoutHandler(next, time.Millisecond, "late")
	})
	must.Equal(t, a.Server.Server("fast").Do("GET", "/", "", "Key: k").Body, "late")
	must.Receive(t, p.reached)
	must.Equal(t, a.isFree(), false)
	close(p.over)
	must.Eventually(t, "the slot's release", a.isFree)
	must.Receive(t, abandoned)
}

func TestARequestThatIsDroppedUnclosedLosesNoSlot(t *testing.T) {
	a := app{limiter: open(t, zonetest.New(t, 64*kib), "api")}
	middleware, err := a.limiter.Middleware(limit.Rule{Max: 1}, func(*fasthttp.RequestCtx) string { return "k" })
	must.OK(t, err)
	ctx := new(fasthttp.RequestCtx)
	middleware(func(ctx *fasthttp.RequestCtx) { ctx.SetBodyStream(endless{}, -1) })(ctx)
	must.Equal(t, a.isFree(), false)
	runtime.KeepAlive(ctx)
	must.Eventually(t, "the slot's release", func() bool { runtime.GC(); return a.isFree() })
}
