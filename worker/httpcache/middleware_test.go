package httpcache_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/httpcache"
	"github.com/prong/prong/worker/workertest"
)

// startWith is for a test that puts the cache in place itself.
func startWith(t *testing.T, setup func(*worker.Worker, *rig)) *rig {
	t.Parallel()
	r := &rig{t: t}
	r.Server = workertest.Start(t, conf(""), func(w *worker.Worker) (err error) {
		if r.cache, err = httpcache.New(w, "pages"); err == nil {
			setup(w, r)
		}
		return err
	})
	return r
}

func TestHeadersFromOutsideAreEachClientsOwn(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		outer := func(user string, set func(name, value string)) {
			set("X-User", user)
			set("Set-Cookie", "user="+user)
			set("Vary", "Origin")
			set("Cache-Control", "no-store")
		}
		r := &rig{t: t}
		r.Server = workertest.Start(t, conf(""), func(w *worker.Worker) (err error) {
			r.cache, err = httpcache.New(w, "pages")
			inner := func(path string, set, add func(name, value string)) {
				if add("Vary", "Lang"); path == "/public" {
					set("Cache-Control", "public")
				} else {
					add("Cache-Control", "public")
				}
			}
			if k.isFast {
				cached := r.cache.Middleware(func(ctx *fasthttp.RequestCtx) {
					inner(string(ctx.Path()), ctx.Response.Header.Set, ctx.Response.Header.Add)
				})
				w.Handle("/", func(ctx *fasthttp.RequestCtx) {
					outer(string(ctx.Request.Header.Peek("User")), ctx.Response.Header.Set)
					cached(ctx)
				})
				return err
			}
			cached := r.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				inner(r.URL.Path, w.Header().Set, w.Header().Add)
				w.WriteHeader(http.StatusOK)
			}))
			w.HandleHTTP(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				outer(r.Header.Get("User"), w.Header().Set)
				cached.ServeHTTP(w, r)
			}))
			return err
		})
		for _, c := range []struct{ user, status string }{{"a", "stored"}, {"b", "hit"}} {
			h := r.want("", c.status, "/public", "User: "+c.user).Header
			must.Equal(t, fmt.Sprint(h["X-User"], h["Set-Cookie"], h["Vary"], h["Cache-Control"]), fmt.Sprintf("[%s] [user=%[1]s] [Origin Lang] [public]", c.user))
			r.want("", "fwd", "/forbidden-outside")
		}
	})
}

func TestMiddlewareOutsideCannotChangeAStoredBody(t *testing.T) {
	large := strings.Repeat("x", 1<<20)
	r := startWith(t, func(w *worker.Worker, r *rig) {
		w.Use(func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
			return func(ctx *fasthttp.RequestCtx) {
				next(ctx)
				ctx.Response.Body()[0]++
				ctx.Response.AppendBodyString("!")
			}
		})
		w.Use(r.cache.Middleware)
		w.Handle("/", fastHandler(func(a asked) answer {
			return answer{header: []string{public}, body: map[string]string{"/small": "xx", "/large": large}[a.target]}
		}))
	})
	for _, status := range []string{"stored", "hit", "hit"} {
		r.want("yx!", status, "/small")
		r.want("y"+large[1:]+"!", status, "/large")
	}
}

func TestCompressionInsideDoesNotHideABrokenStream(t *testing.T) {
	text := strings.Repeat("whole ", 1000)
	r := startWith(t, func(w *worker.Worker, r *rig) {
		w.Use(r.cache.Middleware)
		w.Use(fasthttp.CompressHandler)
		w.Handle("/", func(ctx *fasthttp.RequestCtx) {
			ctx.Response.Header.Set("Cache-Control", "public")
			var body io.Reader = strings.NewReader(text)
			if r.calls.Add(1) == 1 {
				body = io.MultiReader(body, iotest.ErrReader(errBroke))
			}
			ctx.SetBodyStream(body, -1)
		})
	})
	const gzipped = "Accept-Encoding: gzip"
	if got := r.get("/", gzipped); got.Status == http.StatusOK {
		t.Fatalf("the part passed for the whole: %v", got.Header)
	}
	first := r.get("/", gzipped)
	unzipped, err := gzip.NewReader(strings.NewReader(r.want(first.Body, "hit", "/", gzipped).Body))
	must.OK(t, err)
	got, err := io.ReadAll(unzipped)
	must.OK(t, err)
	must.Equal(t, string(got), text)
}

type userKey struct{}

func TestARefreshSeesItsOwnRequestsRouteAndValues(t *testing.T) {
	gate := make(chan struct{})
	r := startWith(t, func(w *worker.Worker, r *rig) {
		w.Use(func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
			return func(ctx *fasthttp.RequestCtx) {
				ctx.SetUserValue(userKey{}, string(ctx.Request.Header.Peek("User")))
				next(ctx)
			}
		})
		w.Handle("/{id}", r.cache.Middleware(func(ctx *fasthttp.RequestCtx) {
			if r.calls.Add(1) == 2 {
				<-gate
			}
			ctx.Response.Header.Set("Cache-Control", "max-age=600, stale-while-revalidate=60")
			fmt.Fprint(ctx, worker.Param(ctx, "id"), ctx.UserValue(userKey{}), ctx.RemoteIP())
		}))
	})
	r.want("a1127.0.0.1", "stored", "/a", "User: 1")
	r.expire("/a")
	r.want("a1127.0.0.1", "hit", "/a", "User: 2")
	r.awaitCalls(2)
	r.want("b3127.0.0.1", "stored", "/b", "User: 3")
	close(gate)
	must.Eventually(t, "the refresh is stored", func() bool { return r.get("/a").Body == "a2127.0.0.1" })
}

