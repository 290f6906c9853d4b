package main

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/httpcache"
	"github.com/prong/prong/worker/workertest"
)

// chi resets a request's route for the next request, while a load in the background may still read it.
func TestALoadInTheBackgroundKeepsItsChiRoute(t *testing.T) {
	const conf = "http { shared_dict d 1m; cache c { shm d; stale_while_revalidate 1h; } server { listen 8080; } }"
	type render func(ctx context.Context) string
	// Each returns what makes the entry of /a stale.
	for name, route := range map[string]func(*worker.Worker, chi.Router, render) (expire func()){
		"a loader": func(w *worker.Worker, router chi.Router, render render) func() {
			cache, err := worker.Cache[string](w, "c")
			must.OK(t, err)
			router.Get("/{id}", func(w http.ResponseWriter, r *http.Request) {
				text, _, _ := cache.Get(r.Context(), r.URL.Path, func(ctx context.Context, _ string) (string, error) { return render(ctx), nil })
				fmt.Fprint(w, text)
			})
			return func() { must.OK(t, cache.Expire(t.Context(), "/a")) }
		},
		"the response cache": func(w *worker.Worker, router chi.Router, render render) func() {
			cache, err := httpcache.New(w, "c")
			must.OK(t, err)
			var calls atomic.Int32
			router.Use(cache.Handler)
			router.Get("/{id}", func(w http.ResponseWriter, r *http.Request) {
				if w.Header().Set("Cache-Control", "max-age=600"); calls.Add(1) == 1 {
					w.Header().Set("Age", "601")
				}
				fmt.Fprint(w, render(r.Context()))
			})
			return func() {}
		},
	} {
		t.Run(name, func(t *testing.T) {
			var expire func()
			var calls atomic.Int32
			began, gate := make(chan struct{}), make(chan struct{})
			s := workertest.Start(t, conf, func(w *worker.Worker) error {
				router := chi.NewRouter()
				expire = route(w, router, func(ctx context.Context) string {
					call := calls.Add(1)
					if call == 2 {
						close(began)
						<-gate
					}
					return fmt.Sprint(chi.URLParamFromCtx(ctx, "id"), call)
				})
				w.HandleHTTP(router)
				return nil
			})
			must.Equal(t, s.Get("/a").Body, "a1")
			expire()
			must.Equal(t, s.Get("/a").Body, "a1")
			must.Receive(t, began)
			for range 20 { // so that chi's pool gives the route out again
				must.Equal(t, s.Get("/b").Body, "b3")
			}
			close(gate)
			must.Eventually(t, "the refresh is stored", func() bool { return s.Get("/a").Body != "a1" })
			must.Equal(t, s.Get("/a").Body, "a2")
		})
	}
}
