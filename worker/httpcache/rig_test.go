package httpcache_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/httpcache"
	"github.com/prong/prong/worker/workertest"
)

// asked is a request, as a handler of either kind saw it.
type asked struct {
	call   int // from 1
	method string
	target string
	header http.Header
	ctx    context.Context
}

// answer is what a handler of either kind is to send.
type answer struct {
	status int      // 0: 200
	header []string // each "Name: value"
	body   string
	stream func(w flusher) error // in place of body
	length int                   // of the stream, if it is declared
}

type flusher interface {
	io.Writer
	Flush() error
}

const public = "Cache-Control: public, max-age=600"

var errBroke = errors.New("the stream broke")

// rig is a server with a cache before one handler.
type rig struct {
	*workertest.Server
	t     *testing.T
	cache *httpcache.Cache
	calls atomic.Int64
}

// kind is one of the two adaptors.
type kind struct {
	t      *testing.T
	isFast bool

	block   string // more lines for the cache block
	options []httpcache.Option
}

func bothKinds(t *testing.T, test func(t *testing.T, k kind)) {
	t.Parallel()
	for name, isFast := range map[string]bool{"fasthttp": true, "nethttp": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, kind{t: t, isFast: isFast})
		})
	}
}

func conf(block string) string {
	return "http { shared_dict pages 16m; cache pages { shm pages; lock_timeout 30s; " + block + " } server { listen 8080; } }"
}

func (k kind) start(handler func(asked) answer) *rig {
	r := &rig{t: k.t}
	counted := func(a asked) answer {
		a.call = int(r.calls.Add(1))
		return handler(a)
	}
	r.Server = workertest.Start(k.t, conf(k.block), func(w *worker.Worker) (err error) {
		if r.cache, err = httpcache.New(w, "pages", k.options...); err != nil {
			return err
		}
		if k.isFast {
			w.Use(r.cache.Middleware)
			w.Handle("/", fastHandler(counted))
		} else {
			w.HandleHTTP(r.cache.Handler(httpHandler(counted)))
		}
		return nil
	})
	return r
}

func fastHandler(handler func(asked) answer) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		header := http.Header{}
		for name, value := range ctx.Request.Header.All() {
			header.Add(string(name), string(value))
		}
		a := handler(asked{method: string(ctx.Method()), target: string(ctx.RequestURI()), header: header, ctx: worker.Context(ctx)})
		if a.status != 0 {
			ctx.SetStatusCode(a.status)
		}
		for _, line := range a.header {
			name, value, _ := strings.Cut(line, ": ")
			ctx.Response.Header.Add(name, value)
		}
		if a.stream == nil {
			ctx.SetBodyString(a.body)
			return
		}
		worker.Stream(ctx, func(w *bufio.Writer) error { return a.stream(w) })
		if a.length > 0 {
			ctx.Response.Header.SetContentLength(a.length)
		}
	}
}

type httpFlusher struct {
	io.Writer
	*http.ResponseController
}

func httpHandler(handler func(asked) answer) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a := handler(asked{method: r.Method, target: r.RequestURI, header: r.Header, ctx: r.Context()})
		for _, line := range a.header {
			name, value, _ := strings.Cut(line, ": ")
			w.Header().Add(name, value)
		}
		if a.length > 0 {
			w.Header().Set("Content-Length", strconv.Itoa(a.length))
		}
		if a.status != 0 {
			w.WriteHeader(a.status)
		}
		if a.stream == nil {
			_, _ = io.WriteString(w, a.body)
		} else if a.stream(httpFlusher{w, http.NewResponseController(w)}) != nil {
			panic(http.ErrAbortHandler)
		}
	})
}

// numbered answers each call with its number.
func numbered(header ...string) func(asked) answer {
	return func(a asked) answer { return answer{header: header, body: strconv.Itoa(a.call)} }
}

var client = &http.Client{
	Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 8},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// open returns as soon as the head has come.
func (r *rig) open(ctx context.Context, method, path string, header ...string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, r.URL+path, nil)
	if err != nil {
		return nil, err
	}
	for _, line := range header {
		name, value, _ := strings.Cut(line, ": ")
		if req.Header.Add(name, value); name == "Host" {
			req.Host = value
		}
	}
	return client.Do(req)
}

// do may be called on any goroutine. An answer that breaks off has the status 0.
func (r *rig) do(method, path string, header ...string) workertest.Response {
	ctx, cancel := context.WithTimeout(r.t.Context(), must.Patience)
	defer cancel()
	resp, err := r.open(ctx, method, path, header...)
	if err != nil {
		return workertest.Response{Body: err.Error()}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return workertest.Response{Body: err.Error()}
	}
	return workertest.Response{Status: resp.StatusCode, Header: resp.Header, Body: string(body)}
}

func (r *rig) get(path string, header ...string) workertest.Response {
	return r.do(http.MethodGet, path, header...)
}

// want checks a GET's body, and a part of its Cache-Status.
func (r *rig) want(body, status, path string, header ...string) workertest.Response {
	r.t.Helper()
	got := r.get(path, header...)
	if got.Body != body || !strings.Contains(got.Header.Get("Cache-Status"), status) {
		r.t.Fatalf("GET %s %q: got %d %.80q with %q, want %.80q with %q", path, header, got.Status, got.Body, got.Header.Get("Cache-Status"), body, status)
	}
	return got
}

// later makes a GET on another goroutine.
func (r *rig) later(path string, header ...string) <-chan workertest.Response {
	got := make(chan workertest.Response, 1)
	go func() { got <- r.get(path, header...) }()
	return got
}

// awaitWaiters returns once that many requests in all have waited for another's load.
func (r *rig) awaitWaiters(n uint64) {
	r.t.Helper()
	must.Eventually(r.t, "the requests wait", func() bool { return r.cache.Pages().Stats().Waits >= n })
}

func (r *rig) awaitCalls(n int64) {
	r.t.Helper()
	must.Eventually(r.t, "the handler is called", func() bool { return r.calls.Load() >= n })
}

// expire ends the life of the page under a path.
func (r *rig) expire(path string) {
	r.t.Helper()
	must.OK(r.t, r.cache.Pages().Expire(r.t.Context(), r.URL+path))
}
