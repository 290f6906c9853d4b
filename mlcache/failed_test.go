package mlcache_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

func TestEachReadThatEndsInAnErrorIsCountedOnce(t *testing.T) {
	counters, ctx, down := cacheopt.NewCounters(), t.Context(), errors.New("down")
	c := newHost(t).worker(countInto(counters), mlcache.ErrorTTL(time.Hour))
	counted := func(want uint64) {
		t.Helper()
		must.Equal(t, counters.Failed.Swap(0), want)
	}

	get(ctx, c, "k", fails(down))
	get(ctx, c, "k", fails(down)) // the remembered error, with no load
	counted(2)
	c.GetMany(ctx, []string{"a", "b", "c"}, func(context.Context, []string) (map[string]string, error) { return nil, down })
	counted(3)
	c.GetBulk(ctx, mlcache.NewBulk[string](2).Add("d", fails(down)).Add("e", gives("v")))
	counted(1)

	get(ctx, c, "absent", nil)
	get(ctx, c, "nobody", fails(mlcache.ErrNotFound))
	counted(0)
}
