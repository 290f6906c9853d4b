package loadctx

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/prong/prong/internal/l2"
)

// This file works out the tags of a load's result. They are those that the call and the loader named, and
// those of the entries that the loader read from the same cache, since the result is made of them.

// inheritance is the tags of what a loader has read.
type inheritance struct {
	names    map[string]struct{}
	isUnsure bool // there were too many, or the loader read a result that was itself untraceable
}

// maxInheritedByBatch bounds the keys of one call of a BatchLoader times the tags that it inherits.
// Nothing says which read was for which key, so each key takes them all.
const maxInheritedByBatch = 1 << 20

// ErrUntraceable means that a result cannot be given all the tags that it inherits.
var ErrUntraceable = fmt.Errorf("it is made of entries with more tags than can be kept: %d for an entry, %d for all the keys of a batch",
	l2.MaxTags, maxInheritedByBatch)

func (in *inheritance) add(tags l2.Tags, isUntraceable bool) {
	if in.names == nil {
		in.names = map[string]struct{}{}
	}
	if !in.isUnsure {
		for _, name := range tags.Names() {
			in.names[name] = struct{}{}
		}
	}
	in.isUnsure = in.isUnsure || isUntraceable || len(in.names) > l2.MaxTags
}

// Inherit follows a read of a cache. If the caller is a loader of that cache, its result takes on the tags.
func Inherit(ctx context.Context, cache CacheID, tags l2.Tags, isUntraceable bool) {
	for _, lc := range enclosingLoaders(ctx, cache) {
		if lc != nil {
			lc.tell(func(said *Said) { said.inherited.add(tags, isUntraceable) })
		}
	}
}

// IsComposite reports whether the result is made of entries with tags.
func (s *Said) IsComposite() bool { return s.inherited.names != nil }

// KeepsPreviousTags reports whether the loader looked at the previous value and named no tags.
func (s *Said) KeepsPreviousTags() bool {
	return s.sawPrevious && len(s.tags) == 0 && len(s.keyTags) == 0
}

// Tags returns the tags for a key's result, with those of the call and those that it keeps.
// It gives ErrUntraceable if only the inherited ones are too many.
func (s *Said) Tags(key string, ofCall []string, kept l2.Tags) (l2.Tags, error) {
	own := s.keyTags[key]
	if len(own) > 0 || kept != "" {
		return s.combine(kept, slices.Concat(ofCall, s.tags, own))
	}
	if !s.knowsCommon {
		s.common, s.commonErr = s.combine("", slices.Concat(ofCall, s.tags))
		s.knowsCommon = true
	}
	return s.common, s.commonErr
}

func (s *Said) combine(kept l2.Tags, named []string) (l2.Tags, error) {
	tags, err := kept.With(named...)
	inherited := &s.inherited
	if err != nil || inherited.names == nil {
		return tags, err
	}
	if inherited.isUnsure || s.keyCount*len(inherited.names) > maxInheritedByBatch {
		return "", ErrUntraceable
	}
	if tags, err = tags.With(slices.Collect(maps.Keys(inherited.names))...); err != nil {
		return "", ErrUntraceable
	}
	return tags, nil
}
