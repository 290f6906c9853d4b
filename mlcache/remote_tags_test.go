package mlcache_test

import (
	"context"
	"maps"
	"testing"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

// hookedRemote is a remote level that takes every copy, and lets a test act between the two steps of a write.
type hookedRemote struct {
	copies    map[string]remote.Copy
	afterVoid func()
}

func (r *hookedRemote) Void(l2.Event) { r.afterVoid() }

func (r *hookedRemote) Ask(_ context.Context, questions []remote.Question) (answers []remote.Answer) {
	for _, q := range questions {
		if found, ok := r.copies[q.Key]; ok && q.Unwanted == "" {
			answers = append(answers, remote.Answer{Kind: remote.Found, Ticket: "copy", Copy: found})
		} else {
			answers = append(answers, remote.Answer{Kind: remote.Leased, Ticket: "lease"})
		}
	}
	return answers
}

func (r *hookedRemote) Hold([]remote.Lease, time.Duration) func(map[string]remote.Copy) {
	return func(copies map[string]remote.Copy) { maps.Copy(r.copies, copies) }
}

func (r *hookedRemote) host(t *testing.T) *mlcache.Cache[string] {
	return newHost(t).worker(cacheopt.Func(func(c *cacheopt.Config) error { c.Remote = r; return nil }))
}

func TestAPageMadeOfAFragmentThatIsBeingInvalidatedGoesToNoOtherHost(t *testing.T) {
	ctx, level := t.Context(), &hookedRemote{copies: map[string]remote.Copy{}}
	c := level.host(t)
	page := func(ctx context.Context, _ string) (string, error) {
		return get(ctx, c, "fragment", tagging(gives("old"), "t")).value, nil
	}
	get(ctx, c, "before", page)
	level.afterVoid = func() { get(ctx, c, "between", page).is(t, "old", mlcache.L3) }
	must.OK(t, c.Invalidate(ctx, "t"))
	must.Equal(t, len(level.copies["before"].Tags), 1) // by which the level voids it
	_, isShared := level.copies["between"]
	must.Equal(t, isShared, false)
}

func TestACopyThatLacksATagOfTheCallIsLoadedAgain(t *testing.T) {
	ctx, level := t.Context(), &hookedRemote{copies: map[string]remote.Copy{}}
	get(ctx, level.host(t), "k", gives("old"), mlcache.Tags("a")).is(t, "old", mlcache.L3)
	get(ctx, level.host(t), "k", gives("new"), mlcache.Tags("b")).is(t, "new", mlcache.L3)
	get(ctx, level.host(t), "k", gives("needless"), mlcache.Tags("a")).is(t, "new", mlcache.Remote)
}
