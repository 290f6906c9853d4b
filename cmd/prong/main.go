// Prong is the stock binary: prong's command line with a read-through cache
// service as its app, or with a caching reverse proxy.
//
// service.go has the service's routes, and pages.go the cache behind them. upstream.go sets up the
// proxy. docs/stock-binary.md describes the routes and settings.
package main

import (
	"fmt"
	"slices"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/worker"
)

func main() { cmd.Main(setup) }

func setup(w *worker.Worker) error {
	conf := config.FromContext(w.Context())
	if err := conf.CheckVars(slices.Concat(serviceSettings, proxySettings)...); err != nil {
		return err
	}
	if isProxy, err := choosesProxy(conf.Vars); err != nil {
		return err
	} else if isProxy {
		return setupProxy(w)
	}
	o, err := openOrigin(w, conf)
	if err != nil {
		return fmt.Errorf("set origin: %w", err)
	}
	p, err := openPages(w, conf, o)
	if err != nil {
		return err
	}
	s := &service{pages: p, log: w.Log()}
	write := writersOnly(w.Var("write_token"))

	w.Use(commonHeaders(w.ID()))
	w.Handle("GET /{$}", index)
	w.Handle("GET /cache/{key...}", s.get)
	w.Handle("PUT /cache/{key...}", write(s.put))
	w.Handle("DELETE /cache/{key...}", write(s.delete))
	w.Handle("DELETE /tags/{tag...}", write(s.invalidate))
	w.Handle("POST /purge", write(s.purge))
	return nil
}
