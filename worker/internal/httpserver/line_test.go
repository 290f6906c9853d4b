package httpserver_test

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// A loggedRig has an access log, and a connection of one version of HTTP.
type loggedRig struct {
	*rig
	path string
	ask  func(path string, status int)
}

func serveLogged(t *testing.T, w way, h fasthttp.RequestHandler, std http.Handler) loggedRig {
	path, withLog := accessLog(t)
	r := loggedRig{path: path, rig: serve(t, h, withLog, withHTTP2, func(cfg *Config) {
		cfg.Limits.StreamRequests = w.streamed
		if w.netHTTP {
			cfg.HTTP = std
		}
	})}
	if w.http2 {
		c := r.dialHTTP2()
		r.ask = func(path string, status int) { c.expect(status, c.request("GET", path, nil)) }
	} else {
		c := r.dial()
		r.ask = func(path string, status int) { c.send(get(path)).expect(status) }
	}
	return r
}

// fieldsOf waits for a path's line, and returns what follows its standard fields.
func (r loggedRig) fieldsOf(path string) string {
	r.t.Helper()
	line := regexp.MustCompile(`"GET ` + path + ` [^"]*" \d+ \d+ "[^"]*" "[^"]*" ?(.*)\n`)
	var found []string
	must.Eventually(r.t, "the line of "+path, func() bool {
		found = line.FindStringSubmatch(must.Read(r.t, r.path))
		return found != nil
	})
	return found[1]
}

// eitherKind makes both kinds of handler of one function. lasting is a context that may be kept.
func eitherKind(h func(path string, ctx, lasting context.Context)) (fasthttp.RequestHandler, http.Handler) {
	return func(ctx *fasthttp.RequestCtx) { h(string(ctx.Path()), ctx, fast.Context(ctx)) },
		http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { h(r.URL.Path, r.Context(), r.Context()) })
}

func inEachWay(t *testing.T, test func(t *testing.T, w way)) {
	for _, w := range ways {
		t.Run(w.name, func(t *testing.T) { test(t, w) })
	}
}

func newCache(t *testing.T, opts ...mlcache.Option) *mlcache.Cache[string] {
	zone, err := shm.New("pages", 1<<20)
	must.OK(t, err)
	t.Cleanup(func() { zone.Close() })
	cache, err := mlcache.New[string]("pages", zone, opts...)
	must.OK(t, err)
	t.Cleanup(func() { cache.Close() })
	return cache
}

// inLoaders calls f in a loader that runs in the foreground, and then in one for whose background load the caller waits.
func inLoaders(t *testing.T, cache *mlcache.Cache[string], ctx context.Context, f func(loader context.Context, name string)) {
	for _, name := range []string{"front", "back"} {
		_, _, err := cache.Get(ctx, "key", func(loader context.Context, _ string) (string, error) {
			f(loader, name)
			return name, nil
		})
		must.OK(t, err)
		must.OK(t, cache.Expire(ctx, "key"))
	}
	must.OK(t, cache.Delete(ctx, "key"))
}

func waitingCache(t *testing.T) *mlcache.Cache[string] {
	return newCache(t, mlcache.TTL(time.Hour), mlcache.SoftTimeout(must.Patience/10))
}

type anyKey struct{}

func TestEveryContextOfARequestReachesItsLine(t *testing.T) {
	inEachWay(t, func(t *testing.T, w way) {
		cache := waitingCache(t)
		h, std := eitherKind(func(path string, ctx, lasting context.Context) {
			if path == "/none" {
				return
			}
			fast.LogField(ctx, "own", "first")
			fast.LogField(ctx, "own", path)
			if path == "/panic" {
				panic("on purpose")
			}
			fast.LogField(lasting, "lasting", "1")
			if !w.netHTTP && ctx.Done() != nil {
				t.Error("a RequestCtx has a Done, so a goroutine of package context may read it after its handler has returned")
			}
			derived, cancel := context.WithTimeout(context.WithValue(ctx, anyKey{}, 1), time.Hour)
			defer cancel()
			var aside sync.WaitGroup
			aside.Go(func() { fast.LogField(derived, "derived", "1") })
			aside.Wait()
			inLoaders(t, cache, derived, func(loader context.Context, name string) { fast.LogField(loader, name, "1") })
			for _, other := range []context.Context{nil, context.Background(), (*fasthttp.RequestCtx)(nil), new(fasthttp.RequestCtx)} {
				fast.LogField(other, "other", "1")
			}
		})
		r := serveLogged(t, w, h, std)
		r.ask("/all", 200)
		r.ask("/panic", 500)
		r.ask("/none", 200)
		must.Equal(t, r.fieldsOf("/all"), `own="/all" lasting="1" derived="1" front="1" back="1"`)
		must.Equal(t, r.fieldsOf("/panic"), `own="/panic"`)
		must.Equal(t, r.fieldsOf("/none"), "")

		quiet := serve(t, h, func(cfg *Config) {
			if w.netHTTP {
				cfg.HTTP = std
			}
		})
		quiet.dial().send(get("/all")).expect(200)
	})
}

