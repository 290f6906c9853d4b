//go:build linux && !prong_portable

package integration

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/conf"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/limit"
	"github.com/prong/prong/worker/workertest"
)

// These tests do what check advises in place of an nginx directive.

func adviceSays(t *testing.T, directive string, phrases ...string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "prong.conf")
	must.OK(t, os.WriteFile(path, []byte("http { "+directive+"; }"), 0o600))
	must.Is(t, must.Err(conf.Load(path)), conf.ErrInvalid, phrases...)
}

// followAdvice serves h on every path behind middleware that is given the next handler with each request.
func followAdvice(t *testing.T, h fasthttp.RequestHandler, middleware func(*fasthttp.RequestCtx, fasthttp.RequestHandler)) *workertest.Server {
	return workertest.Start(t, "http { }", func(w *worker.Worker) error {
		w.Use(func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
			return func(ctx *fasthttp.RequestCtx) { middleware(ctx, next) }
		})
		w.Handle("/", h)
		return nil
	})
}

func TestTheAdviceForGzipAndRootKeepsRangesWholeAndFilesInside(t *testing.T) {
	t.Parallel()
	adviceSays(t, "gzip on", "fasthttp.CompressHandler unless the request has a Range header", "ETag", "Accept-Ranges")
	adviceSays(t, "root html", "fasthttp.FS")
	outer, text := t.TempDir(), strings.Repeat("0123456789", 1000)
	root := filepath.Join(outer, "html")
	must.OK(t, os.Mkdir(root, 0o700))
	must.OK(t, os.WriteFile(filepath.Join(root, "a.txt"), []byte(text), 0o600))
	must.OK(t, os.WriteFile(filepath.Join(outer, "private"), nil, 0o600))
	must.OK(t, os.Symlink("../private", filepath.Join(root, "link")))
	files := &fasthttp.FS{Root: root, AcceptByteRange: true, SkipCache: true}
	app := followAdvice(t, func(ctx *fasthttp.RequestCtx) {
		files.NewRequestHandler()(ctx)
		ctx.Response.Header.Set("ETag", `"1"`)
	}, func(ctx *fasthttp.RequestCtx, next fasthttp.RequestHandler) {
		if len(ctx.Request.Header.Peek("Range")) > 0 {
			next(ctx)
			return
		}
		fasthttp.CompressHandler(next)(ctx)
		if h := &ctx.Response.Header; len(h.ContentEncoding()) > 0 {
			h.Del("Accept-Ranges")
			if tag := h.Peek("ETag"); bytes.HasPrefix(tag, []byte(`"`)) {
				h.Set("ETag", "W/"+string(tag))
			}
		}
	})

	part := app.Do("GET", "/a.txt", "", "Accept-Encoding: gzip", "Range: bytes=0-999")
	must.Equal(t, part.Status, http.StatusPartialContent)
	must.Equal(t, part.Body, text[:1000])
	whole := app.Do("GET", "/a.txt", "", "Accept-Encoding: gzip")
	plain, err := fasthttp.AppendGunzipBytes(nil, []byte(whole.Body))
	must.OK(t, err)
	must.Equal(t, string(plain), text)
	must.Equal(t, whole.Header.Get("ETag")+whole.Header.Get("Accept-Ranges"), `W/"1"`)
	must.Equal(t, app.Get("/link").Status, http.StatusNotFound)
	must.Equal(t, app.Get("/..%2Fprivate").Status, http.StatusBadRequest)
}

func TestTheAdviceForDenyAndAddHeaderCoversEveryAnswer(t *testing.T) {
	t.Parallel()
	adviceSays(t, "deny all", "ctx.Path()")
	adviceSays(t, "add_header X-Frame-Options DENY", "after the handler has returned")
	app := followAdvice(t, func(ctx *fasthttp.RequestCtx) { ctx.Error("handled", http.StatusGone) },
		func(ctx *fasthttp.RequestCtx, next fasthttp.RequestHandler) {
			if bytes.HasPrefix(ctx.Path(), []byte("/admin/")) {
				ctx.Error("denied", http.StatusForbidden)
			} else {
				next(ctx)
			}
			ctx.Response.Header.Set("X-Frame-Options", "DENY")
		})
	for path, status := range map[string]int{"/x": 410, "/admin/x": 403, "/%61dmin/x": 403, "/x/..%2Fadmin/x": 403, "//admin/x": 403} {
		got := app.Get(path)
		must.Equal(t, got.Status, status)
		must.Equal(t, got.Header.Get("X-Frame-Options"), "DENY")
	}
}

func startLimited(t *testing.T, rule limit.Rule, h fasthttp.RequestHandler) *workertest.Server {
	return workertest.Start(t, "http { shared_dict limits 64k; }", func(w *worker.Worker) error {
		zone, err := w.Zone("limits")
		must.OK(t, err)
		clients, err := limit.New(zone, "clients")
		must.OK(t, err)
		middleware, err := clients.Middleware(rule, nil)
		must.OK(t, err)
		w.Use(middleware)
		w.Handle("/", h)
		return nil
	})
}

func TestTheAdviceForLimitReqCountsEachClient(t *testing.T) {
	t.Parallel()
	adviceSays(t, "limit_req zone=one", "worker/limit", "a Rate in its Rule", "burst plus 1")
	app := startLimited(t, limit.Rule{Rate: limit.Rate{N: 1, Per: time.Hour, Burst: 1 + 1}}, func(*fasthttp.RequestCtx) {})
	for _, status := range []int{200, 200, 429} {
		must.Equal(t, app.Get("/").Status, status)
	}
}

func TestTheAdviceWarnsWhereDroppingALineWouldDoHarm(t *testing.T) {
	adviceSays(t, "limit_conn one 10", "worker's own memory")
	adviceSays(t, "ssl_certificate_by_lua_file x.lua", "GetCertificate", "w.ConfigureTLS", "ssl_certificate_key")
	adviceSays(t, "ssl_protocols TLSv1.3", "w.ConfigureTLS")
	adviceSays(t, "ssl_session_tickets off", "to turn tickets off")
}

func TestTheAdviceForLimitConnCountsOpenRequests(t *testing.T) {
	t.Parallel()
	adviceSays(t, "limit_conn one 2", "worker/limit", "a Max in its Rule")
	entered, release := make(chan struct{}, 3), make(chan struct{})
	app := startLimited(t, limit.Rule{Max: 2}, func(*fasthttp.RequestCtx) {
		entered <- struct{}{}
		<-release
	})
	statuses := make(chan int, 2)
	for range 2 {
		go func() { statuses <- app.Get("/").Status }()
		must.Receive(t, entered)
	}
	refused := app.Get("/").Status
	close(release)
	must.Equal(t, [4]int{refused, must.Receive(t, statuses), must.Receive(t, statuses), app.Get("/").Status}, [4]int{429, 200, 200, 200})
}
