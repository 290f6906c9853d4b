// Command values is the app of the tests that take a server from the last release to the working tree.
// It is built against both, so it uses nothing that the release lacks.
package main

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strconv"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
)

// side is set by the linker.
var side = "current"

func main() { cmd.Main(setup) }

// A sample is a cache of one type. Its methods take a number from which the value is made.
type sample struct {
	name string
	set  func(ctx context.Context, key string, n int) error
	get  func(ctx context.Context, key string, n int) error
}

type opener func(w *worker.Worker, cache string) (sample, error)

func of[V any](value func(n int) V, opts ...mlcache.Option) opener {
	return func(w *worker.Worker, cache string) (sample, error) {
		c, err := worker.Cache[V](w, cache, opts...)
		return sample{
			name: reflect.TypeFor[V]().String(),
			set:  func(ctx context.Context, key string, n int) error { return c.Set(ctx, key, value(n)) },
			get: func(ctx context.Context, key string, n int) error {
				got, level, err := c.Get(ctx, key, nil)
				if level == mlcache.Miss {
					return errors.New("absent")
				} else if err == nil && !reflect.DeepEqual(got, value(n)) {
					return fmt.Errorf("changed to %#v", got)
				}
				return err
			},
		}, err
	}
}

// setup takes the caches c0, c1 and so on from the conf. PUT /samples/KEY/N sets the key in each of them
// and GET checks it, with no loader. The answer has a line for each cache.
func setup(w *worker.Worker) error {
	var samples []sample
	for i, open := range openers {
		s, err := open(w, fmt.Sprint("c", i))
		if err != nil {
			return err
		}
		samples = append(samples, s)
	}
	w.Handle("/samples/{key}/{n}", func(ctx *fasthttp.RequestCtx) { serve(ctx, samples) })
	return routeStores(w)
}

func serve(ctx *fasthttp.RequestCtx, samples []sample) {
	n, err := strconv.Atoi(worker.Param(ctx, "n"))
	if err != nil {
		ctx.Error(err.Error(), fasthttp.StatusBadRequest)
		return
	}
	ctx.Response.Header.Set("Side", side)
	for _, s := range samples {
		do := s.get
		if ctx.IsPut() {
			do = s.set
		}
		outcome := "ok"
		if err := do(ctx, worker.Param(ctx, "key"), n); err != nil {
			outcome = err.Error()
		}
		fmt.Fprintf(ctx, "%s: %s\n", s.name, outcome)
	}
}
