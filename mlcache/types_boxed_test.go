//go:build !prong_each_type

package mlcache_test

import (
	"fmt"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/mlcache/internal/codec"
)

// These helpers are those of types_each_test.go, but quick to compile: every type goes through a Cache[any].

// boxed has a Cache[any] store its values as a Cache[V] would, in the same bytes and under a shape that follows V's.
func boxed[V any](t *testing.T) mlcache.Option {
	t.Helper()
	c, err := codec.Default[V]()
	must.OK(t, err)
	return mlcache.Codec(fmt.Sprint(c.Shape), func(v any) ([]byte, error) { return c.Encode(v.(V)) }, func(b []byte) (any, error) { return c.Decode(b) })
}

func newFor[V any](*host) error { return must.Err(codec.Default[V]()) }

func openFor[V any](t *testing.T, h *host) *mlcache.Cache[any] {
	t.Helper()
	return open[any](h, "c", boxed[V](t))
}

func loaderFor[V any](value V) mlcache.Loader[any] { return gives[any](value) }

func comesBackWhole[V any](t *testing.T, value V) {
	t.Helper()
	atEveryLevel[any](t, value, value, boxed[V](t))
}
