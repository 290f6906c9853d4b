package main

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/integration/bench/internal/loop"
)

// origin is the site behind the proxies. A page's path is /public/SIZE/KEY if a cache may store it, and
// /private/SIZE/KEY if none may. /count gives the number of pages that have been asked for.
type origin struct {
	asked  atomic.Int64
	mu     sync.Mutex
	bodies map[int][][]byte // by size, then kind
}

var cacheControl = map[string]string{"public": "public, max-age=3600", "private": "private, no-store"}

// serve answers what is not one of the routes that every side has.
func (o *origin) serve(ctx *fasthttp.RequestCtx) {
	path := string(ctx.Path())
	if path == "/count" {
		fmt.Fprintln(ctx, o.asked.Load())
		return
	}
	folder, rest, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	sizeText, number, _ := strings.Cut(rest, "/key:")
	size, sizeErr := strconv.ParseUint(sizeText, 10, 24)
	i, numberErr := strconv.ParseUint(number, 10, 31)
	if cacheControl[folder] == "" || sizeErr != nil || numberErr != nil {
		ctx.NotFound()
		return
	}
	o.asked.Add(1)
	h := &ctx.Response.Header // fasthttp adds Date and Content-Length
	h.SetServer("origin")
	h.SetContentType("text/html; charset=utf-8")
	h.Set("Cache-Control", cacheControl[folder])
	h.Set("ETag", `"`+sizeText+"-"+number+`"`)
	h.Set("Last-Modified", "Mon, 05 Jan 2026 09:30:00 GMT")
	h.Set("Vary", "Accept-Encoding")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "strict-origin-when-cross-origin")
	ctx.Response.SetBodyRaw(o.body(int(size), int(i)))
}

func (o *origin) body(size, i int) []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.bodies[size] == nil {
		o.bodies[size] = loop.Request{}.Values(size)
	}
	return o.bodies[size][loop.ItemAt(i).Kind]
}
