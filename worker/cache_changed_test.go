package worker_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

// failures is a test whose failures are only noted.
type failures struct {
	testing.TB
	mu   sync.Mutex
	said []string
}

func (f *failures) Errorf(format string, args ...any) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.said = append(f.said, fmt.Sprintf(format, args...))
}

func (f *failures) count() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.said)
}

type bytesCache = mlcache.Cache[[]byte]

const longKey = "session:0123456789"

func loadSecret(context.Context, string) ([]byte, error) { return []byte("secret"), nil }

// failuresOf runs use with a worker's cache, and returns what workertest made of it by the end.
func failuresOf(t *testing.T, name string, opts []mlcache.Option, use func(t *testing.T, f *failures, w *worker.Worker, c *bytesCache)) []string {
	f := new(failures)
	t.Run(name, func(t *testing.T) {
		f.TB = t
		w := workertest.Start(f, "http { shared_dict d 1m; cache c { shm d; lru_size 2; } }", noSetup).Worker
		c, err := worker.Cache[[]byte](w, "c", opts...)
		must.OK(t, err)
		use(t, f, w, c)
	})
	return f.said
}

func getSecret(t *testing.T, c *bytesCache, key string, want mlcache.Level, opts ...mlcache.CallOption) []byte {
	t.Helper()
	v, level, err := c.Get(t.Context(), key, loadSecret, opts...)
	must.OK(t, err)
	must.Equal(t, level, want)
	return v
}

func TestAChangedValueFailsTheTestWhicheverWayItCame(t *testing.T) {
	for name, obtain := range map[string]func(*testing.T, *worker.Worker, *bytesCache) []byte{
		"Get": func(t *testing.T, _ *worker.Worker, c *bytesCache) []byte {
			return getSecret(t, c, longKey, mlcache.L3)
		},
		"L2": func(t *testing.T, _ *worker.Worker, c *bytesCache) []byte {
			for _, key := range []string{longKey, "a", "b"} {
				getSecret(t, c, key, mlcache.L3)
			}
			return getSecret(t, c, longKey, mlcache.L2)
		},
		"GetMany": func(t *testing.T, _ *worker.Worker, c *bytesCache) []byte {
			must.OK(t, c.Set(t.Context(), longKey, []byte("secret")))
			return c.GetMany(t.Context(), []string{longKey}, nil)[0].Value
		},
		"Refresh": func(t *testing.T, _ *worker.Worker, c *bytesCache) []byte {
			v, _ := c.Refresh(t.Context(), longKey, loadSecret)
			return v
		},
		"Compute": func(t *testing.T, _ *worker.Worker, c *bytesCache) []byte {
			v, _ := c.Compute(t.Context(), longKey, func([]byte, bool) ([]byte, error) { return []byte("secret"), nil })
			return v
		},
		"stale": func(t *testing.T, _ *worker.Worker, c *bytesCache) []byte {
			window := mlcache.StaleWhileRevalidate(time.Hour)
			getSecret(t, c, longKey, mlcache.L3, window)
			must.OK(t, c.Expire(t.Context(), longKey))
			return getSecret(t, c, longKey, mlcache.Stale, window)
		},
		"a waiter, of a load that is not stored": func(t *testing.T, _ *worker.Worker, c *bytesCache) []byte {
			waited := make(chan []byte)
			_, _, err := c.Get(t.Context(), longKey, func(ctx context.Context, key string) ([]byte, error) {
				go func() {
					v, _, _ := c.Get(t.Context(), key, loadSecret)
					waited <- v
				}()
				must.Eventually(t, "a caller waits", func() bool { return c.Stats().Waits == 1 })
				mlcache.SetTTL(ctx, 0)
				return loadSecret(ctx, key)
			})
			must.OK(t, err)
			return must.Receive(t, waited)
		},
		"a serializer's copy": func(t *testing.T, _ *worker.Worker, c *bytesCache) []byte {
			return getSecret(t, c, longKey, mlcache.L3, mlcache.L1Serializer(func(b []byte) ([]byte, error) { return []byte(string(b)), nil }))
		},
		"mlcache.New with a codec, never closed": func(t *testing.T, w *worker.Worker, _ *bytesCache) []byte {
			zone, err := w.Zone("d")
			must.OK(t, err)
			asIs := func(b []byte) ([]byte, error) { return b, nil }
			c, err := mlcache.New[[]byte]("c", zone, mlcache.Codec("as is", asIs, asIs))
			must.OK(t, err)
			return getSecret(t, c, longKey, mlcache.L3)
		},
	} {
		said := failuresOf(t, name, nil, func(t *testing.T, _ *failures, w *worker.Worker, c *bytesCache) { obtain(t, w, c)[5] = 'T' })
		if len(said) != 1 {
			t.Fatalf("%s: got %q, want one failure", name, said)
		}
		must.Say(t, said[0], `cache "c"`, `"session:0123"... (18 bytes)`, "[]uint8", "copy the value before changing it")
		must.Equal(t, strings.Contains(said[0], "secre"), false)
	}
}

