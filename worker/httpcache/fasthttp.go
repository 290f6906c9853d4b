package httpcache

import (
	"bytes"
	"context"
	"net/http"
	"strings"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// Middleware puts the cache before a fasthttp handler. Give it to [worker.Worker.Use] for all routes, or wrap one.
//
// What must run for every request, such as a check of who may see a page, belongs outside it. Headers
// that such middleware sets are not stored.
func (c *Cache) Middleware(next fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		x := fastExchanges.Get().(*fastExchange)
		x.cache, x.next, x.ctx, x.header = c, next, ctx, &ctx.Request.Header
		x.serve()
		x.ctx, x.header = nil, nil
		fastExchanges.Put(x)
	}
}

// A fastExchange is the adaptor for one request of fasthttp's.
type fastExchange struct {
	cache  *Cache
	next   fasthttp.RequestHandler
	ctx    *fasthttp.RequestCtx
	header *fasthttp.RequestHeader // as it came
	key    []byte

	// These are copies from before the handler.
	request fasthttp.Request
	outer   fasthttp.ResponseHeader
}

var fastExchanges = sync.Pool{New: func() any { return new(fastExchange) }}

// fetching is the key under which a request's context tells what a cache is fetching for it.
// If the cache is there a second time, further in, it must not wait for itself.
type fetching struct{ *Cache }

func (x *fastExchange) serve() {
	ctx, target := x.ctx, sys.String(x.header.RequestURI())
	scheme := "http"
	if ctx.IsTLS() {
		scheme = "https"
	} else if strings.HasPrefix(target, "/") {
		scheme = sys.String(ctx.URI().Scheme()) // which middleware may have set
	}
	x.key = httppage.AppendKey(x.key[:0], scheme, sys.String(x.header.Host()), target)
	if f, ok := ctx.UserValue(fetching{x.cache}).(*fetch); ok && f.isAsking && f.url == string(x.key) {
		x.next(ctx)
	} else if a, f := x.cache.begin(sys.String(x.key), x); f != nil {
		x.forward(f)
	} else {
		x.send(&a)
	}
}

func (x *fastExchange) Header(name string) (string, bool) {
	lines := x.header.PeekAll(name)
	switch {
	case len(lines) == 0:
		return "", false
	case len(lines) == 1:
		return sys.String(lines[0]), true
	case name == fasthttp.HeaderCookie:
		return string(bytes.Join(lines, []byte("; "))), true
	}
	return string(bytes.Join(lines, []byte(", "))), true
}

func (x *fastExchange) HasCertificate() bool {
	state := x.ctx.TLSConnectionState()
	return state != nil && len(state.PeerCertificates) > 0
}

func (x *fastExchange) method() string           { return sys.String(x.header.Method()) }
func (x *fastExchange) context() context.Context { return fast.Context(x.ctx) }

func (x *fastExchange) hasBody() bool {
	const chunked = -1
	return x.header.ContentLength() > 0 || x.header.ContentLength() == chunked
}

func (x *fastExchange) copy() func(*fetch) {
	copied, own := fast.CopyOf(x.ctx), &fastExchange{cache: x.cache, next: x.next}
	outer := new(fasthttp.ResponseHeader)
	x.ctx.Response.Header.CopyTo(outer)
	return func(f *fetch) {
		own.ctx = copied.Begin(f.ctx)
		own.header = &own.ctx.Request.Header
		own.header.SetMethod(fasthttp.MethodGet)
		outer.CopyTo(&own.ctx.Response.Header)
		own.forward(f)
		if own.ctx.LastTimeoutErrorResponse() == nil {
			copied.End()
		}
	}
}

// forward takes a fetch through the handler.
func (x *fastExchange) forward(f *fetch) {
	ctx, isHandedOn := x.ctx, false
	defer func() {
		if !isHandedOn {
			f.abandon()
		}
	}()
	if f.claim != nil {
		ctx.Request.CopyTo(&x.request)
		ctx.Response.Header.CopyTo(&x.outer)
		x.header = &x.request.Header
	}
	ctx.SetUserValue(fetching{x.cache}, f)
	taken := x.ask(f)
	for ; taken == again; taken = x.ask(f) {
		x.dropAnswer()
		x.request.Header.CopyTo(&ctx.Request.Header)
		x.request.URI().CopyTo(ctx.URI())
	}
	switch {
	case taken == undecided:
		x.count(f, passed)
	case taken == relay:
		x.relay(f, f.report(passed, 0))
	case taken == replace:
		x.replace(f, &f.reply)
	case ctx.Response.IsBodyStream():
		isHandedOn = true
		x.collectStream(f)
	default:
		_ = f.body.add(ctx.Response.Body()) // it is as long as the head said
		x.replace(f, new(f.body.reply()))
	}
}