func TestAKeptContextReachesNoOtherRequestsLine(t *testing.T) {
	inEachWay(t, func(t *testing.T, w way) {
		cache, inner, kept := waitingCache(t), waitingCache(t), make(chan context.Context, 3)
		var stale []context.Context
		useStale := func() {
			for _, ctx := range stale {
				fast.LogField(ctx, "stale", "1")
			}
		}
		ready := make(chan struct{})
		h, std := eitherKind(func(path string, ctx, lasting context.Context) {
			if path == "/first" {
				kept <- context.WithoutCancel(lasting)
				inLoaders(t, cache, ctx, func(loader context.Context, _ string) {
					inLoaders(t, inner, loader, func(context.Context, string) {}) // after which loader keeps its values for good
					kept <- loader
				})
				return
			}
			<-ready
			useStale()
			fast.LogField(ctx, "own", path)
		})
		r := serveLogged(t, w, h, std)
		r.ask("/first", 200)
		must.Equal(t, r.fieldsOf("/first"), "")
		stale = []context.Context{<-kept, <-kept, <-kept}
		close(ready)
		var racing sync.WaitGroup
		for i := range 20 {
			racing.Go(useStale)
			path := fmt.Sprint("/", i)
			r.ask(path, 200)
			must.Equal(t, r.fieldsOf(path), fmt.Sprintf("own=%q", path))
		}
		racing.Wait()
	})
}

func TestAHandlerThatHasTimedOutReachesNoOtherRequestsLine(t *testing.T) {
	inEachWay(t, func(t *testing.T, w way) {
		began, next, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
		slow := func(contexts func() []context.Context) {
			fast.LogField(contexts()[0], "before", "1")
			close(began)
			<-next
			for _, ctx := range contexts() {
				fast.LogField(ctx, "late", "1")
			}
			close(done)
		}
		limited := fasthttp.TimeoutWithCodeHandler(func(ctx *fasthttp.RequestCtx) {
			slow(func() []context.Context {
				return []context.Context{ctx, context.WithoutCancel(ctx), fast.Context(ctx)}
			})
		}, time.Millisecond, "", 503)
		stdLimited := http.TimeoutHandler(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			slow(func() []context.Context { return []context.Context{r.Context()} })
		}), time.Millisecond, "")
		around := func(path string, ctx context.Context, limited func()) {
			if path == "/slow" {
				limited()
				<-began
			} else {
				close(next)
				<-done
			}
			fast.LogField(ctx, "after", path)
		}
		r := serveLogged(t, w, func(ctx *fasthttp.RequestCtx) { around(string(ctx.Path()), ctx, func() { limited(ctx) }) },
			http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
				around(r.URL.Path, r.Context(), func() { stdLimited.ServeHTTP(out, r) })
			}))
		r.ask("/slow", 503)
		must.Equal(t, r.fieldsOf("/slow"), `before="1" after="/slow"`)
		r.ask("/next", 200)
		must.Equal(t, r.fieldsOf("/next"), `after="/next"`)
	})
}

func TestALentRequestReachesNoOtherRequestsLine(t *testing.T) {
	next, done := make(chan struct{}), make(chan error)
	r := serveLogged(t, way{}, func(ctx *fasthttp.RequestCtx) {
		if string(ctx.Path()) == "/next" {
			own := fast.Context(ctx)
			close(next)
			fast.LogField(own, "lent", fmt.Sprint(<-done))
			return
		}
		background.Go(t.Context(), func(context.Context) {
			<-next
			for _, lent := range []context.Context{ctx, context.WithoutCancel(ctx), fast.Context(ctx)} {
				fast.LogField(lent, "late", "1")
			}
			done <- fast.Context(ctx).Err()
		})
	}, nil)
	r.ask("/lent", 200)
	r.ask("/next", 200)
	must.Equal(t, r.fieldsOf("/next"), `lent="context canceled"`)
}

