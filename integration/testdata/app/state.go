package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

type keeper struct {
	dict  *shm.Zone
	cache *mlcache.Cache[string]
}

// setupState keeps values, counters and lists in the zone "dict", and entries in the cache "main", for
// the tests of state files.
func setupState(w *worker.Worker) error {
	if exists("broken") {
		return errors.New("a bad deploy")
	}
	dict, dictErr := w.Zone("dict")
	cache, cacheErr := worker.Cache[string](w, "main")
	a := keeper{dict, cache}
	handle(w, "POST /{verb}/{key}", func(ctx *fasthttp.RequestCtx) error {
		return a.write(ctx, worker.Param(ctx, "verb"), worker.Param(ctx, "key"), string(ctx.PostBody()))
	})
	// This deletes an entry once the file that the body names exists, which may be late in a drain.
	handle(w, "POST /later/{key}", func(ctx *fasthttp.RequestCtx) error {
		fmt.Println("waiting to delete")
		awaitFile(string(ctx.PostBody()))
		return cache.Delete(ctx, worker.Param(ctx, "key"))
	})
	w.Handle("POST /read", func(ctx *fasthttp.RequestCtx) {
		found := map[string]string{}
		for key := range strings.FieldsSeq(string(ctx.PostBody())) {
			value, err := a.read(key)
			if err == nil {
				found[key] = value
			} else if !errors.Is(err, shm.ErrNotFound) && !errors.Is(err, mlcache.ErrNotFound) {
				found[key] = err.Error()
			}
		}
		_ = json.NewEncoder(ctx).Encode(found)
	})
	w.Handle("GET /ttl/{key}", func(ctx *fasthttp.RequestCtx) {
		e, _ := cache.Peek(worker.Param(ctx, "key"))
		fmt.Fprint(ctx, e.TTL)
	})
	return errors.Join(dictErr, cacheErr)
}

// write acts on a key, whose first letter says what it holds: a value, a counter (n), a list, or an
// entry or a not-found (x) of the cache. The last letter of those two is their tag.
func (a keeper) write(ctx context.Context, verb, key, value string) (err error) {
	tag := mlcache.Tags(key[len(key)-1:])
	switch verb + " " + key[:1] {
	case "set v":
		return a.dict.Set(key, []byte(value), time.Hour)
	case "set n":
		_, err = a.dict.Incr(key, 1, 0)
	case "set l":
		_, err = a.dict.RPush(key, []byte(value))
	case "set e":
		return a.cache.Set(ctx, key, value, tag)
	case "set x":
		return a.cache.SetNotFound(ctx, key, tag)
	case "delete v", "delete n", "delete l":
		return a.dict.Delete(key)
	case "delete e", "delete x":
		return a.cache.Delete(ctx, key)
	case "invalidate " + key[:1]:
		return a.cache.Invalidate(ctx, key)
	case "purge -":
		return a.cache.Purge(ctx)
	case "flush -":
		return a.dict.FlushAll()
	default:
		return errors.New("no such verb")
	}
	return err
}

func (a keeper) read(key string) (string, error) {
	switch key[0] {
	case 'e', 'x':
		e, err := a.cache.Peek(key)
		return e.Value, err
	case 'l':
		return a.readList(key)
	}
	value, err := a.dict.Get(key)
	return string(value), err
}

// readList joins the elements, by taking each from the front and putting it at the back.
func (a keeper) readList(key string) (joined string, err error) {
	length, err := a.dict.LLen(key)
	if err == nil && length == 0 {
		return "", shm.ErrNotFound
	}
	for ; length > 0 && err == nil; length-- {
		var element []byte
		if element, err = a.dict.LPop(key); err == nil {
			joined += string(element)
			_, err = a.dict.RPush(key, element)
		}
	}
	return joined, err
}
