//go:build prong_each_type

package mlcache_test

import (
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

// These helpers give each type of value a Cache of its own, as an app would. The compiler takes a second
// over each, and the tests try a hundred types, so without the tag types_boxed_test.go stands in.

func newFor[V any](h *host) error { return must.Err(mlcache.New[V]("c", h.values)) }

func openFor[V any](_ *testing.T, h *host) *mlcache.Cache[V] { return open[V](h, "c") }

func loaderFor[V any](value V) mlcache.Loader[V] { return gives(value) }

func comesBackWhole[V any](t *testing.T, value V) { t.Helper(); atEveryLevel(t, value, value) }
