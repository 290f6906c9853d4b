package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/prong/prong/cmd/internal/page"
	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
)

// pages is the conf's cache "main" before its origin. It is also that cache's [cacheopt.Rules].
//
// A page carries all that decides how it may be used: its origin, and that origin's headers. So nothing
// has to be purged when the origin changes, which would not hold against draining workers, state files
// and other hosts. A page of another origin simply counts as absent.
type pages struct {
	cache    *mlcache.Cache[page.Page]
	origin   origin                    // nil without "set origin"
	originID uint64                    // 0 without
	loader   mlcache.Loader[page.Page] // nil without
	ttl      time.Duration             // of a page whose origin gives no lifetime
	bare     bareBodies
}

func openPages(w *worker.Worker, conf *config.Config, o origin) (*pages, error) {
	block, _ := conf.Cache("main") // worker.Cache reports that there is none
	c := &pages{origin: o, ttl: block.TTL}
	if o != nil {
		c.originID, c.loader = o.id(), c.load
	}
	var err error
	if c.cache, err = worker.Cache[page.Page](w, "main", cacheopt.UseRules[page.Page](c)); err != nil {
		return nil, err
	}
	c.bare = bareBodies{cache: c.cache}
	c.bare.adopt(c.originID)
	w.EveryOnOne("sweep", firstSweep, c.bare.sweepIfDue)
	return c, nil
}

func (c *pages) key(path string, query []byte) string {
	if c.origin == nil {
		return joinKey(path, query)
	}
	return c.origin.key(path, query)
}

func (c *pages) get(ctx context.Context, path string, query []byte) (page.Page, mlcache.Level, error) {
	key := c.key(path, query)
	if mayBeUnderPath(key, path, query) {
		if e, err := c.cache.Peek(path); err == nil && e.Value.Source == page.Bare && !e.NotFound {
			if p, ok := c.admit(path, e.Value); ok {
				return p, mlcache.L2, nil
			}
		}
	}
	return c.cache.Get(ctx, key, c.loader)
}

func (c *pages) put(ctx context.Context, path string, query, body []byte) error {
	key := c.key(path, query)
	if err := c.cache.Set(ctx, key, page.Page{Source: page.Put, Body: body}); err != nil {
		return err
	}
	return c.dropUnderPath(ctx, key, path, query)
}

func (c *pages) delete(ctx context.Context, path string, query []byte) error {
	key := c.key(path, query)
	return errors.Join(c.cache.Delete(ctx, key), c.dropUnderPath(ctx, key, path, query))
}

// mayBeUnderPath reports whether a request's bare body would lie elsewhere than at its key. A bare body's
// key is its path, with no "?" escaped.
func mayBeUnderPath(key, path string, query []byte) bool { return key != path && len(query) == 0 }

func (c *pages) dropUnderPath(ctx context.Context, key, path string, query []byte) error {
	if mayBeUnderPath(key, path, query) && c.bare.has(path) {
		return c.cache.Delete(ctx, path)
	}
	return nil
}

func (c *pages) load(ctx context.Context, key string) (page.Page, error) {
	p, err := c.origin.load(ctx, key, func() (page.Page, bool) { return c.expired(ctx, key) })
	if err != nil {
		return page.Page{}, fmt.Errorf("%w: %w", errOrigin, err)
	}
	p.Origin = c.originID
	if p.NotFound {
		mlcache.Tag(ctx, p.Tag(termsOf(p).IfError != httppage.Unsaid))
	}
	return p, nil
}

// expired is for a loader. It returns the page that the load is to replace, if that has headers.
func (c *pages) expired(ctx context.Context, key string) (page.Page, bool) {
	p, ok := mlcache.Previous[page.Page](ctx)
	if ok {
		p, ok = c.Admit(key, p)
	}
	if ok && p.Source == page.Bare {
		p.Header = c.bare.validators(key, p.Body)
	}
	return p, ok && len(p.Header) > 0
}

// Encode implements [cacheopt.Rules].
func (c *pages) Encode(p page.Page, r *l2.Record) { p.Encode(r) }

// Decode implements [cacheopt.Rules].
func (c *pages) Decode(r *l2.Record) (page.Page, bool) { return page.Decode(r) }

// Admit implements [cacheopt.Rules].
func (c *pages) Admit(key string, p page.Page) (page.Page, bool) {
	if p.Source == page.Bare && c.key(key, nil) != key {
		return p, false // it is for the path that reads like this key
	}
	return c.admit(key, p)
}

func (c *pages) admit(key string, p page.Page) (page.Page, bool) {
	isKnown := true
	if p.Source == page.Bare {
		p, isKnown = c.bare.complete(key, p)
	}
	switch {
	case p.Source == page.Put:
		return p, true
	case !isKnown || p.Origin != c.originID:
		return p, false
	case c.origin == nil:
		return p, true
	}
	return c.origin.admit(key, p)
}

// StaleFor implements [cacheopt.Rules].
func (c *pages) StaleFor(p page.Page, overdue time.Duration) time.Duration {
	if p.Source == page.Bare && p.NotFound {
		return 0 // nothing says whether its origin allowed that
	}
	t := termsOf(p)
	if t.IfError == httppage.Unsaid {
		return mlcache.Forever
	}
	if t.Lifetime == httppage.Unsaid {
		t.Lifetime = c.ttl
	}
	// Each resurrection gives the entry a new deadline, and then only the page's age tells.
	return t.IfError - max(overdue, time.Since(p.Born)-t.Lifetime)
}

// MayShare implements [cacheopt.Rules].
func (c *pages) MayShare(page.Page) bool { return true }

// IsOutage implements [cacheopt.Rules].
func (c *pages) IsOutage(err error) bool { return !errors.Is(err, errUnusable) }
