// Ratelimit allows each client a number of requests a minute, exactly, whichever
// workers they reach: the limiter keeps its clients in a shared zone.
//
//	go run ./cmd/examples/ratelimit run -c cmd/examples/ratelimit/prong.conf
//	curl -i http://127.0.0.1:8080/
package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/limit"
)

func main() { cmd.Main(setup) }

func setup(w *worker.Worker) error {
	zone, err := w.Zone("limits")
	if err != nil {
		return err
	}
	clients, err := limit.New(zone, "clients")
	if err != nil {
		return err
	}
	var rate limit.Rate
	if rate.N, err = strconv.Atoi(w.Var("limit")); err != nil {
		return fmt.Errorf("set limit: %w", err)
	}
	if rate.Per, err = time.ParseDuration(w.Var("per")); err != nil {
		return fmt.Errorf("set per: %w", err)
	}
	// With no function for the key, each client's address has the rate. Beyond that it gets 429 and Retry-After.
	middleware, err := clients.Middleware(limit.Rule{Rate: rate}, nil)
	if err != nil {
		return err
	}
	w.Use(middleware)
	w.Handle("GET /", func(ctx *fasthttp.RequestCtx) { fmt.Fprintf(ctx, "worker %d\n", w.ID()) })
	return nil
}