func TestAStreamReachesItsLineUntilThatIsWritten(t *testing.T) {
	for _, w := range []way{{}, {http2: true}} {
		r := serveLogged(t, w, func(ctx *fasthttp.RequestCtx) {
			lasting := fast.Context(ctx)
			fast.Stream(ctx, func(out *bufio.Writer) error {
				_, err := out.Write(make([]byte, 1<<20)) // which outlasts the handler
				fast.LogField(ctx, "own", "1")
				fast.LogField(lasting, "lasting", "1")
				return err
			})
		}, nil)
		r.ask("/", 200)
		must.Equal(t, r.fieldsOf("/"), `own="1" lasting="1"`)
	}
}

// The answer to a HEAD is complete while its stream's function still runs, and the next request has the same RequestCtx.
func TestAStreamThatOutlivesItsAnswerReachesNoOtherRequestsLine(t *testing.T) {
	next, done := make(chan struct{}), make(chan struct{})
	r := serveLogged(t, way{}, func(ctx *fasthttp.RequestCtx) {
		if !ctx.IsHead() {
			close(next)
			<-done
			return
		}
		fast.Stream(ctx, func(*bufio.Writer) error {
			<-next
			fast.LogField(ctx, "late", "1")
			close(done)
			return nil
		})
	}, nil)
	r.dial().send("HEAD / HTTP/1.1\r\nHost: test\r\n\r\n" + get("/next"))
	must.Equal(t, r.fieldsOf("/next"), "")
}

func TestAHijacksLineHasItsFields(t *testing.T) {
	for _, w := range []way{{}, {netHTTP: true}} {
		r := serveLogged(t, w, func(ctx *fasthttp.RequestCtx) {
			ctx.Hijack(func(net.Conn) {})
			fast.LogField(ctx, "room", "1")
		}, http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
			c, _, err := http.NewResponseController(out).Hijack()
			must.OK(t, err)
			c.Close()
			fast.LogField(r.Context(), "room", "1")
		}))
		r.dial().send(get("/socket"))
		must.Equal(t, r.fieldsOf("/socket"), `room="1"`)
	}
}

func TestTheLineOfARequestThatADrainCutsShortHasItsFields(t *testing.T) {
	inEachWay(t, func(t *testing.T, w way) {
		entered, release := make(chan struct{}), make(chan struct{})
		defer close(release)
		h, std := eitherKind(func(_ string, ctx, _ context.Context) {
			fast.LogField(ctx, "user", "ada")
			close(entered)
			<-release
		})
		r := serveLogged(t, w, h, std)
		if w.http2 {
			c := r.dialHTTP2()
			go c.send(c.request("GET", "/cut", nil))
		} else {
			r.dial().send(get("/cut"))
		}
		must.Receive(t, entered)
		r.Drain()
		r.cutShort()
		must.Equal(t, r.fieldsOf("/cut"), `user="ada"`)
	})
}

func TestFieldsCostNoAllocation(t *testing.T) {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes pools drop what they are given")
	}
	allocs := func(r *rig) float64 { return testing.AllocsPerRun(500, pump(r.dial(), get("/users/42"), 1)) }
	r := serveLogged(t, way{}, func(ctx *fasthttp.RequestCtx) {
		fast.LogField(ctx, "cache", "miss")
		fast.LogField(ctx, "cache", string(ctx.Path()))
	}, nil)
	must.Equal(t, allocs(r.rig), 0)
	must.Equal(t, r.fieldsOf("/users/42"), `cache="/users/42"`)

	std := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { fast.LogField(r.Context(), "cache", "hit") })
	r = serveLogged(t, way{netHTTP: true}, nil, std)
	must.Equal(t, allocs(r.rig), allocs(serve(t, nil, withHTTP(std))))
	must.Equal(t, strings.Count(r.fieldsOf("/users/42"), "hit"), 1)
}
