package main

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/prong/prong/mlcache"
)

const (
	queryTimeout = 3 * time.Second
	pingInterval = 30 * time.Second
)

// User is a row of the table in schema.sql.
type User struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

type database struct {
	pool *pgxpool.Pool
	log  *slog.Logger
}

// loadMany makes one query. A key that it leaves out is cached as a miss. That
// includes "01": a user has one key only, the one that notifications carry.
func (db database) loadMany(ctx context.Context, keys []string) (map[string]User, error) {
	var ids []int64
	for _, key := range keys {
		if id, err := strconv.ParseInt(key, 10, 64); err == nil {
			ids = append(ids, id)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, _ := db.pool.Query(ctx, "SELECT id, name FROM users WHERE id = ANY($1)", ids) // rows carries the error

	users := map[string]User{}
	var user User
	_, err := pgx.ForEachRow(rows, []any{&user.ID, &user.Name}, func() error {
		users[strconv.FormatInt(user.ID, 10)] = user
		return nil
	})
	return users, err
}

func (db database) loadOne(ctx context.Context, key string) (User, error) {
	users, err := db.loadMany(ctx, []string{key})
	user, ok := users[key]
	if err == nil && !ok {
		err = mlcache.ErrNotFound
	}
	return user, err
}

// invalidate drops each user that the table's trigger announces, until ctx ends
// or the connection breaks.
func (db database) invalidate(ctx context.Context, users *mlcache.Cache[User]) error {
	conn, err := pgx.ConnectConfig(ctx, db.pool.Config().ConnConfig)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, "LISTEN users"); err != nil {
		return err
	}
	// PostgreSQL keeps no notification for a listener that was away.
	if err := users.Purge(ctx); err != nil {
		return err
	}
	db.log.Info("listening for changes")
	for {
		id, err := nextChange(ctx, conn)
		if err == nil {
			err = users.Delete(ctx, id)
		}
		if err != nil {
			return err
		}
	}
}

// nextChange pings now and then, because a dead server is as silent as an idle one.
func nextChange(ctx context.Context, conn *pgx.Conn) (string, error) {
	for {
		wait, cancel := context.WithTimeout(ctx, pingInterval)
		n, err := conn.WaitForNotification(wait)
		cancel()
		if err == nil {
			return n.Payload, nil
		}
		if errors.Is(err, context.DeadlineExceeded) {
			wait, cancel = context.WithTimeout(ctx, queryTimeout)
			err = conn.Ping(wait)
			cancel()
		}
		if err != nil {
			return "", err
		}
	}
}
