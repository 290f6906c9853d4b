package main

import (
	"bytes"
	"context"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/httpcache"
)

func openPages(w *worker.Worker) (*httpcache.Cache, error) {
	return httpcache.New(w, "main", httpcache.MaxSize(300<<10), httpcache.Version(w.Var("version")))
}

// setupPages puts the response cache before a handler that fetches from the test's origin. "set front"
// says which kind of handler. Outside the cache, it sets X-Worker and answers the paths under /-/.
func setupPages(w *worker.Worker) error {
	cache, err := openPages(w)
	if err != nil {
		return err
	}
	origin, err := url.Parse(w.Var("origin"))
	if err != nil {
		return err
	}
	a := pagesApp{cache, origin, &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 16}}
	if w.Var("front") == "Handler" {
		w.HandleHTTP(a.httpHandler())
	} else {
		w.Handle("/", a.fastHandler())
	}
	return nil
}

// retag is a verb that invalidates tags.
func retag(ctx context.Context, w *worker.Worker, tags []string) error {
	cache, err := openPages(w)
	if err != nil {
		return err
	}
	return cache.Invalidate(ctx, tags...)
}

type pagesApp struct {
	cache     *httpcache.Cache
	origin    *url.URL
	transport *http.Transport
}

// call makes the call that a path under /-/ names, if it names one, and returns a status.
func (a pagesApp) call(ctx context.Context, name, argument string) int {
	var err error
	switch name {
	case "invalidate":
		err = a.cache.Invalidate(ctx, argument)
	case "delete":
		err = a.cache.Delete(ctx, argument)
	case "purge":
		err = a.cache.Purge(ctx)
	}
	if err != nil {
		return http.StatusInternalServerError
	}
	return http.StatusNoContent
}

func (a pagesApp) httpHandler() http.Handler {
	cached := a.cache.Handler(&httputil.ReverseProxy{
		Transport: a.transport, FlushInterval: -1, ErrorLog: log.New(io.Discard, "", 0),
		Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = a.origin.Scheme, a.origin.Host },
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Worker", strconv.Itoa(os.Getpid()))
		if name, isCall := strings.CutPrefix(r.URL.Path, "/-/"); isCall {
			w.WriteHeader(a.call(r.Context(), name, r.Header.Get("X-Argument")))
		} else {
			cached.ServeHTTP(w, r)
		}
	})
}

func (a pagesApp) fastHandler() fasthttp.RequestHandler {
	cached := a.cache.Middleware(func(ctx *fasthttp.RequestCtx) {
		if err := a.fetch(ctx); err != nil {
			ctx.Error(err.Error(), fasthttp.StatusBadGateway)
		}
	})
	return func(ctx *fasthttp.RequestCtx) {
		ctx.Response.Header.Set("X-Worker", strconv.Itoa(os.Getpid()))
		if name, isCall := strings.CutPrefix(string(ctx.Path()), "/-/"); isCall {
			ctx.SetStatusCode(a.call(ctx, name, string(ctx.Request.Header.Peek("X-Argument"))))
		} else {
			cached(ctx)
		}
	}
}

// fetch gives a body of an even length from memory, and any other as a stream.
func (a pagesApp) fetch(ctx *fasthttp.RequestCtx) error {
	req, err := http.NewRequestWithContext(worker.Context(ctx), string(ctx.Method()), a.origin.String()+string(ctx.RequestURI()), bytes.NewReader(ctx.PostBody()))
	if err != nil {
		return err
	}
	req.Host = string(ctx.Host())
	for name, value := range ctx.Request.Header.All() {
		req.Header.Add(string(name), string(value))
	}
	resp, err := a.transport.RoundTrip(req)
	if err != nil {
		return err
	}
	switch {
	case ctx.IsHead():
		resp.Body.Close()
		ctx.Response.Header.SetContentLength(int(resp.ContentLength))
	case resp.ContentLength%2 == 0:
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		if err != nil {
			return err
		}
		ctx.SetBody(body)
	default:
		ctx.SetBodyStream(resp.Body, int(resp.ContentLength))
	}
	ctx.SetStatusCode(resp.StatusCode)
	resp.Header.Del("Content-Length")
	for name, values := range resp.Header {
		for _, value := range values {
			ctx.Response.Header.Add(name, value)
		}
	}
	return nil
}