// The outer handler is like chi's: it gives a request's state to the next one as soon as it returns.
func TestARefreshEndsBeforeARouterReusesItsState(t *testing.T) {
	gate, pool := make(chan struct{}), make(chan *string, 10)
	r := startWith(t, func(w *worker.Worker, r *rig) {
		cached := r.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			call := r.calls.Add(1)
			if call == 2 {
				<-gate
			}
			w.Header().Set("Cache-Control", "max-age=600, stale-while-revalidate=60")
			fmt.Fprint(w, *req.Context().Value(userKey{}).(*string), call)
		}))
		w.HandleHTTP(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			route := new(string)
			select {
			case route = <-pool:
			default:
			}
			*route = req.URL.Path
			cached.ServeHTTP(w, req.WithContext(context.WithValue(req.Context(), userKey{}, route)))
			pool <- route
		}))
	})
	r.want("/a1", "stored", "/a")
	r.expire("/a")
	r.want("/a1", "hit", "/a")
	r.awaitCalls(2)
	r.want("/b3", "stored", "/b")
	close(gate)
	must.Eventually(t, "the refresh is stored", func() bool {
		p, err := r.cache.Pages().Peek(r.URL + "/a")
		return err == nil && len(p.Value.Body) > 0
	})
	r.want("/a2", "hit", "/a")
}

func TestTheCacheTwiceDoesNotWaitForItself(t *testing.T) {
	t.Run("fasthttp", func(t *testing.T) {
		r := startWith(t, func(w *worker.Worker, r *rig) {
			w.Use(r.cache.Middleware)
			w.Handle("/", r.cache.Middleware(fastHandler(numbered(public))))
		})
		r.want("0", "stored", "/")
		must.Equal(t, r.cache.Pages().Stats().Waits, 0)
	})
	t.Run("nethttp", func(t *testing.T) {
		r := startWith(t, func(w *worker.Worker, r *rig) {
			w.HandleHTTP(r.cache.Handler(r.cache.Handler(httpHandler(numbered(public)))))
		})
		r.want("0", "stored", "/")
		must.Equal(t, r.cache.Pages().Stats().Waits, 0)
	})
}

func TestAPanicFreesTheKeyAndStoresNothing(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			if a.call == 1 {
				panic("on purpose")
			}
			return numbered(public)(a)
		})
		must.Equal(t, r.get("/").Status, http.StatusInternalServerError)
		r.want("2", "stored", "/")
	})
}

func TestAHandlerThatTimesOutStoresNothing(t *testing.T) {
	var isLate atomic.Bool
	gate := make(chan struct{})
	r := startWith(t, func(w *worker.Worker, r *rig) {
		handler := fastHandler(func(asked) answer {
			if isLate.Swap(false) {
				<-gate
			}
			return answer{header: []string{public}, body: "whole"}
		})
		timed := fasthttp.TimeoutHandler(handler, time.Millisecond, "too slow")
		w.Handle("/", r.cache.Middleware(func(ctx *fasthttp.RequestCtx) {
			if r.calls.Add(1) == 1 {
				isLate.Store(true)
				timed(ctx)
			} else {
				handler(ctx)
			}
		}))
	})
	must.Equal(t, r.get("/").Body, "too slow")
	close(gate)
	r.want("whole", "stored", "/")
}

func TestNetHTTPsOtherWaysPassThrough(t *testing.T) {
	r := startWith(t, func(w *worker.Worker, r *rig) {
		w.HandleHTTP(r.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			w.Header().Set("Cache-Control", "public")
			switch req.URL.Path {
			case "/hijack":
				conn, _, _ := http.NewResponseController(w).Hijack()
				defer conn.Close()
				fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nhijacked")
			case "/hints":
				w.Header().Set("Link", "</a.css>")
				w.WriteHeader(http.StatusEarlyHints)
				w.Header().Del("Link")
				fmt.Fprint(w, "<html>hinted")
			case "/trailer":
				w.Header().Set("Trailer", "Sum")
				fmt.Fprint(w, "body")
				w.Header().Set("Sum", "7")
			case "/late-trailer":
				fmt.Fprint(w, "body")
				w.Header().Set(http.TrailerPrefix+"Sum", "7")
			}
		})))
	})
	raw := func(path string) string {
		conn, err := net.Dial("tcp", strings.TrimPrefix(r.URL, "http://"))
		must.OK(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n", path)
		var got bytes.Buffer
		_, err = bufio.NewReader(conn).WriteTo(&got)
		must.OK(t, err)
		return got.String()
	}
	must.Match(t, raw("/hints"), `(?s)^HTTP/1.1 103.*a\.css.*HTTP/1.1 200.*text/html`)
	if hit := raw("/hints"); strings.Contains(hit, "a.css") || !strings.Contains(hit, "text/html") || !strings.Contains(hit, "hit") {
		t.Errorf("the hit is %q", hit)
	}
	for range 2 {
		must.Say(t, raw("/hijack"), "hijacked")
		must.Say(t, raw("/trailer"), "body", "Sum: 7", "fwd")
		must.Say(t, raw("/late-trailer"), "body", "Sum: 7", "fwd")
	}
}

func TestRepeatedHeadersKeepTheirOrder(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			return answer{header: []string{"Cache-Tag: t", "Link: 1", "Link: 2"}, body: fmt.Sprint(a.header["X-Two"])}
		})
		got := r.want("[1 2]", "fwd", "/", `If-None-Match: "a"`, "X-Two: 1", "X-Two: 2")
		must.Equal(t, fmt.Sprint(got.Header["Cache-Tag"], got.Header["Link"]), "[] [1 2]")
	})
}
