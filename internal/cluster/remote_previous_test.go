package cluster_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
	"github.com/prong/prong/mlcache"
)

// loadsBetween is a remote level on which a load comes after each write is queued, and before it is made in L2.
type loadsBetween struct {
	remote.Store
	load func()
}

func (r loadsBetween) Void(e l2.Event) {
	r.Store.Void(e)
	r.load()
}

func previousOrNew(ctx context.Context, _ string) (string, error) {
	if previous, ok := mlcache.Previous[string](ctx); ok {
		return previous, nil
	}
	return "new", nil
}

func TestALoaderIsGivenNoPreviousValueThatAWriteIsAboutToReplace(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	for name, write := range writes {
		t.Run(name, func(t *testing.T) {
			redis.Do("FLUSHALL")
			a := startSharer(t, redis.URL)
			reader, loads := a.Cache, 0
			must.OK(t, reader.Set(t.Context(), "42", "old", mlcache.Tags("team")))
			a.Cache = openShared[string](a, useRemote(loadsBetween{a.node.Remote("users", a.counts), func() {
				if loads++; loads == 1 { // Compute tries again after it
					must.OK(t, must.Err(reader.Refresh(t.Context(), "42", previousOrNew)))
				}
			}}, a.counts))
			must.OK(t, write(a))
			must.Eventually(t, "an empty backlog", func() bool { return a.status().Backlog == 0 })

			want := "new"
			if name == "Expire" {
				want = "old"
			}
			got, _, err := startSharer(t, redis.URL).Get(t.Context(), "42", gives("new"))
			must.OK(t, err)
			must.Equal(t, got, want)

			// Once a write has returned, it hides nothing.
			must.OK(t, reader.Set(t.Context(), "42", "later", mlcache.TTL(time.Hour)))
			got, err = reader.Refresh(t.Context(), "42", previousOrNew)
			must.OK(t, err)
			must.Equal(t, got, "later")
		})
	}
}

// Another writer has the lock for as long as this one waits, and lets go just before the load.
func TestAWriteThatWentAheadWithoutItsLockLeavesNoCopyOfThePreviousValue(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	for _, name := range []string{"Delete", "Set"} {
		t.Run(name, func(t *testing.T) {
			redis.Do("FLUSHALL")
			a := startSharer(t, redis.URL)
			reader := a.Cache
			must.OK(t, reader.Set(t.Context(), "42", "old"))
			endOther, _ := storeOf(a).BeginWrite("42")
			a.Cache = openShared[string](a, useRemote(loadsBetween{a.node.Remote("users", a.counts), sync.OnceFunc(func() {
				endOther()
				must.OK(t, must.Err(reader.Refresh(t.Context(), "42", previousOrNew)))
			})}, a.counts))
			must.OK(t, writes[name](a))
			must.Eventually(t, "an empty backlog", func() bool { return a.status().Backlog == 0 })

			got, _, err := startSharer(t, redis.URL).Get(t.Context(), "42", gives("new"))
			must.OK(t, err)
			must.Equal(t, got, "new")
		})
	}
}

// loadsAround is a remote level that calls its functions around the queueing of each event.
type loadsAround struct {
	remote.Store
	before, after func()
}

func (r loadsAround) Void(e l2.Event) {
	r.before()
	r.Store.Void(e)
	r.after()
}

// A loader makes a copy of the old entry after the write is first queued. The writer's host fetches that
// copy after the write, and a loader that asks for the previous value runs after the second queueing.
func TestAWriteThatWentAheadWithoutItsLockLeavesNoOldValueOnItsOwnHost(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	for _, name := range []string{"Delete", "Set", "Purge"} {
		t.Run(name, func(t *testing.T) {
			redis.Do("FLUSHALL")
			a := startSharer(t, redis.URL)
			reader, queued := a.Cache, 0
			must.OK(t, reader.Set(t.Context(), "42", "old"))
			endOther, _ := storeOf(a).BeginWrite(map[string]string{"Delete": "42", "Set": "42"}[name])
			a.Cache = openShared[string](a, useRemote(loadsAround{a.node.Remote("users", a.counts), func() {
				if queued++; queued == 2 {
					got, level, err := reader.Get(t.Context(), "42", gives("new"))
					must.OK(t, err)
					must.Equal(t, got+" "+level.String(), "old REMOTE")
				}
			}, func() {
				if queued == 1 {
					endOther()
					must.OK(t, must.Err(reader.Refresh(t.Context(), "42", gives("old"))))
				} else {
					must.OK(t, must.Err(reader.Refresh(t.Context(), "42", previousOrNew)))
				}
			}}, a.counts))
			must.OK(t, writes[name](a))
			must.Equal(t, queued, 2)

			for _, host := range []*mlcache.Cache[string]{reader, startSharer(t, redis.URL).Cache} {
				got, _, err := host.Get(t.Context(), "42", gives("new"))
				must.OK(t, err)
				must.Equal(t, got, "new")
			}
		})
	}
}

func TestAWriteThatPanicsReleasesItsLock(t *testing.T) {
	t.Parallel()
	a := startSharer(t, redistest.Start(t).URL)
	a.Cache = openShared[string](a, useRemote(loadsBetween{a.node.Remote("users", a.counts), func() { panic("on purpose") }}, a.counts))
	for _, write := range writes {
		func() {
			defer func() { must.Equal(t, recover(), any("on purpose")) }()
			_ = write(a)
		}()
		must.Equal(t, storeOf(a).IsBeingWritten("42"), false)
	}
}

func storeOf(s *sharer) *l2.Store {
	store, err := s.cfg.Caches[0].Open()
	must.OK(s.t, err)
	return store
}
