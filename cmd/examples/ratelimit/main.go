// Ratelimit allows each client a number of requests a minute, exactly, whichever
// workers they reach: the count is one atomic counter in a shared zone.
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
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

const window = time.Minute

func main() { cmd.Main(setup) }

func setup(w *worker.Worker) error {
	counts, err := w.Zone("counts")
	if err != nil {
		return err
	}
	limit, err := strconv.ParseInt(w.Var("limit"), 10, 64)
	if err != nil {
		return fmt.Errorf("set limit: %w", err)
	}
	w.Use(func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return func(ctx *fasthttp.RequestCtx) {
			switch allowed, err := admit(ctx, counts, limit); {
			case err != nil:
				w.Log().Error("cannot count the request", "error", err)
				ctx.SetStatusCode(fasthttp.StatusServiceUnavailable)
			case allowed:
				next(ctx)
			default:
				ctx.SetStatusCode(fasthttp.StatusTooManyRequests)
			}
		}
	})
	w.Handle("GET /", func(ctx *fasthttp.RequestCtx) { fmt.Fprintf(ctx, "worker %d\n", w.ID()) })
	return nil
}

// admit counts the request, and tells the client where it stands.
func admit(ctx *fasthttp.RequestCtx, counts *shm.Zone, limit int64) (bool, error) {
	client := ctx.RemoteIP().String()
	// Only the Incr that creates the counter sets its TTL, and so starts the window.
	n, err := counts.Incr(client, 1, window)
	if err != nil {
		return false, err
	}
	ctx.Response.Header.Set("X-RateLimit-Remaining", strconv.FormatInt(max(0, limit-n), 10))
	if n > limit {
		left, _ := counts.TTL(client) // zero if the window has just ended
		ctx.Response.Header.Set("Retry-After", strconv.Itoa(int(left.Seconds())+1))
	}
	return n <= limit, nil
}
