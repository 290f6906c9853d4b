// Postgres serves users from a PostgreSQL table through the cache: one query for
// all the missing users of a request, invalidation by LISTEN/NOTIFY, and stale
// answers while the database is down.
//
//	export DATABASE_URL=postgres:///app
//	psql "$DATABASE_URL" -f cmd/examples/postgres/schema.sql
//	go run ./cmd/examples/postgres run -c cmd/examples/postgres/prong.conf
//	curl -i http://127.0.0.1:8080/users/1
//	curl 'http://127.0.0.1:8080/users?ids=1,2,3'
package main

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/valyala/fasthttp"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
)

const maxBatch = 100

func main() { cmd.Main(setup) }

func setup(w *worker.Worker) error {
	users, err := worker.Cache[User](w, "users")
	if err != nil {
		return err
	}
	// The pool connects on first use, so a worker can start while the database is down.
	pool, err := pgxpool.New(w.Context(), w.Var("dsn"))
	if err != nil {
		return err
	}
	w.OnExit(pool.Close)
	db := database{pool, w.Log()}

	// One worker listens. If it fails or dies, listening starts again a second later.
	w.EveryOnOne("listen", time.Second, func(ctx context.Context) error { return db.invalidate(ctx, users) })

	w.Handle("GET /users/{id}", func(ctx *fasthttp.RequestCtx) {
		user, level, err := users.Get(ctx, worker.Param(ctx, "id"), db.loadOne)
		ctx.Response.Header.Set("X-Cache", level.String())
		reply(w, ctx, user, err)
	})
	w.Handle("GET /users", func(ctx *fasthttp.RequestCtx) {
		ids := strings.Split(string(ctx.QueryArgs().Peek("ids")), ",")
		if len(ids) > maxBatch || slices.Contains(ids, "") {
			ctx.Error("give 1 to 100 ids, like ?ids=1,2,3\n", fasthttp.StatusBadRequest)
			return
		}
		found := []User{}
		var failure error
		for _, result := range users.GetMany(ctx, ids, db.loadMany) {
			if result.Err == nil {
				found = append(found, result.Value)
			} else if !errors.Is(result.Err, mlcache.ErrNotFound) {
				failure = result.Err
			}
		}
		reply(w, ctx, found, failure)
	})
	return nil
}

func reply[T User | []User](w *worker.Worker, ctx *fasthttp.RequestCtx, value T, err error) {
	if err == nil {
		ctx.SetContentType("application/json")
		err = json.NewEncoder(ctx).Encode(value)
	}
	if errors.Is(err, mlcache.ErrNotFound) {
		ctx.SetStatusCode(fasthttp.StatusNotFound)
	} else if err != nil {
		w.Log().Error("cannot load users", "error", err)
		ctx.SetStatusCode(fasthttp.StatusServiceUnavailable)
	}
}
