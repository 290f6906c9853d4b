package main

import (
	"context"
	"errors"
	"time"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/coocood/freecache"
	"github.com/maypok86/otter/v2"
	"github.com/redis/rueidis"

	"github.com/prong/prong/integration/bench/internal/loop"
)

const capacity = 64 << 20

var errMissing = errors.New("missing")

func otterOps(size int, ttl time.Duration) map[string]loop.Op {
	cache := otter.Must(&otter.Options[string, []byte]{
		MaximumSize: size, ExpiryCalculator: otter.ExpiryWriting[string, []byte](ttl),
	})
	return map[string]loop.Op{"l1": {
		Store: func(r loop.Request) func(loop.Item) error {
			values := r.Values(loop.CacheSize)
			return func(it loop.Item) error {
				cache.Set(it.Key, values[it.Kind])
				return nil
			}
		},
		Prepare: func(r loop.Request) *loop.Loop {
			return &loop.Loop{Items: r.InTurn(), Step: func(_ int, it loop.Item) bool {
				v, ok := cache.GetIfPresent(it.Key)
				return ok && it.Owns(v, loop.CacheSize)
			}}
		},
	}}
}

// These two take keys as bytes. One buffer serves for all, so that they allocate nothing on our account.

func fastcacheDict() loop.Dict {
	cache, k := fastcache.New(capacity), make([]byte, 0, loop.KeySize)
	return loop.Dict{
		Get: func(dst []byte, key string) ([]byte, error) {
			if v, ok := cache.HasGet(dst, append(k, key...)); ok {
				return v, nil
			}
			return nil, errMissing
		},
		Set: func(key string, value []byte) error {
			cache.Set(append(k, key...), value)
			return nil
		},
	}
}

func freecacheDict() loop.Dict {
	cache, k := freecache.NewCache(capacity), make([]byte, 0, loop.KeySize)
	return loop.Dict{
		Get: func(dst []byte, key string) ([]byte, error) { return cache.GetWithBuf(append(k, key...), dst) },
		Set: func(key string, value []byte) error { return cache.Set(append(k, key...), value, 0) },
	}
}

// redisDict makes one round trip for each operation, as a handler that needs the answer does.
func redisDict(addr string) (loop.Dict, error) {
	c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}, ForceSingleClient: true, DisableCache: true})
	ctx := context.Background()
	return loop.Dict{
		Get: func(_ []byte, key string) ([]byte, error) { return c.Do(ctx, c.B().Get().Key(key).Build()).AsBytes() },
		Set: func(key string, value []byte) error {
			return c.Do(ctx, c.B().Set().Key(key).Value(rueidis.BinaryString(value)).Build()).Error()
		},
		Incr: func(key string, delta int64) (int64, error) {
			return c.Do(ctx, c.B().Incrby().Key(key).Increment(delta).Build()).AsInt64()
		},
	}, err
}
