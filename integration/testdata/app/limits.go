package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/limit"
)

const limitedSlots = 5

// The burst of steadyRate lasts 20 s, so no call is lost while a busy machine keeps every worker waiting.
var (
	slowRate   = limit.Rate{N: 1, Per: 24 * time.Hour, Burst: 3000}
	steadyRate = limit.Rate{N: 2000, Per: time.Second, Burst: 40_000}
)

// limited keeps its own account of what the limiter lets through, in the dictionary of the same zone.
type limited struct {
	zone    *shm.Zone
	limiter *limit.Limiter
}

func setupLimits(w *worker.Worker) (err error) {
	var l limited
	if l.zone, err = w.Zone("limits"); err != nil {
		return err
	}
	if l.limiter, err = limit.New(l.zone, "api"); err != nil {
		return err
	}
	inSlot, err := l.limiter.Middleware(limit.Rule{Max: limitedSlots}, func(*fasthttp.RequestCtx) string { return "slots" })
	if err != nil {
		return err
	}
	w.Handle("GET /work", inSlot(func(*fasthttp.RequestCtx) { l.work() }))
	handle(w, "GET /allow/{n}", func(ctx *fasthttp.RequestCtx) error {
		n, _ := strconv.Atoi(worker.Param(ctx, "n"))
		v, err := l.limiter.AllowN("slow", slowRate, n)
		fmt.Fprint(ctx, v.Allowed, v.Remaining)
		return err
	})
	// These two answer with a number of slots, and the worker.
	for path, keeps := range map[string]bool{"/hold": true, "/free": false} {
		w.Handle("GET "+path, func(ctx *fasthttp.RequestCtx) {
			n := 0
			for ; ; n++ {
				slot, err := l.limiter.Acquire("slots", limitedSlots)
				if err != nil {
					break
				}
				if !keeps {
					defer slot.Release()
				}
			}
			fmt.Fprint(ctx, n, os.Getpid())
		})
	}
	handle(w, "GET /count/{name}", func(ctx *fasthttp.RequestCtx) error {
		n, err := l.zone.Incr(worker.Param(ctx, "name"), 0, 0)
		fmt.Fprint(ctx, n)
		return err
	})
	// These take the steady rate's whole burst, and all that is left. They answer with the times around their last call.
	handle(w, "GET /steady/burst", func(ctx *fasthttp.RequestCtx) error {
		before := sys.Now()
		_, err := l.limiter.AllowN("steady", steadyRate, steadyRate.Burst)
		fmt.Fprint(ctx, before, sys.Now())
		return err
	})
	w.Handle("GET /steady/rest", func(ctx *fasthttp.RequestCtx) {
		before := sys.Now()
		for l.allow("steady", steadyRate) {
			before = sys.Now()
		}
		fmt.Fprint(ctx, before, sys.Now())
	})
	handle(w, "GET /all/{order}", func(ctx *fasthttp.RequestCtx) error {
		return w.Events().Publish("orders", []byte(worker.Param(ctx, "order")))
	})
	_, err = w.Events().Subscribe("orders", l.obey)
	return err
}

func (l limited) count(name string) {
	_, err := l.zone.Incr(name, 1, 0)
	must(err)
}

func (l limited) allow(key string, rate limit.Rate) bool {
	v, err := l.limiter.Allow(key, rate)
	must(err)
	if v.Allowed {
		l.count(key)
	}
	return v.Allowed
}

// obey has every worker call on one key at once.
func (l limited) obey(order ipc.Event) {
	l.count("began")
	defer l.count("ended")
	awaitFile(string(order.Payload) + ".open")
	if string(order.Payload) == "slow" {
		for range 1000 {
			l.allow("slow", slowRate)
		}
		return
	}
	for !exists("steady.over") {
		for l.allow("steady", steadyRate) {
		}
		time.Sleep(2 * time.Millisecond)
	}
}

// work takes one of as many locks as there are slots. A lock ends with its process at the same moment
// as a slot, so one must always be free.
func (l limited) work() {
	var own *shm.Lock
	l.alone(func() {
		for i := 1; own == nil && i <= limitedSlots; i++ {
			if own, _ = l.zone.TryLock(strconv.Itoa(i), 0); own != nil && i == limitedSlots {
				l.count("full")
			}
		}
	})
	if own == nil {
		l.count("over")
		return
	}
	time.Sleep(3 * time.Millisecond)
	l.alone(func() { must(own.Unlock()) })
	l.count("worked")
}

func (l limited) alone(f func()) {
	lock, err := l.zone.Lock(context.Background(), "alone", 0)
	f()
	must(errors.Join(err, lock.Unlock()))
}
