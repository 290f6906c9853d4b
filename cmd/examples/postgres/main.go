// Postgres serves users from a PostgreSQL table through the cache: one query for
// all the missing users of a request, invalidation by LISTEN/NOTIFY, one tag for
// a team's list and all its users, and stale answers while the database is down.
// It is a module of its own, so that prong's users do not depend on pgx.
//
//	cd cmd/examples/postgres
//	export DATABASE_URL=postgres:///app
//	psql "$DATABASE_URL" -f schema.sql
//	go run . run -c prong.conf
//	curl -i http://127.0.0.1:8080/users/1
//	curl 'http://127.0.0.1:8080/users?ids=1,2,3'
//	curl http://127.0.0.1:8080/teams/1/users
//	psql "$DATABASE_URL" -c "UPDATE teams SET name = 'green' WHERE id = 1"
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
	users, err := worker.Cache[[]User](w, "users")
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

	// One worker listens, from a second after the start. If it fails or dies, listening starts
	// again a second later.
	w.EveryOnOne("listen", time.Second, func(ctx context.Context) error {
		ctx, cancel := untilDraining(ctx, w)
		defer cancel()
		return db.invalidate(ctx, users)
	})

	w.Handle("GET /users/{id}", func(ctx *fasthttp.RequestCtx) {
		found, level, err := users.Get(ctx, userKey+worker.Param(ctx, "id"), db.loadUser)
		ctx.Response.Header.Set("X-Cache", level.String())
		var user User
		if err == nil {
			user = found[0]
		}
		reply(w, ctx, user, err)
	})
	w.Handle("GET /teams/{id}/users", func(ctx *fasthttp.RequestCtx) {
		list, level, err := users.Get(ctx, listKey+worker.Param(ctx, "id"), db.loadList)
		ctx.Response.Header.Set("X-Cache", level.String())
		reply(w, ctx, list, err)
	})
	w.Handle("GET /users", func(ctx *fasthttp.RequestCtx) {
		ids := strings.Split(string(ctx.QueryArgs().Peek("ids")), ",")
		if len(ids) > maxBatch || slices.Contains(ids, "") {
			ctx.Error("give 1 to 100 ids, like ?ids=1,2,3\n", fasthttp.StatusBadRequest)
			return
		}
		var keys []string
		for _, id := range ids {
			keys = append(keys, userKey+id)
		}
		found := []User{}
		var failure error
		for _, result := range users.GetMany(ctx, keys, db.loadUsers) {
			if result.Err == nil {
				found = append(found, result.Value...)
			} else if !errors.Is(result.Err, mlcache.ErrNotFound) {
				failure = result.Err
			}
		}
		reply(w, ctx, found, failure)
	})
	return nil
}

// untilDraining is for a job that never returns by itself. The job's own context would
// keep a worker that is being replaced until worker_shutdown_timeout.
func untilDraining(ctx context.Context, w *worker.Worker) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		select {
		case <-w.Draining():
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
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
