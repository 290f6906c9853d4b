package main

import (
	"time"

	"github.com/prong/prong/integration/bench/internal/loop"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker/limit"
)

// allowOp has a burst that no run uses up, so every call is allowed and writes. scripts/limit.lua is its twin.
func allowOp(zone *shm.Zone) loop.Op {
	return loop.Op{Prepare: func(r loop.Request) *loop.Loop {
		limiter, err := limit.New(zone, "bench")
		rate := limit.Rate{N: 100, Per: time.Second, Burst: 1e8}
		if r.Spoil {
			rate.Burst = 1
		}
		return &loop.Loop{Items: r.InTurn(), Step: func(_ int, it loop.Item) bool {
			if err != nil {
				return false
			}
			v, _ := limiter.Allow(it.Key, rate) // an error does not allow
			return v.Allowed && v.Remaining > 0
		}}
	}}
}