func TestAChangeIsFoundOnceAtTheFirstOccasion(t *testing.T) {
	ctx := t.Context()
	for name, next := range map[string]func(*bytesCache) error{
		"a read":      func(c *bytesCache) error { _, _, err := c.Get(ctx, "k", nil); return err },
		"a batch":     func(c *bytesCache) error { return c.GetMany(ctx, []string{"k"}, nil)[0].Err },
		"replacement": func(c *bytesCache) error { return c.Set(ctx, "k", nil) },
		"eviction":    func(c *bytesCache) error { return errors.Join(c.Set(ctx, "a", nil), c.Set(ctx, "b", nil)) },
		"Delete":      func(c *bytesCache) error { return c.Delete(ctx, "k") },
		"Purge":       func(c *bytesCache) error { return c.Purge(ctx) },
		"Close":       (*bytesCache).Close,
	} {
		said := failuresOf(t, name, nil, func(t *testing.T, f *failures, _ *worker.Worker, c *bytesCache) {
			v := getSecret(t, c, "k", mlcache.L3)
			for i := range 5000 { // writes to other keys renew the item's stamp, in a clone
				must.OK(t, c.Delete(ctx, fmt.Sprint(i)))
			}
			getSecret(t, c, "k", mlcache.L1)
			v[0]++
			must.OK(t, next(c))
			must.Equal(t, f.count(), 1)
		})
		must.Equal(t, len(said), 1)
	}
	failuresOf(t, "a read with no L1", []mlcache.Option{mlcache.LRUSize(0)}, func(t *testing.T, f *failures, _ *worker.Worker, c *bytesCache) {
		getSecret(t, c, "k", mlcache.L3)[0]++
		getSecret(t, c, "k", mlcache.L2)
		must.Equal(t, f.count(), 1)
	})
}

func TestACallersOwnCopyMayBeChanged(t *testing.T) {
	said := failuresOf(t, "all", nil, func(t *testing.T, _ *failures, _ *worker.Worker, c *bytesCache) {
		ctx, given := t.Context(), []byte("secret")
		must.OK(t, c.Set(ctx, "k", given))
		given[0]++
		entry, err := c.Peek("k")
		must.OK(t, err)
		entry.Value[0]++
		must.Equal(t, string(getSecret(t, c, "k", mlcache.L1)), "secret")
		_, err = c.Compute(ctx, "k", func(old []byte, _ bool) ([]byte, error) { old[0]++; return old, nil })
		must.OK(t, err)
		private, _, err := c.Get(ctx, "private", func(ctx context.Context, key string) ([]byte, error) {
			mlcache.NoStore(ctx)
			return loadSecret(ctx, key)
		})
		must.OK(t, err)
		private[0]++
	})
	must.Equal(t, strings.Join(said, "\n"), "")
}
