package lifecycle

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

// eachLoad runs a test for a cache of the conf and for one of the app's own, with each option that loads an
// expired key in the background. leave returns with load running there.
func eachLoad(t *testing.T, timeout string, test func(t *testing.T, r *Runtime, log *must.Buffer, c *mlcache.Cache[string], leave func(mlcache.Loader[string]))) {
	for name, opt := range map[string]mlcache.CallOption{
		"StaleWhileRevalidate": mlcache.StaleWhileRevalidate(time.Hour), "SoftTimeout": mlcache.SoftTimeout(time.Millisecond),
	} {
		for _, maker := range []string{"Cache", "New"} {
			t.Run(name+"/"+maker, func(t *testing.T) {
				r, log := startedRuntime(t, "worker_shutdown_timeout "+timeout+"; http { shared_dict d 1m; cache c { shm d; } }")
				c, err := Cache[string](r, "c", nil)
				if maker == "New" {
					c, err = mlcache.New[string]("c", r.face("d"), mlcache.Logger(r.env.Log))
				}
				must.OK(t, err)
				test(t, r, log, c, func(load mlcache.Loader[string]) {
					must.OK(t, c.Set(t.Context(), "k", "old", opt))
					must.OK(t, c.Expire(t.Context(), "k"))
					began := make(chan struct{})
					_, level, err := c.Get(t.Context(), "k", func(ctx context.Context, key string) (string, error) {
						close(began)
						return load(ctx, key)
					}, opt)
					must.OK(t, err)
					must.Equal(t, level, mlcache.Stale)
					must.Receive(t, began)
				})
			})
		}
	}
}

func TestADrainWaitsForALoadInTheBackground(t *testing.T) {
	eachLoad(t, "1h", func(t *testing.T, r *Runtime, log *must.Buffer, c *mlcache.Cache[string], leave func(mlcache.Loader[string])) {
		leave(func(ctx context.Context, _ string) (string, error) {
			<-r.Draining()
			select {
			case <-ctx.Done():
			case <-time.After(20 * time.Millisecond): // in which a drain that did not wait would end
			}
			return "new", ctx.Err()
		})
		var atExit mlcache.Entry[string]
		r.OnExit(func() { atExit, _ = c.Peek("k") })
		r.Drain()
		must.Equal(t, r.Finish(), true)
		must.Equal(t, atExit.Value, "new")
		must.Equal(t, log.String(), "")
	})
}

func TestALoadThatADrainCutsShortIsLoggedOnce(t *testing.T) {
	eachLoad(t, "10ms", func(t *testing.T, r *Runtime, log *must.Buffer, _ *mlcache.Cache[string], leave func(mlcache.Loader[string])) {
		ended := make(chan error, 1)
		leave(func(ctx context.Context, _ string) (string, error) {
			<-ctx.Done()
			ended <- ctx.Err()
			return "", ctx.Err()
		})
		r.Drain()
		r.Finish()
		must.Say(t, log.String(), `"worker_shutdown_timeout cut a load in the background short" cache=c loads=1`)
		must.Is(t, must.Receive(t, ended), context.Canceled)
		r.waitForGo(t.Context())
		must.Equal(t, strings.Count(log.String(), "\n"), 1)
	})
}
