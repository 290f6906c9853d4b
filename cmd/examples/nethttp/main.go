// Nethttp mounts an existing net/http handler as it is, beside a route of prong's own.
//
//	go run ./cmd/examples/nethttp run
//	curl -d text=hello http://127.0.0.1:8080/notes/first
//	curl http://127.0.0.1:8080/worker
package main

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/fasthttpadaptor"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/worker"
)

func main() { cmd.Main(setup) }

func setup(w *worker.Worker) error {
	w.Handle("/", mount(existingApp())) // all that no other route takes
	w.Handle("GET /worker", func(ctx *fasthttp.RequestCtx) { fmt.Fprintln(ctx, w.ID()) })
	return nil
}

// mount adapts h to fasthttp. The adaptor's strings point into memory that the next
// request overwrites, and code written for net/http may keep them, so they are copied.
func mount(h http.Handler) fasthttp.RequestHandler {
	return fasthttpadaptor.NewFastHTTPHandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		target, err := url.ParseRequestURI(strings.Clone(r.URL.String()))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		header := make(http.Header, len(r.Header))
		for name, values := range r.Header {
			for _, value := range values {
				header.Add(strings.Clone(name), strings.Clone(value))
			}
		}
		r.URL, r.Header = target, header
		r.Method, r.Proto = strings.Clone(r.Method), strings.Clone(r.Proto)
		r.Host, r.RequestURI = strings.Clone(r.Host), strings.Clone(r.RequestURI)
		h.ServeHTTP(w, r)
	})
}
