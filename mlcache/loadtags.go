package mlcache

import (
	"context"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/mlcache/internal/loadctx"
)

// anyLoaderRuns has a name here so that it is inlined. Generic code is compiled in the app's package,
// which sees the body of a function of loadctx only if plain code of this package has inlined it.
func anyLoaderRuns() bool { return loadctx.AnyRunning() }

// passOnTags follows each answer. If the caller is a loader of this cache, its result takes on the item's tags.
func (c *Cache[V]) passOnTags(ctx context.Context, it *Item[V]) {
	if it.tags != nil || it.untraceable {
		loadctx.Inherit(ctx, c.identity(), l2.TagsOf(it.tags), it.untraceable)
	}
}

// tagsOf is the tags for a load's result. In two cases the result keeps those of the entry that it replaces:
//
//   - The loader looked at the previous value and named no tags. It has most likely been told that nothing changed.
//   - The entry, or its copy in Redis, is live, and was loaded again for lack of a tag. Two callers who name different tags
//     would otherwise replace each other's entry at every read.
func (m *miss[V]) tagsOf(said *loadctx.Said) (l2.Tags, error) {
	if said.KeepsPreviousTags() {
		return said.Tags(m.key.Name, m.Tags, m.seen.Tags)
	}
	kept := m.kept
	if kept == "" && m.seen.Live && m.lacksTags() {
		kept = m.seen.Tags
	}
	if tags, err := said.Tags(m.key.Name, m.Tags, kept); err == nil || kept == "" {
		return tags, err
	}
	return said.Tags(m.key.Name, m.Tags, "")
}

// lacksTags reports whether the latest read found an entry without one of the call's tags. It may have
// been stored before the app began to name that tag, and have missed an invalidation, so it counts as absent.
func (l *lookup[V]) lacksTags() bool {
	return len(l.Tags) > 0 && l.seen.Found && !l.seen.Tags.HasAll(l.Tags)
}

// hasTags reports whether the item has each of a call's tags.
func (it *Item[V]) hasTags(names []string) bool {
	return len(names) == 0 || l2.TagsOf(it.tags).HasAll(names)
}
