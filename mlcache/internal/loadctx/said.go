package loadctx

import (
	"context"
	"time"

	"github.com/prong/prong/internal/l2"
)

// Said is what a loader has told its context, in one call.
type Said struct {
	ttl         time.Duration
	hasTTL      bool
	isPrivate   bool // it called NoStore, or read the result of a loader that did
	sawPrevious bool
	tags        []string            // for every key of the call
	keyTags     map[string][]string // by key
	inherited   inheritance
	keyCount    int

	// The tags of the keys that have none of their own, which are worked out once.
	common      l2.Tags
	commonErr   error
	knowsCommon bool
}

// TTL returns what was given to [SetTTL], if that was called.
func (s *Said) TTL() (time.Duration, bool) { return s.ttl, s.hasTTL }

// IsPrivate reports whether the result is its caller's alone.
func (s *Said) IsPrivate() bool { return s.isPrivate }

// SetTTL is mlcache.SetTTL.
func SetTTL(ctx context.Context, d time.Duration) {
	tell(ctx, func(said *Said) { said.ttl, said.hasTTL = d, true })
}

// NoStore is mlcache.NoStore.
func NoStore(ctx context.Context) {
	record := func(said *Said) { said.isPrivate = true }
	tell(ctx, record)
	if lc := running.innermost(); lc != nil { // ctx may be that of a loader further out
		lc.tell(record)
	}
}

// Tag is mlcache.Tag. It keeps the strings.
func Tag(ctx context.Context, tags []string) {
	tell(ctx, func(said *Said) { said.tags = append(said.tags, tags...) })
}

// TagKey is mlcache.TagKey. It keeps the strings.
func TagKey(ctx context.Context, key string, tags []string) {
	tell(ctx, func(said *Said) {
		if said.keyTags == nil {
			said.keyTags = map[string][]string{}
		}
		said.keyTags[key] = append(said.keyTags[key], tags...)
	})
}

// Previous gives look the source of the context's load, which stays in use until look has returned. look
// returns the record that it will show to the loader, or nil. Outside a loader it is not called.
func Previous(ctx context.Context, look func(source any) *l2.Record) {
	lc, ok := ctx.Value(loadKey{}).(*Context)
	if !ok {
		return
	}
	lc.tell(func(said *Said) {
		r := look(lc.source)
		said.sawPrevious = said.sawPrevious || r != nil
		if r != nil && r.Composite { // the loader cannot know those tags, to name them again
			said.inherited.add(r.Tags, false)
		}
	})
}

// tell records what a loader says. A loader that is a closure may pass its handler's context by mistake,
// and is then known by its goroutine. Outside a loader tell does nothing.
func tell(ctx context.Context, record func(*Said)) {
	if lc, ok := ctx.Value(loadKey{}).(*Context); ok {
		lc.tell(record)
	} else if lc := running.innermost(); lc != nil {
		lc.tell(record)
	}
}

func (lc *Context) tell(record func(*Said)) {
	lc.mu.Lock()
	defer lc.mu.Unlock()
	if lc.parent != nil {
		record(&lc.said)
	}
}
