package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/integration/bench/internal/loop"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

type user struct {
	ID      int
	Name    string
	Email   string
	Active  bool
	Score   float64
	Created int64
}

func blobOp(blobs *mlcache.Cache[[]byte], want mlcache.Level) loop.Op {
	ctx := context.Background()
	return loop.Op{
		Store: storeBlobs(blobs),
		Prepare: func(r loop.Request) *loop.Loop {
			l := &loop.Loop{Items: r.InTurn(), Step: func(_ int, it loop.Item) bool {
				v, level, err := blobs.Get(ctx, it.Key, nil)
				return err == nil && level == want && it.Owns(v, loop.CacheSize)
			}}
			return warmed(l)
		},
	}
}

// taggedOp is the L1 hit for entries that have a tag of their own and one of a group.
func taggedOp(tagged *mlcache.Cache[[]byte]) loop.Op {
	op := blobOp(tagged, mlcache.L1)
	op.Store = func(r loop.Request) func(loop.Item) error {
		values := r.Values(loop.CacheSize)
		return func(it loop.Item) error {
			return tagged.Set(context.Background(), it.Key, values[it.Kind], mlcache.Tags("of "+it.Key, fmt.Sprint("kind ", it.Kind)))
		}
	}
	return op
}

// manyOp is the L2 hit through GetMany. Every sixteenth step fetches the keys up to the next such step.
func manyOp(blobs *mlcache.Cache[[]byte]) loop.Op {
	const together = 16
	op, ctx := blobOp(blobs, mlcache.L2), context.Background()
	op.Prepare = func(r loop.Request) *loop.Loop {
		items := r.InTurn()
		keys := make([]string, len(items))
		for j, it := range items {
			keys[j] = it.Key
		}
		var results []mlcache.Result[[]byte]
		return warmed(&loop.Loop{Items: items, Step: func(j int, it loop.Item) bool {
			if j%together == 0 {
				results = blobs.GetMany(ctx, keys[j:min(j+together, len(keys))], nil)
			}
			got := &results[j%together]
			return got.Err == nil && got.Level == mlcache.L2 && it.Owns(got.Value, loop.CacheSize)
		}})
	}
	return op
}

// storeBlobs stores values of the request's size, or else of loop.CacheSize.
func storeBlobs(blobs *mlcache.Cache[[]byte]) func(loop.Request) func(loop.Item) error {
	return func(r loop.Request) func(loop.Item) error {
		values := r.Values(cmp.Or(r.Size, loop.CacheSize))
		return func(it loop.Item) error { return blobs.Set(context.Background(), it.Key, values[it.Kind]) }
	}
}

func userOp(users *mlcache.Cache[user]) loop.Op {
	ctx := context.Background()
	return loop.Op{
		Store: func(r loop.Request) func(loop.Item) error {
			return func(it loop.Item) error {
				return users.Set(ctx, it.Key, user{
					ID: it.Kind, Name: "user " + it.Key, Email: it.Key + "@example.com",
					Active: !r.Spoil, Score: 0.75, Created: 1_700_000_000,
				})
			}
		},
		Prepare: func(r loop.Request) *loop.Loop {
			return warmed(&loop.Loop{Items: r.InTurn(), Step: func(_ int, it loop.Item) bool {
				u, level, err := users.Get(ctx, it.Key, nil)
				return err == nil && level == mlcache.L2 && u.ID == it.Kind && u.Active
			}})
		},
	}
}

// warmed makes one unchecked pass, after which every key is at the level where it will stay.
func warmed(l *loop.Loop) *loop.Loop {
	for j, it := range l.Items {
		l.Step(j, it)
	}
	return l
}

// wait has Batches goroutines ask for the cold key Op, of Keys callers on the host. It answers with
// the loads and failures in this process, and the nanoseconds from the loader's end to its last caller.
func wait(zone *shm.Zone, blobs *mlcache.Cache[[]byte]) fasthttp.RequestHandler {
	const settle = 30 * time.Millisecond // for the last to arrive to fall asleep
	return func(ctx *fasthttp.RequestCtx) {
		r := loop.Parse(ctx)
		key := r.Op
		if r.Spoil {
			key += fmt.Sprint(r.From)
		}
		var loads, failures atomic.Int64
		load := func(context.Context, string) ([]byte, error) {
			loads.Add(1)
			for {
				arrived, err := zone.Incr(r.Op, 0, 0)
				time.Sleep(settle)
				if err != nil || arrived >= int64(r.Keys) {
					return binary.LittleEndian.AppendUint64(nil, uint64(time.Now().UnixNano())), err
				}
			}
		}
		delays := make([]int64, r.Batches)
		var callers sync.WaitGroup
		for i := range delays {
			callers.Go(func() {
				_, arriveErr := zone.Incr(r.Op, 1, 0)
				v, _, err := blobs.Get(context.Background(), key, load)
				if arriveErr != nil || err != nil {
					failures.Add(1)
					return
				}
				delays[i] = time.Now().UnixNano() - int64(binary.LittleEndian.Uint64(v))
			})
		}
		callers.Wait()
		fmt.Fprintln(ctx, loads.Load(), failures.Load(), slices.Max(delays))
	}
}
