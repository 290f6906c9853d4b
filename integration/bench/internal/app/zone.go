package main

import (
	"errors"
	"fmt"
	"math"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/integration/bench/internal/loop"
	"github.com/prong/prong/shm"
)

// random is the Lehmer generator, which Lua's doubles compute exactly: both sides see one sequence.
type random int64

func (r *random) next() float64 {
	const modulus = 1<<31 - 1
	*r = *r * 48271 % modulus
	return float64(*r) / modulus
}

// zipfOp reads through the zone, with popularity by Zipf 0.9 and a fifth of requests for keys never seen again.
func zipfOp(zone *shm.Zone) loop.Op {
	return loop.Op{Prepare: func(r loop.Request) *loop.Loop {
		values, buf := r.Values(loop.CacheSize), make([]byte, 0, loop.CacheSize)
		rng, unique, top := random(1), r.Keys, math.Pow(float64(r.Keys), 0.1)
		l := &loop.Loop{Items: make([]loop.Item, 1)}
		l.Step = func(int, loop.Item) bool {
			i := int(math.Pow((top-1)*rng.next()+1, 10))
			if rng.next() < 0.2 {
				unique++
				i = unique
			}
			it := loop.ItemAt(i)
			v, err := zone.AppendGet(buf, it.Key)
			if errors.Is(err, shm.ErrNotFound) {
				return zone.Set(it.Key, values[it.Kind], 0) == nil
			}
			l.Hits++
			return err == nil && it.Owns(v, loop.CacheSize)
		}
		return l
	}}
}

// pack writes Keys values, of 100 bytes or of mixed sizes, and reads them back. It answers with the
// bytes of the keys and values that are left, and the number of wrong results.
func pack(zone *shm.Zone) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		r := loop.Parse(ctx)
		rng, sizes, filler := random(1), make([]int, r.Keys), make([]byte, 4096)
		payload, wrong := 0, 0
		for i := range sizes {
			sizes[i] = loop.ZoneSize
			if r.Op == "mixed" {
				sizes[i] = int(16 * math.Pow(256, rng.next()))
			}
			value := filler[:sizes[i]]
			if r.Spoil {
				value = value[1:]
			}
			if zone.Set(loop.Key(i), value, 0) != nil {
				wrong++
			}
		}
		for i, size := range sizes {
			switch v, err := zone.Get(loop.Key(i)); {
			case errors.Is(err, shm.ErrNotFound):
			case err != nil || len(v) != size:
				wrong++
			default:
				payload += loop.KeySize + size
			}
		}
		fmt.Fprintln(ctx, payload, wrong)
	}
}
