package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

// A store is a cache or a dictionary of numbered items. What an item holds follows from its number.
type store interface {
	write(ctx context.Context, i int) error
	// read returns errAbsent, or another error if the item is not as it was written.
	read(ctx context.Context, i int) error
}

var errAbsent = errors.New("absent")

// routeStores serves ranges of items under /STORE/FROM/COUNT. PUT writes them, and GET answers with
// a + for each that is whole and a - for each that is absent. Anything else is status 500.
func routeStores(w *worker.Worker) error {
	tagged, errTagged := worker.Cache[string](w, "tagged")
	busy, errBusy := worker.Cache[string](w, "busy")
	dict, errDict := w.Zone("dict")
	mixed, errMixed := w.Zone("mixed")
	lua, errLua := w.Zone("lua")
	route := func(pattern string, handle func(*fasthttp.RequestCtx) error) {
		w.Handle(pattern, func(ctx *fasthttp.RequestCtx) {
			if err := handle(ctx); err != nil {
				ctx.Error(err.Error(), fasthttp.StatusInternalServerError)
			}
			ctx.Response.Header.Set("Side", side)
		})
	}
	for name, s := range map[string]store{
		"tagged": cache{tagged}, "busy": cache{busy}, "dict": dictionary{dict}, "mixed": dictionary{mixed}, "lua": dictionary{lua},
	} {
		route("/"+name+"/{from}/{count}", func(ctx *fasthttp.RequestCtx) error { return serveItems(ctx, s) })
	}
	route("POST /invalidate/{tag}", func(ctx *fasthttp.RequestCtx) error { return tagged.Invalidate(ctx, worker.Param(ctx, "tag")) })
	route("POST /count", func(ctx *fasthttp.RequestCtx) error {
		n, err := dict.Incr("count", 1, 0)
		fmt.Fprint(ctx, n)
		return err
	})
	route("POST /pop/{i}", func(ctx *fasthttp.RequestCtx) error {
		element, err := dict.LPop(worker.Param(ctx, "i"))
		ctx.SetBody(element)
		return err
	})
	return errors.Join(errTagged, errBusy, errDict, errMixed, errLua)
}

func serveItems(ctx *fasthttp.RequestCtx, s store) error {
	from, errFrom := strconv.Atoi(worker.Param(ctx, "from"))
	count, errCount := strconv.Atoi(worker.Param(ctx, "count"))
	if err := errors.Join(errFrom, errCount); err != nil {
		return err
	}
	do := s.read
	if ctx.IsPut() {
		do = s.write
	}
	for i := from; i < from+count; i++ {
		switch err := do(ctx, i); {
		case err == nil:
			fmt.Fprint(ctx, "+")
		case errors.Is(err, errAbsent):
			fmt.Fprint(ctx, "-")
		default:
			return fmt.Errorf("item %d: %w", i, err)
		}
	}
	return nil
}

func content(i int) string { return strings.Repeat(fmt.Sprint(i, " "), 1+i%50) }

func expect[T comparable](got, want T, err error) error {
	if err == nil && got != want {
		return fmt.Errorf("got %v, want %v", got, want)
	}
	return err
}

// A cache has in turn a not-found, a value that was loaded and one that was set. An item's tag is the
// last digit of its number, but for 0, which stands for none.
type cache struct{ *mlcache.Cache[string] }

func (c cache) write(ctx context.Context, i int) error {
	key, tags := strconv.Itoa(i), []string{strconv.Itoa(i % 10)}
	if i%10 == 0 {
		tags = nil
	}
	switch i % 3 {
	case 0:
		return c.SetNotFound(ctx, key, mlcache.Tags(tags...))
	case 1:
		got, _, err := c.Get(ctx, key, func(ctx context.Context, _ string) (string, error) {
			mlcache.Tag(ctx, tags...)
			return content(i), nil
		})
		return expect(got, content(i), err)
	}
	return c.Set(ctx, key, content(i), mlcache.Tags(tags...))
}

func (c cache) read(ctx context.Context, i int) error {
	got, level, err := c.Get(ctx, strconv.Itoa(i), nil)
	switch {
	case level == mlcache.Miss && errors.Is(err, mlcache.ErrNotFound):
		return errAbsent
	case i%3 == 0:
		return expect(errors.Is(err, mlcache.ErrNotFound), true, nil)
	}
	return expect(got, content(i), err)
}

// A dictionary has in turn a list of "first" and "second", a counter and a value.
type dictionary struct{ *shm.Zone }

func (d dictionary) write(_ context.Context, i int) error {
	key := strconv.Itoa(i)
	switch i % 3 {
	case 0:
		_, errFirst := d.RPush(key, []byte("first"))
		_, errSecond := d.RPush(key, []byte("second"))
		return errors.Join(errFirst, errSecond)
	case 1:
		n, err := d.Incr(key, int64(i), 0)
		return expect(n, int64(i), err)
	}
	return d.Set(key, []byte(content(i)), 0)
}

func (d dictionary) read(_ context.Context, i int) error {
	key := strconv.Itoa(i)
	if i%3 == 0 {
		length, err := d.LLen(key)
		if err == nil && length == 0 {
			return errAbsent
		}
		return expect(length, 2, err)
	}
	got, err := d.Get(key)
	switch {
	case errors.Is(err, shm.ErrNotFound):
		return errAbsent
	case i%3 == 1:
		return expect(string(got), key, err)
	}
	return expect(string(got), content(i), err)
}
