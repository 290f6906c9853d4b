package state_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/mlcache"
)

var errOriginDown = errors.New("the origin is down")

func failingLoader(context.Context, string) (string, error) { return "", errOriginDown }

func TestAnExpiredEntryIsStillAStaleValueAfterARestart(t *testing.T) {
	const plain, resurrecting = "cache c { shm main; shm_miss miss; }", "cache c { shm main; shm_miss miss; resurrect_ttl 1m; }"
	resurrect, revalidate := mlcache.ResurrectTTL(time.Minute), mlcache.StaleWhileRevalidate
	for name, c := range map[string]struct {
		storedWith, readWith mlcache.CallOption
		block, key           string
		isStale              bool
	}{
		"resurrected":                  {resurrect, resurrect, plain, "key", true},
		"within its window":            {revalidate(2 * time.Hour), revalidate(2 * time.Hour), plain, "key", true},
		"past its window":              {revalidate(time.Minute), revalidate(time.Minute), plain, "key", false},
		"a not-found":                  {resurrect, resurrect, resurrecting, "no-key", true},
		"the restart adds the option":  {mlcache.ResurrectTTL(0), resurrect, resurrecting, "key", true},
		"deleted after it had expired": {resurrect, resurrect, resurrecting, "deleted", false},
		"invalidated after that":       {resurrect, resurrect, resurrecting, "tagged", false},
	} {
		t.Run(name, func(t *testing.T) {
			dir, clock := t.TempDir(), new(zonetest.Clock)
			run := func() *server {
				s := newServer(t, dir, mainZone+missZone+c.block)
				for _, z := range s.zones {
					clock.Drive(z)
				}
				return s.start()
			}
			s := run()
			cache := s.cache("c")
			load(t, cache, c.key, c.storedWith, mlcache.Tags(c.key))
			clock.Advance(90 * time.Minute) // half an hour past the TTL
			must.OK(t, errors.Join(cache.Delete(t.Context(), "deleted"), cache.Invalidate(t.Context(), "tagged")))
			s.stop()
			run().stop()

			value, level, err := run().cache("c").Get(t.Context(), c.key, failingLoader, c.readWith)
			switch {
			case !c.isStale:
				must.Is(t, err, errOriginDown)
			case c.key == "no-key":
				must.Is(t, err, mlcache.ErrNotFound)
			default:
				must.OK(t, err)
				must.Equal(t, value, "value of key")
			}
			must.Equal(t, level == mlcache.Stale, c.isStale)
		})
	}
}