// ask calls the handler. After a time-out the handler still has the request, and no step can be taken.
func (x *fastExchange) ask(f *fetch) step {
	ctx := x.ctx
	remove, add := f.start(x)
	fast.DeleteFromRequest(&ctx.Request.Header, remove)
	for _, field := range add {
		ctx.Request.Header.Set(field.Name, field.Value)
	}
	f.isAsking = true
	x.next(ctx)
	if ctx.LastTimeoutErrorResponse() != nil {
		return undecided
	}
	f.isAsking = false
	h := x.headOf(f)
	if !x.canCollect(h) {
		f.release(h.status)
	}
	if h.header.Has(fasthttp.HeaderDate) { // an upstream's
		fast.KeepDate(&ctx.Response.Header)
	}
	return f.onHead(h)
}

func (x *fastExchange) headOf(f *fetch) head {
	response := &x.ctx.Response
	h := head{status: response.StatusCode(), length: max(response.Header.ContentLength(), -1), isHere: !response.IsBodyStream()}
	if h.isHere {
		h.length = len(response.Body())
	}
	if f.isClaimed() {
		if h.isHere && h.length == 0 {
			response.Header.SetNoDefaultContentType(true) // as fasthttp has it for an empty body
		}
		h.outer = fieldsOf(&x.outer)
	}
	h.header = fieldsOf(&response.Header)
	return h
}

// canCollect reports whether the answer's body is all that its client would get, and can be taken from it.
func (x *fastExchange) canCollect(h head) bool {
	isSkipped := x.ctx.Response.SkipBody && h.status != http.StatusNotModified && h.status != http.StatusNoContent
	return !x.ctx.Hijacked() && !isSkipped && (h.isHere || fast.CanTakeStreams())
}

// fieldsOf copies a header, into one block of memory.
func fieldsOf(h *fasthttp.ResponseHeader) httppage.Header {
	count, size := 0, 0
	for name, value := range h.All() {
		count, size = count+1, size+len(name)+len(value)
	}
	fields, text := make(httppage.Header, 0, count), make([]byte, 0, size)
	keep := func(b []byte) string {
		text = append(text, b...)
		return sys.String(text[len(text)-len(b):])
	}
	for name, value := range h.All() {
		fields = append(fields, httppage.Field{Name: keep(name), Value: keep(value)})
	}
	return fields
}

func (x *fastExchange) count(f *fetch, r result) {
	if !f.isUnattended {
		x.cache.count(x.ctx, r)
	}
}

func (x *fastExchange) relay(f *fetch, how report) {
	h := &x.ctx.Response.Header
	fast.DeleteFromResponse(h, httprules.TagHeaders)
	h.Add(cacheStatus, how.text)
	x.count(f, how.result)
}

func (x *fastExchange) dropAnswer() {
	x.ctx.Response.Reset()
	x.outer.CopyTo(&x.ctx.Response.Header)
}

func (x *fastExchange) replace(f *fetch, a *reply) {
	if x.dropAnswer(); !f.isUnattended {
		x.send(a)
	}
}

// largestCopied is the largest body that is copied into the response. Middleware outside may change or
// add to such a body as usual. A larger one is a stream, so that nothing can write to the stored bytes.
const largestCopied = 256 << 10

func (x *fastExchange) send(a *reply) {
	response := &x.ctx.Response
	h := &response.Header
	h.SetStatusCode(a.status)
	h.SetNoDefaultContentType(true)
	for f, replaces := range a.fields {
		switch {
		case f.Name == fasthttp.HeaderDate:
			fast.SetDate(h, f.Value)
		case replaces:
			h.Set(f.Name, f.Value)
		default:
			h.Add(f.Name, f.Value)
		}
	}
	h.Add(cacheStatus, a.report.text)
	switch {
	case x.header.IsHead() && a.hasBody():
		response.SkipBody = true
		h.SetContentLength(len(a.body))
	case len(a.body) <= largestCopied:
		response.SetBody(a.body)
	default:
		response.SetBodyStream(bytes.NewReader(a.body), len(a.body))
	}
	x.cache.count(x.ctx, a.report.result)
}
