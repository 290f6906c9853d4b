package mlcache

import (
	"context"
	"slices"
	"strings"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/mlcache/internal/loadctx"
)

// Tag, called in a loader with its context, gives the result tags, by which [Cache.Invalidate] can drop
// it. It may be called at any point of the loader, and more than once. In a [BatchLoader] the tags go to
// every key of the call. Elsewhere it does nothing. The result also takes on the tags of what the loader
// reads from the same cache.
//
// A tag has 1 to 1,024 bytes, and an entry has up to 4,096 tags. Beyond that the load fails.
func Tag(ctx context.Context, tags ...string) { loadctx.Tag(ctx, cloneAll(tags)) }

// TagKey is [Tag] for one key of a [BatchLoader]'s call. It does nothing for a key that is not being loaded.
func TagKey(ctx context.Context, key string, tags ...string) {
	loadctx.TagKey(ctx, strings.Clone(key), cloneAll(tags))
}

// Tags gives tags to what the call stores, as [Tag] does. It adds to those of earlier options and of
// the loader. To a read, an entry that lacks one of them counts as absent, and is loaded again.
func Tags(tags ...string) CallOption { return cacheopt.AddTags(tags) }

// Invalidate is [Cache.Delete] for every key of this cache that has one of the tags, however many
// those are. A load in flight that turns out to have one stores nothing.
func (c *Cache[V]) Invalidate(ctx context.Context, tags ...string) error {
	events, err := l2.TagEvents(tags)
	if err != nil {
		return c.fail(err)
	}
	count := func() { c.counters.Invalidations.Add(uint64(len(tags))) }
	return c.fail(c.drop(func() error { return c.l2.Invalidate(tags...) }, count, events...))
}

// cloneAll copies strings that may lie in a request's buffer.
func cloneAll(all []string) []string {
	own := slices.Clone(all)
	for i, s := range own {
		own[i] = strings.Clone(s)
	}
	return own
}
