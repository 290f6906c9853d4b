package lifecycle

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
)

// joinedHost returns the only worker of a host that has reached Redis. The lines go in the block of its cache.
func joinedHost(t *testing.T, redis *redistest.Server, lines string) *Runtime {
	t.Helper()
	conf, err := config.Parse(`http { cluster "`+redistest.Patient(redis.URL)+`" name=test;
		shared_dict d 1m; cache users { shm d; ttl 1h; neg_ttl 1h; `+lines+` } }`, ".")
	must.OK(t, err)
	env := Env{Conf: conf, Count: 1, Zones: map[string]*zone.Zone{}, Board: metrics.Detached(), Logs: resource.Logs{Log: slog.New(slog.DiscardHandler)}}
	for _, z := range conf.Zones {
		env.Zones[z.Name] = zonetest.Core(zonetest.New(t, z.Size))
	}
	r := New(env)
	t.Cleanup(r.closeCaches)
	must.OK(t, r.joinCluster())
	must.Eventually(t, "a connection", func() bool {
		status, _ := cluster.ReadStatus(env.Zones[config.RelayZone], env.Zones[config.BacklogZone])
		return status.Connected
	})
	return r
}

func usersOf(t *testing.T, r *Runtime, opts ...mlcache.Option) *mlcache.Cache[string] {
	t.Helper()
	users, err := Cache[string](r, "users", opts)
	must.OK(t, err)
	return users
}

func TestACacheWithABusOfItsOwnTellsThatBusAndTheOtherHosts(t *testing.T) {
	for _, lines := range []string{"", "remote on;"} {
		redis, bus, heard := redistest.Start(t), ipc.New(zonetest.New(t, 1<<20)), make(chan ipc.Event, 1)
		t.Cleanup(func() { bus.Close() })
		must.OK(t, must.Err(bus.Subscribe(l2.Channel("users"), func(e ipc.Event) { heard <- e })))
		writer, reader := usersOf(t, joinedHost(t, redis, lines), mlcache.IPC(bus)), usersOf(t, joinedHost(t, redis, lines))
		_, _, err := reader.Get(t.Context(), "42", func(context.Context, string) (string, error) { return "old", nil })
		must.OK(t, err)

		must.OK(t, writer.Delete(t.Context(), "42"))
		must.Receive(t, heard)
		must.Eventually(t, "the removal on the other host", func() bool { return errors.Is(must.Err(reader.Peek("42")), mlcache.ErrNotFound) })
	}
}

func TestAnotherHostsWriteReachesACacheWhoseZonesTheAppHasReplaced(t *testing.T) {
	redis := redistest.Start(t)
	writer := usersOf(t, joinedHost(t, redis, ""))
	reader := usersOf(t, joinedHost(t, redis, ""), mlcache.MissZone(zonetest.New(t, 1<<20)), mlcache.LockZone(zonetest.New(t, 1<<20)))
	for key, write := range map[string]func(context.Context, string) error{
		"deleted": writer.Delete, "expired": writer.Expire,
		"tagged": func(ctx context.Context, tag string) error { return writer.Invalidate(ctx, tag) },
	} {
		_, _, err := reader.Get(t.Context(), key, func(context.Context, string) (string, error) { return "", mlcache.ErrNotFound }, mlcache.Tags(key))
		must.Is(t, err, mlcache.ErrNotFound)
		must.OK(t, write(t.Context(), key))
		must.Eventually(t, "a new load of "+key, func() bool {
			got, _, _ := reader.Get(t.Context(), key, func(context.Context, string) (string, error) { return "created", nil })
			return got == "created"
		})
	}
}
