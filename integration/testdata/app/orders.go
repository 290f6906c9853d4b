package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
)

// takeOrders has the worker listen on the unix socket that "set orders" names. A test can reach
// this very worker there, from its setup until it exits. A request is /VERB/PLACE/KEY/ARGUMENT, where
// the place is the conf's cache "main", the app's cache "own" in the zone "values", or a zone.
func takeOrders(w *worker.Worker) error {
	if w.Var("orders") == "" {
		return nil
	}
	caches := map[string]*mlcache.Cache[string]{}
	values, err := w.Zone("values")
	if err != nil {
		return err
	}
	if w.Var("clustered") == "" { // where mlcache.New is refused
		if caches["own"], err = mlcache.New[string]("own", values, mlcache.TTL(time.Hour), mlcache.ResurrectTTL(time.Hour)); err != nil {
			return err
		}
	}
	if caches["main"], err = worker.Cache[string](w, "main"); err != nil {
		return err
	}
	socket, err := net.Listen("unix", w.Var("orders"))
	if err != nil {
		return err
	}
	go func() {
		must(http.Serve(socket, http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) { //nolint:gosec // a test's
			words := strings.Split(r.URL.Path+"///", "/")
			verb, place, key, arg := words[1], words[2], words[3], words[4]
			var answer string
			var err error
			if cache := caches[place]; cache != nil {
				answer, err = cacheOrder(r.Context(), cache, verb, key, arg)
			} else {
				answer, err = zoneOrder(w, verb, place, key)
			}
			if err != nil {
				answer = "error: " + err.Error()
			}
			fmt.Fprint(out, answer)
		})))
	}()
	return nil
}

// cacheOrder tags each entry with its key. A load gives arg, or a not-found for "none"; that of "slow" passes a gate.
func cacheOrder(ctx context.Context, cache *mlcache.Cache[string], verb, key, arg string) (string, error) {
	switch verb {
	case "set":
		return "", cache.Set(ctx, key, arg, mlcache.Tags(key))
	case "delete":
		return "", cache.Delete(ctx, key)
	case "expire":
		return "", cache.Expire(ctx, key)
	case "invalidate":
		return "", cache.Invalidate(ctx, key)
	case "purge":
		return "", cache.Purge(ctx)
	case "compute":
		return cache.Compute(ctx, key, func(string, bool) (string, error) { return arg, nil })
	case "append":
		return cache.Compute(ctx, key, func(old string, _ bool) (string, error) { return old + arg, nil })
	}
	value, _, err := cache.Get(ctx, key, func(ctx context.Context, _ string) (string, error) {
		mlcache.Tag(ctx, key)
		if verb == "slow" {
			passGate(key)
		}
		if arg == "none" {
			return "", mlcache.ErrNotFound
		}
		return arg, nil
	})
	if errors.Is(err, mlcache.ErrNotFound) {
		return "none", nil
	}
	return value, err
}

func zoneOrder(w *worker.Worker, verb, name, key string) (string, error) {
	z, err := w.Zone(name)
	if err != nil {
		return "", err
	}
	switch verb {
	case "lock":
		_, err = z.TryLock(key, 0)
	case "push":
		_, err = z.RPush(key, []byte("element"))
	case "pop":
		element, err := z.RPop(key)
		return string(element), err
	case "large":
		err = z.Set(key, make([]byte, 100<<10), 0)
	case "brief":
		err = z.Set(key, nil, time.Nanosecond)
	default:
		n, err := z.Incr(key, 1, 0)
		return fmt.Sprint(n), err
	}
	return "", err
}
