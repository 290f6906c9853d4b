package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/cmd/prong/internal/proxy"
	"github.com/prong/prong/internal/config/syntax"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/httpcache"
)

var (
	serviceSettings = []string{"origin", "origin_timeout", "write_token"}
	proxySettings   = []string{"upstream", "upstream_timeout", "upstream_ttl", "upstream_max_size"}
)

// choosesProxy refuses the settings of the mode that is not chosen. An empty one counts as absent, as from ${NAME:-}.
func choosesProxy(vars map[string]string) (bool, error) {
	isProxy := vars["upstream"] != ""
	others, why := proxySettings, `it has no effect without "set upstream URL;"`
	if isProxy {
		others, why = serviceSettings, `it belongs to the /cache/ service, whose place "set upstream" takes: remove one of the two`
	}
	for _, name := range others {
		if strings.TrimSpace(vars[name]) != "" {
			return false, fmt.Errorf("set %s: %s", name, why)
		}
	}
	return isProxy, nil
}

func setupProxy(w *worker.Worker) error {
	timeout, err := syntax.ParseTime(cmp.Or(w.Var("upstream_timeout"), "60s"))
	if err == nil && timeout == 0 {
		err = errors.New("it must be more than 0")
	}
	if err != nil {
		return fmt.Errorf("set upstream_timeout: %w", err)
	}
	p, err := proxy.New(w, w.Var("upstream"), timeout)
	if err != nil {
		return fmt.Errorf("set upstream: %w", err)
	}
	opts := []httpcache.Option{httpcache.Version(p.URL())}
	if text := w.Var("upstream_ttl"); text != "" {
		ttl, err := syntax.ParseTime(text)
		if err != nil {
			return fmt.Errorf("set upstream_ttl: %w", err)
		}
		opts = append(opts, httpcache.DefaultTTL(ttl))
	}
	if text := w.Var("upstream_max_size"); text != "" {
		size, err := syntax.ParseSize(text)
		if err == nil && (size == 0 || size > math.MaxInt32) {
			err = errors.New("it must be more than 0 and less than 2g")
		}
		if err != nil {
			return fmt.Errorf("set upstream_max_size: %w", err)
		}
		opts = append(opts, httpcache.MaxSize(int(size)))
	}
	cache, err := httpcache.New(w, "main", opts...)
	if err != nil {
		return err
	}
	w.Use(p.Inbound)
	w.Use(cache.Middleware)
	// In place of the router, which would redirect a path that is not clean.
	w.Use(func(fasthttp.RequestHandler) fasthttp.RequestHandler { return p.Serve })
	return nil
}
