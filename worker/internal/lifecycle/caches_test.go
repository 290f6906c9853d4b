package lifecycle

import (
	"log/slog"
	"testing"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
)

func TestTheStatusCountsACachesComputesExpiresAndInvalidations(t *testing.T) {
	conf, err := config.Parse("http { shared_dict d 1m; cache users { shm d; } }", ".")
	must.OK(t, err)
	var ledger metrics.Ledger
	env := Env{Conf: conf, Count: 1, Zones: map[string]*zone.Zone{}, Board: ledger.OpenLocal().Board(), Logs: resource.Logs{Log: slog.New(slog.DiscardHandler)}}
	for _, z := range conf.Zones {
		env.Zones[z.Name] = zonetest.Core(zonetest.New(t, z.Size))
	}
	r := New(env)
	defer r.closeCaches()
	users, err := Cache[int](r, "users", nil)
	must.OK(t, err)

	_, err = users.Compute(t.Context(), "key", func(int, bool) (int, error) { return 1, nil })
	must.OK(t, err)
	must.OK(t, users.Expire(t.Context(), "key"))
	must.OK(t, users.Invalidate(t.Context(), "a", "b"))

	status := metrics.Status{Caches: []metrics.CacheStatus{{Name: "users"}}}
	ledger.Fill(&status)
	c := status.Caches[0]
	must.Equal(t, [3]uint64{c.Computes, c.Expires, c.Invalidations}, [3]uint64{1, 1, 2})
}
