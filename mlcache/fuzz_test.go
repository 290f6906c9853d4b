package mlcache_test

import (
	"errors"
	"math/big"
	"testing"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache"
)

// FuzzEntry puts any bytes where a cache expects its entry. Get then answers, from them or from the loader.
func FuzzEntry(f *testing.F) {
	type value struct {
		Name  string
		When  time.Time
		Big   *big.Int
		Tags  map[string][]int
		Other any
		Next  *value
	}
	h := newHost(f)
	c := open[value](h, "c", mlcache.LRUSize(0))
	store, err := l2.Cache{Name: "c", Values: zonetest.Core(h.values)}.Open()
	must.OK(f, err)
	k, _ := store.Key("k")
	must.OK(f, c.Set(f.Context(), "k", value{"n", time.Unix(1, 2), big.NewInt(3), map[string][]int{"t": {4}}, []any{5.5}, &value{}}))
	good, err := store.Zone().Get(nil, &k, 0, new(zone.Info))
	must.OK(f, err)
	for n := range len(good) + 1 {
		f.Add(good[:n])
	}
	f.Fuzz(func(t *testing.T, entry []byte) {
		if store.Zone().Put(k, &zone.Put{Value: entry}) != nil {
			return
		}
		got, level, err := c.Get(t.Context(), "k", gives(value{Name: "loaded"}))
		if err != nil && !errors.Is(err, mlcache.ErrNotFound) || level == mlcache.Miss || level == mlcache.L3 && got.Name != "loaded" {
			t.Fatalf("got %+v at %v, %v", got, level, err)
		}
	})
}
