package httpcache

import (
	"context"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/worker/internal/httpserver"
	"github.com/prong/prong/worker/internal/httpserver/nethttp"
)

// Handler puts the cache before a net/http handler.
//
// What must run for every request, such as a check of who may see a page, belongs outside it. Headers
// that such middleware sets are not stored.
func (c *Cache) Handler(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		(&httpExchange{cache: c, next: next, w: w, r: r}).serve()
	})
}

// An httpExchange is the adaptor for one request of net/http's.
type httpExchange struct {
	cache *Cache
	next  http.Handler
	w     http.ResponseWriter
	r     *http.Request // which the handler never has, if its answer may be stored

	isCopied bool
}

func (x *httpExchange) serve() {
	url := keyOfRequest(x.r)
	if outer, ok := x.r.Context().Value(fetching{x.cache}).(string); ok && outer == url {
		x.next.ServeHTTP(x.w, x.r)
		return
	}
	before := background.Now()
	a, f := x.cache.begin(url, x)
	var refreshes background.Loads
	if x.isCopied && x.mayBeReused() {
		refreshes = background.Since(before)
		defer refreshes.Wait()
	}
	if refreshes != nil && x.r.ProtoMajor == 1 {
		x.w.Header().Set("Connection", "close") // or the client's next request would wait too
	}
	if f != nil {
		x.forward(f)
	} else {
		x.send(&a)
	}
	if refreshes != nil {
		_ = http.NewResponseController(x.w).Flush() // without that, the client waits
	}
}

// mayBeReused reports whether something stands between the server and the cache. Routers such as chi and echo
// give a request's state to the next request as soon as the handler returns, and the copy refers to that state.
// So the handler then returns only when the refresh has ended.
func (x *httpExchange) mayBeReused() bool {
	return x.r.Context().Value(http.ServerContextKey) != nil && !nethttp.IsAsGiven(x.w, x.r)
}

func keyOfRequest(r *http.Request) string {
	scheme, target := "http", r.RequestURI
	if target == "" { // no server has made r
		target = r.URL.RequestURI()
	}
	if r.TLS != nil {
		scheme = "https"
	} else if r.URL.Scheme != "" && strings.HasPrefix(target, "/") { // which middleware has set
		scheme = r.URL.Scheme
	}
	return string(httppage.AppendKey(make([]byte, 0, 128), scheme, r.Host, target))
}

func (x *httpExchange) Header(name string) (string, bool) {
	lines := x.r.Header[name]
	if name == "Cookie" {
		return strings.Join(lines, "; "), len(lines) > 0
	}
	return strings.Join(lines, ", "), len(lines) > 0
}

func (x *httpExchange) HasCertificate() bool {
	return x.r.TLS != nil && len(x.r.TLS.PeerCertificates) > 0
}
func (x *httpExchange) method() string           { return x.r.Method }
func (x *httpExchange) hasBody() bool            { return x.r.ContentLength != 0 }
func (x *httpExchange) context() context.Context { return x.r.Context() }

func (x *httpExchange) copy() func(*fetch) {
	x.isCopied = true
	values := x.r.Context()
	own := &httpExchange{cache: x.cache, next: x.next, w: noClient(x.w.Header().Clone()), r: x.r.Clone(values)}
	own.r.Method, own.r.Body = http.MethodGet, http.NoBody
	return func(f *fetch) {
		own.r = own.r.WithContext(refreshContext{f.ctx, context.WithoutCancel(values)})
		own.forward(f)
	}
}

// A refreshContext ends with the refresh, and has the values of the request that began it, but for its access line.
type refreshContext struct {
	context.Context
	values context.Context
}

func (c refreshContext) Value(key any) any {
	if key == (httpserver.LineKey{}) {
		return nil
	}
	return c.values.Value(key)
}

// noClient is the ResponseWriter of a refresh.
type noClient http.Header

func (n noClient) Header() http.Header     { return http.Header(n) }
func (noClient) WriteHeader(int)           {}
func (noClient) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

// forward takes a fetch through the handler.
func (x *httpExchange) forward(f *fetch) {
	defer f.abandon()
	for x.ask(f) == again {
	}
}

// ask calls the handler once, and answers the client unless the step is again.
func (x *httpExchange) ask(f *fetch) step {
	remove, add := f.start(x)
	w := &interceptor{exchange: x, fetch: f, header: x.w.Header().Clone()}
	r := x.r
	if f.claim != nil {
		var ctx context.Context
		ctx, w.stopHandler = context.WithCancel(context.WithValue(r.Context(), fetching{x.cache}, f.url))
		defer w.stopHandler()
		r = r.Clone(ctx)
		for _, name := range remove {
			r.Header.Del(name)
		}
		for _, field := range add {
			r.Header.Set(field.Name, field.Value)
		}
	}
	if a := w.call(x.next, r); a.status != 0 && !f.isUnattended {
		x.send(&a)
	}
	return w.step
}

func (x *httpExchange) send(a *reply) {
	h := x.w.Header()
	_, isEncodedOutside := h["Content-Encoding"] // by middleware that changes the length, and may not remove it
	for f, replaces := range a.fields {
		if replaces {
			h.Set(f.Name, f.Value)
		} else {
			h.Add(f.Name, f.Value)
		}
	}
	if _, hasType := h["Content-Type"]; !hasType {
		h["Content-Type"] = nil // or net/http would choose one
	}
	h.Add(cacheStatus, a.report.text)
	if a.hasBody() && !isEncodedOutside {
		h.Set("Content-Length", strconv.Itoa(len(a.body)))
	}
	x.cache.count(x.r.Context(), a.report.result)
	x.w.WriteHeader(a.status)
	if x.r.Method != http.MethodHead && len(a.body) > 0 {
		_, _ = x.w.Write(a.body) // the client has left
	}
}
