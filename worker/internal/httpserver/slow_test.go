package httpserver_test

import (
	"bufio"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

//go:noinline
func waitInDatabase(release chan struct{}) { <-release }

func TestASlowRequestIsLoggedOnceWithItsRouteAndStack(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		release := make(chan struct{})
		r := serve(t, nil, way, withHTTP2, routed(t, func(ctx *fasthttp.RequestCtx) {
			if fast.Param(ctx, "id") != "" {
				waitInDatabase(release)
			}
		}), func(cfg *Config) {
			cfg.Limits.SlowRequest = short
			if cfg.HTTP != nil {
				mux := http.NewServeMux()
				mux.HandleFunc("GET /users/{id}", func(http.ResponseWriter, *http.Request) { waitInDatabase(release) })
				cfg.HTTP = mux
			}
		})
		start := time.Now()
		c, h2, answered := r.dial().send(get("/users/1?secret")), r.dialHTTP2(), make(chan http2Answer)
		go func() { answered <- h2.send(h2.request("GET", "/users/2", nil)) }()
		must.Eventually(t, "two lines", func() bool { return strings.Count(r.log.String(), "a request is slow") == 2 })
		notBefore(t, start, short)
		close(release)
		c.expect(200)
		must.Equal(t, must.Receive(t, answered).status, 200)

		log := r.log.String()
		must.Say(t, log, "/users/1 ", "/users/2 ")
		for _, text := range []string{"a request is slow", "GET /users/{id}", "waitInDatabase"} {
			must.Equal(t, strings.Count(log, text), 2)
		}
	})
}

func TestAStreamAndAHijackedConnectionAreNotSlowRequests(t *testing.T) {
	t.Parallel()
	slowLog := func(cfg *Config) { cfg.Limits.SlowRequest = 2 * short }
	streaming := serve(t, func(ctx *fasthttp.RequestCtx) {
		fast.Stream(ctx, func(*bufio.Writer) error { time.Sleep(4 * short); return nil })
	}, slowLog)
	hijacking := serve(t, nil, withHTTP(probe), slowLog)
	socket := hijacking.dial().send(get("/hijack"))
	streaming.dial().send(get("/")).expect(200)
	must.OK(t, must.Err(socket.send("bye\n").in.ReadString('\n')))
	must.Equal(t, streaming.log.String()+hijacking.log.String(), "")
}
