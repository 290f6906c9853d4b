package httpserver_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

func TestEachRequestThatADrainCutsShortIsLoggedOnce(t *testing.T) {
	for _, kind := range []string{"fasthttp", "nethttp"} {
		for _, logged := range []bool{false, true} {
			t.Run(fmt.Sprint(kind, logged), func(t *testing.T) { testCutRequests(t, kind, logged) })
		}
	}
}

func testCutRequests(t *testing.T, kind string, logged bool) {
	entered, heard, release := make(chan struct{}), make(chan struct{}), make(chan struct{})
	hang := func() {
		entered <- struct{}{}
		<-release
	}
	handler := func(ctx *fasthttp.RequestCtx) {
		switch path := string(ctx.Path()); {
		case strings.HasPrefix(path, "/stream"):
			fast.Stream(ctx, func(w *bufio.Writer) error {
				fmt.Fprint(w, "part")
				err := w.Flush()
				<-heard // the next piece shows that this one has been counted
				fmt.Fprint(w, "more")
				w.Flush()
				hang()
				return err
			})
		case path == "/socket":
			ctx.SetStatusCode(fasthttp.StatusSwitchingProtocols)
			ctx.Hijack(func(net.Conn) { hang() })
		case path != "/done":
			hang()
		}
	}
	std := func(w http.ResponseWriter, r *http.Request) {
		switch path := r.URL.Path; {
		case strings.HasPrefix(path, "/stream"):
			fmt.Fprint(w, "part")
			w.(http.Flusher).Flush()
			<-heard
			fmt.Fprint(w, "more")
			w.(http.Flusher).Flush()
		case path == "/socket":
			c, _, err := w.(http.Hijacker).Hijack()
			must.OK(t, err)
			defer c.Close()
		case path == "/done":
			return
		}
		hang()
	}
	path, withLog := accessLog(t)
	r := serve(t, handler, withHTTP2, func(cfg *Config) {
		if kind == "nethttp" {
			cfg.HTTP = http.HandlerFunc(std)
		}
		if logged {
			withLog(cfg)
		}
	})
	r.dial().send(get("/done")).expect(200)
	must.Eventually(t, "the server to be done with it too", func() bool { return r.Only().Entry() == nil })
	c2 := r.dialHTTP2()
	c2.expect(200, c2.request("GET", "/done", nil))
	want := map[string]string{"/wait": "444 0", "/stream": "200 [48]", "/socket": "101 0", "/wait2": "444 0", "/stream2": "200 [48]"}
	for target := range want {
		var answer io.Reader
		switch target {
		case "/wait2":
			go c2.send(c2.request("GET", target+"?secret", nil))
		case "/stream2":
			resp, err := c2.RoundTrip(c2.request("GET", target+"?secret", nil))
			must.OK(t, err)
			defer resp.Body.Close()
			answer = resp.Body
		case "/stream":
			resp, err := http.ReadResponse(r.dial().send(get(target+"?secret")).in, nil)
			must.OK(t, err)
			defer resp.Body.Close()
			answer = resp.Body
		default:
			r.dial().send(get(target + "?secret"))
		}
		if answer != nil {
			must.OK(t, must.Err(io.ReadFull(answer, make([]byte, len("part")))))
			heard <- struct{}{}
			must.OK(t, must.Err(io.ReadFull(answer, make([]byte, len("more")))))
		}
		must.Receive(t, entered)
	}
	r.Drain()
	r.cutShort()

	check := func() {
		t.Helper()
		if log := r.log.String(); strings.Count(log, "cut a request short") != len(want) {
			t.Errorf("want %d requests in:\n%s", len(want), log)
		}
		for target := range want {
			must.Match(t, r.log.String(), `cut a request short.* client=127.0.0.1 method=GET path=`+target+`\s`)
		}
		if logged {
			r.cfg.Access.Flush()
			lines := must.Read(t, path)
			must.Equal(t, strings.Count(lines, "secret"), len(want))
			for target, outcome := range want {
				must.Match(t, lines, `127.0.0.1 .*"GET `+target+`\?secret HTTP/..." `+outcome)
			}
		}
	}
	check()
	close(release)
	must.Eventually(t, "the handlers to return", func() bool { open, _ := r.Counts(); return open == 0 })
	check()
}

func TestAnUploadThatADrainCutsShortIsLogged(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		path, withLog := accessLog(t)
		r := serve(t, echo, way, withLog)
		r.dial().send(askFirst("/upload", 5)).expect(100)
		r.Drain()
		r.cutShort()
		must.Say(t, r.log.String(), "cut a request short", "path=/upload")
		r.awaitCounts(0, 0)
		r.cfg.Access.Flush()
		must.Match(t, must.Read(t, path), `^[^\n]*"POST /upload HTTP/1.1" 444 0[^\n]*\n$`)
	})
}

func TestADrainWaitsForANetHTTPHandlerThatHasClosedItsHijackedConnection(t *testing.T) {
	t.Parallel()
	closed, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	r := serve(t, nil, withHTTP(func(w http.ResponseWriter, _ *http.Request) {
		c, _, err := w.(http.Hijacker).Hijack()
		must.OK(t, err)
		c.Close()
		close(closed)
		<-release
	}))
	r.dial().send(get("/socket"))
	must.Receive(t, closed)
	r.Drain()
	limit, cancel := context.WithTimeout(context.Background(), short)
	defer cancel()
	must.Equal(t, r.Wait(limit), 1)
	must.Say(t, r.log.String(), "cut a request short", "path=/socket")
}
